#include "store/backup.h"

#include "base/file.h"
#include "store/database.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* The database first: a server refuses a log without it, but would start from it without its log. */
static const char *const STORE_FILES[] = {TD_DATABASE_FILE, TD_DATABASE_FILE "-wal", TD_DATABASE_FILE "-shm"};

static bool sync_to_disk(const char *path, struct td_error *error)
{
    int file = open(path, O_RDONLY | O_CLOEXEC);
    bool is_synced = (file >= 0 && fsync(file) == 0) || td_fail_on_file(error, "write", path);
    if (file >= 0)
        close(file);
    return is_synced;
}

/* An empty file beside the final one. Only its owner may read it, since a store holds secrets. */
static bool begin_draft(const char *final, struct td_file_path *draft, struct td_error *error)
{
    if ((size_t)snprintf(draft->text, sizeof draft->text, "%s.partial-XXXXXX", final) >= sizeof draft->text)
        return td_fail(error, TD_TOO_LARGE, "this path is too long: %s", final);
    int file = mkostemp(draft->text, O_CLOEXEC);
    if (file < 0)
        return td_fail_on_file(error, "write", final);
    close(file);
    return true;
}

/* Gives the draft its final name if it is good, and else removes it. */
static bool end_draft(struct td_file_path *draft, bool is_good, const char *final, struct td_error *error)
{
    if (is_good && sync_to_disk(draft->text, error) &&
        (rename(draft->text, final) == 0 || td_fail_on_file(error, "write", final)))
        return sync_to_disk(dirname(draft->text), error);
    unlink(draft->text);
    return false;
}

static bool is_part_of_store(const char *folder, const char *file)
{
    struct td_file_path named, part, resolved;
    for (size_t i = 0; realpath(file, named.text) && i < TD_COUNT(STORE_FILES); i++)
        if (td_file_path_join(&part, folder, STORE_FILES[i], NULL) && realpath(part.text, resolved.text) &&
            strcmp(named.text, resolved.text) == 0)
            return true;
    return false;
}

bool td_backup_folder(const char *folder, const char *file, struct td_error *error)
{
    struct td_file_path store, draft;
    if (!td_folder_has_store(folder))
        return td_fail(error, TD_NOT_FOUND, "there is no store in %s; give the server's --data", folder);
    if (is_part_of_store(folder, file))
        return td_fail(error, TD_INVALID, "%s is the store itself", file);
    return td_file_path_join(&store, folder, TD_DATABASE_FILE, error) && begin_draft(file, &draft, error) &&
           end_draft(&draft, td_database_copy(store.text, draft.text, error), file, error);
}

static bool remove_beside(const struct td_file_path *draft, const char *ending)
{
    char path[sizeof draft->text + sizeof "-wal"];
    snprintf(path, sizeof path, "%s%s", draft->text, ending);
    return unlink(path) == 0;
}

/* Closing folds the log into the file. If that fails, as on a full disk, the log stays and the file is not whole. */
static bool fill_draft(const struct td_file_path *draft, const struct td_batch *records, struct td_error *error)
{
    if (records->writes.failed)
        return td_fail_memory(error);
    struct td_database *database = td_database_open(draft->text, error);
    bool is_written = database && td_database_write(database, records, error);
    td_database_close(database);
    bool had_log = remove_beside(draft, "-wal");
    remove_beside(draft, "-shm");
    return is_written && (!had_log || td_fail(error, TD_UNAVAILABLE, "cannot write all of %s", draft->text));
}

bool td_backup_write(const struct td_batch *records, const char *file, struct td_error *error)
{
    struct td_file_path scratch, draft;
    if (!begin_draft(file, &scratch, error))
        return false;
    /* A copy needs no log beside it, so it can be read from a read-only disk. */
    bool is_written = fill_draft(&scratch, records, error) && begin_draft(file, &draft, error) &&
                      end_draft(&draft, td_database_copy(scratch.text, draft.text, error), file, error);
    unlink(scratch.text);
    return is_written;
}

/* From a copy, since opening a store may change it. */
bool td_backup_read(const char *file, const char *folder, struct td_batch *records, struct td_error *error)
{
    struct td_file_path name, scratch;
    folder = folder ? folder : getenv("TMPDIR");
    if (access(file, R_OK) != 0)
        return td_fail_on_file(error, "read", file);
    if (!td_file_path_join(&name, folder ? folder : P_tmpdir, TD_DATABASE_FILE, error) ||
        !begin_draft(name.text, &scratch, error))
        return false;
    struct td_database *database =
        td_database_copy(file, scratch.text, error) ? td_database_open(scratch.text, error) : NULL;
    bool is_read = database && td_database_read_all(database, records, error);
    td_database_close(database);
    unlink(scratch.text);
    return is_read;
}

bool td_folder_has_store(const char *folder)
{
    struct td_file_path path;
    for (size_t i = 0; i < TD_COUNT(STORE_FILES); i++)
        if (td_file_path_join(&path, folder, STORE_FILES[i], NULL) && access(path.text, F_OK) == 0)
            return true;
    return false;
}

static bool move_store_aside(const char *folder, struct td_buffer *former, struct td_error *error)
{
    struct td_file_path aside, from, to;
    if (!td_folder_has_store(folder))
        return true;
    if (!td_file_path_join(&aside, folder, "replaced-XXXXXX", error))
        return false;
    if (!mkdtemp(aside.text))
        return td_fail_on_file(error, "write in", folder);
    for (size_t i = 0; i < TD_COUNT(STORE_FILES); i++) {
        if (!td_file_path_join(&from, folder, STORE_FILES[i], error) ||
            !td_file_path_join(&to, aside.text, STORE_FILES[i], error))
            return false;
        if (rename(from.text, to.text) != 0 && errno != ENOENT)
            return td_fail_on_file(error, "move", from.text);
    }
    td_buffer_add(former, td_slice_of(aside.text));
    return sync_to_disk(aside.text, error);
}

bool td_restore_folder(const char *folder, const struct td_batch *records, struct td_buffer *former,
                       struct td_error *error)
{
    struct td_file_path store, draft;
    if (!td_file_path_join(&store, folder, TD_DATABASE_FILE, error) || !begin_draft(store.text, &draft, error))
        return false;
    bool is_ready = fill_draft(&draft, records, error) && move_store_aside(folder, former, error);
    return end_draft(&draft, is_ready, store.text, error);
}
