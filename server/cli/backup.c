/* `tandem backup` and `tandem restore`, which work on the store itself and need no server. */
#include "cli/commands.h"

#include "cli/data_folder.h"
#include "cli/print.h"
#include "store/backup.h"

#include <unistd.h>

static bool check_store(const struct td_options *options, struct td_error *error)
{
    return !td_slice_equal_fold(td_slice_of(td_option_text(options, TD_OPTION_STORE)), TD_S("memory")) ||
           td_fail(error, TD_INVALID, "the memory store keeps nothing");
}

static bool print_result(const struct td_options *options, json_t *result)
{
    if (td_option_is_on(options, TD_OPTION_JSON))
        td_print_json(result);
    else
        td_print_outline(result);
    json_decref(result);
    return true;
}

bool td_command_backup(const struct td_options *options, const char *file, struct td_error *error)
{
    if (access(file, F_OK) == 0 && !td_option_is_on(options, TD_OPTION_FORCE))
        return td_fail(error, TD_CONFLICT, "%s exists; --force replaces it", file);
    return check_store(options, error) && td_backup_folder(td_option_text(options, TD_OPTION_DATA), file, error) &&
           print_result(options, json_pack("{ss*}", "backup", file));
}

static bool restore_folder(const struct td_options *options, const char *file, struct td_error *error)
{
    const char *folder = td_option_text(options, TD_OPTION_DATA);
    if (td_folder_has_store(folder) && !td_option_is_on(options, TD_OPTION_FORCE))
        return td_fail(error, TD_CONFLICT, "%s has a store; --force moves that aside", folder);
    struct td_buffer former = {0};
    bool is_restored = td_restore_folder(folder, file, &former, error) &&
                       print_result(options, json_pack("{ss*ss?}", "restored", file, "former_store",
                                                       former.length ? td_buffer_text(&former) : NULL));
    td_buffer_free(&former);
    return is_restored;
}

bool td_command_restore(const struct td_options *options, const char *file, struct td_error *error)
{
    int claim = check_store(options, error) ? td_data_claim(options, error) : -1;
    if (claim < 0)
        return false;
    bool is_restored = restore_folder(options, file, error);
    close(claim);
    return is_restored;
}
