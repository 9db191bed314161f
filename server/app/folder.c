/* Bundles from what is on disk. */
#include "app/bundle.h"

#include "base/file.h"

#include <errno.h>
#include <fts.h>
#include <stdlib.h>
#include <sys/stat.h>

static bool read_file(struct td_bundle *bundle, const FTSENT *entry, size_t root_length, struct td_error *error)
{
    const char *inside = entry->fts_path + root_length;
    struct td_buffer path = {0};
    struct td_buffer bytes = {0};
    bool was_read = td_path_normalize(td_slice_of(inside + strspn(inside, "/")), &path, error) &&
                    td_bundle_has_room(bundle, (uint64_t)entry->fts_statp->st_size, error) &&
                    td_file_read(entry->fts_path, TD_BUNDLE_UNPACKED_LIMIT, &bytes, error) &&
                    td_bundle_add(bundle, td_buffer_slice(&path), td_buffer_slice(&bytes), error);
    td_buffer_free(&path);
    td_buffer_free(&bytes);
    return was_read || td_error_locate(error, entry->fts_path, 0);
}

static bool read_entry(struct td_bundle *bundle, const FTSENT *entry, size_t root_length, struct td_error *error)
{
    switch (entry->fts_info) {
    case FTS_D:
    case FTS_DP:
        return true;
    case FTS_F:
        return read_file(bundle, entry, root_length, error);
    case FTS_SL:
    case FTS_SLNONE:
        return td_fail_at(error, entry->fts_path, 0, "this is a link; an app has plain files only");
    case FTS_DNR:
    case FTS_ERR:
    case FTS_NS:
        errno = entry->fts_errno;
        return td_fail_to_read(error, entry->fts_path);
    default:
        return td_fail_at(error, entry->fts_path, 0, "this is a device, pipe or socket; an app has plain files only");
    }
}

static bool read_folder(struct td_bundle *bundle, const char *path, struct td_error *error)
{
    FTS *walk = fts_open((char *[]){(char *)path, NULL}, FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR, NULL);
    if (!walk)
        return td_fail_to_read(error, path);
    size_t root_length = strlen(path);
    while (root_length && path[root_length - 1] == '/')
        root_length--;

    bool was_read = true;
    for (FTSENT *entry; was_read && (entry = fts_read(walk));) {
        if (entry->fts_level > FTS_ROOTLEVEL && td_path_is_litter(td_slice_of(entry->fts_name)))
            fts_set(walk, entry, FTS_SKIP);
        else
            was_read = read_entry(bundle, entry, root_length, error);
    }
    if (was_read && errno)
        was_read = td_fail_to_read(error, path);
    fts_close(walk);
    return was_read && td_bundle_finish(bundle, error);
}

bool td_bundle_read_path(struct td_bundle *bundle, const char *path, struct td_error *error)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return td_fail_to_read(error, path);
    if (S_ISDIR(status.st_mode))
        return read_folder(bundle, path, error) || td_error_locate(error, path, 0);

    struct td_buffer bytes = {0};
    bool was_read = td_file_read(path, TD_BUNDLE_PACKED_LIMIT, &bytes, error);
    if (was_read && td_slice_ends_with_fold(td_slice_of(path), TD_S(".lua")))
        was_read = td_bundle_read_lua(bundle, basename(path), td_buffer_slice(&bytes), error);
    else if (was_read)
        was_read = td_bundle_read_archive(bundle, td_buffer_slice(&bytes), error);
    td_buffer_free(&bytes);
    return was_read || td_error_locate(error, path, 0);
}

bool td_name_of_path(const char *path, struct td_buffer *name, struct td_error *error)
{
    static const char *const extensions[] = {".lua", ".zip", ".sar", ".war", ".tar.gz", ".tgz", ".tar"};
    td_slice last = td_slice_of(basename(path));
    char *resolved = NULL;
    if (!last.length || td_slice_equal(last, TD_S(".")) || td_slice_equal(last, TD_S(".."))) {
        resolved = realpath(path, NULL);
        last = td_slice_of(resolved ? basename(resolved) : "");
    }
    for (size_t i = 0; i < TD_COUNT(extensions); i++)
        if (td_slice_ends_with_fold(last, td_slice_of(extensions[i]))) {
            last.length -= strlen(extensions[i]);
            break;
        }
    td_buffer_add(name, last);
    free(resolved);
    td_buffer_text(name);
    return !name->failed || td_fail_memory(error);
}
