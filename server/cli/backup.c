/* `tandem backup` and `tandem restore`, which work on the store itself and need no server. */
#include "cli/commands.h"

#include "app/conversion.h"
#include "cli/data_folder.h"
#include "cli/show.h"
#include "cluster/cluster.h"
#include "store/backup.h"

#include <stdlib.h>
#include <unistd.h>

static bool check_store(const struct td_options *options, struct td_error *error)
{
    return td_option_store(options) != TD_MEMORY_STORE || td_fail(error, TD_INVALID, "the memory store keeps nothing");
}

static bool add_record(void *batch, td_slice collection, td_slice key, td_slice value, struct td_error *error)
{
    char *name = td_slice_copy(collection);
    if (!name)
        return td_fail_memory(error);
    td_batch_put(batch, name, key, value);
    free(name);
    return true;
}

static bool back_up(const struct td_options *options, const char *file, struct td_error *error)
{
    if (td_option_store(options) == TD_SQLITE_STORE)
        return td_backup_folder(td_option_text(options, TD_OPTION_DATA), file, error);
    struct td_batch records = {0};
    bool is_written = td_cluster_snapshot(td_option_text(options, TD_OPTION_STORE), add_record, &records, error) &&
                      td_backup_write(&records, file, error);
    td_batch_free(&records);
    return is_written;
}

bool td_command_backup(const struct td_options *options, const char *file, struct td_error *error)
{
    if (access(file, F_OK) == 0 && !td_option_is_on(options, TD_OPTION_FORCE))
        return td_fail(error, TD_CONFLICT, "%s exists; --force replaces it", file);
    return check_store(options, error) && back_up(options, file, error) &&
           td_show(options, json_pack("{ss*}", "backup", file), td_print_outline);
}

static bool restore_folder(const struct td_options *options, const char *file, struct td_error *error)
{
    const char *folder = td_option_text(options, TD_OPTION_DATA);
    if (td_folder_has_store(folder) && !td_option_is_on(options, TD_OPTION_FORCE))
        return td_fail(error, TD_CONFLICT, "%s has a store; --force moves that aside", folder);
    struct td_buffer former = {0};
    struct td_batch records = {0};
    bool is_restored =
        td_backup_read(file, folder, &records, error) && td_convert_for_one_server(&records, error) &&
        td_restore_folder(folder, &records, &former, error) &&
        td_show(options,
                json_pack("{ss*ss?}", "restored", file, "former_store", former.length ? td_buffer_text(&former) : NULL),
                td_print_outline);
    td_batch_free(&records);
    td_buffer_free(&former);
    return is_restored;
}

static bool refuse_record(void *context, td_slice collection, td_slice key, td_slice value, struct td_error *error)
{
    (void)context, (void)collection, (void)key, (void)value;
    return td_fail(error, TD_CONFLICT,
                   "that Redis database has a store; restore into an empty one, such as another number");
}

static bool restore_redis(const struct td_options *options, const char *file, struct td_error *error)
{
    struct td_cluster_options cluster = {.url = td_option_text(options, TD_OPTION_STORE),
                                         .lease = td_option_number(options, TD_OPTION_NODE_LEASE) * 1000};
    struct td_batch records = {0};
    bool is_ready = td_backup_read(file, NULL, &records, error) && td_convert_for_cluster(&records, error) &&
                    (td_cluster_snapshot(cluster.url, refuse_record, NULL, error) || error->code == TD_NOT_FOUND);
    struct td_store *store = is_ready ? td_cluster_open(&cluster, error) : NULL;
    bool is_restored = store && td_store_commit_and_wait(store, &records, error);
    td_store_close(store);
    td_batch_free(&records);
    return is_restored && td_show(options, json_pack("{ss*sn}", "restored", file, "former_store"), td_print_outline);
}

bool td_command_restore(const struct td_options *options, const char *file, struct td_error *error)
{
    if (td_option_store(options) != TD_SQLITE_STORE)
        return check_store(options, error) && restore_redis(options, file, error);
    int claim = td_data_claim(options, error);
    if (claim < 0)
        return false;
    bool is_restored = restore_folder(options, file, error);
    close(claim);
    return is_restored;
}
