#include "cli/show.h"

#include <stdlib.h>

bool td_show(const struct td_options *options, json_t *report, td_printer *print)
{
    if (!report)
        return false;
    td_print_warnings(report);
    if (td_option_is_on(options, TD_OPTION_JSON))
        td_print_json(report);
    else if (print)
        print(report);
    json_decref(report);
    return true;
}

bool td_call_and_show(const struct td_options *options, struct td_admin_call call, td_printer *print,
                      struct td_error *error)
{
    return td_show(options, td_call_admin(options, &call, error), print);
}

bool td_send_and_show(const struct td_options *options, struct td_admin_call call, json_t *body, td_printer *print,
                      struct td_error *error)
{
    char *text = body ? json_dumps(body, JSON_COMPACT) : NULL;
    json_decref(body);
    call.content_type = "application/json";
    call.body = td_slice_of(text);
    bool is_done = text ? td_call_and_show(options, call, print, error) : td_fail_memory(error);
    free(text);
    return is_done;
}
