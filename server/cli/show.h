/* What the commands share: each gets a JSON report, and shows it as JSON or by a printer of its own. */
#ifndef TD_CLI_SHOW_H
#define TD_CLI_SHOW_H

#include "cli/client.h"
#include "cli/print.h"

#define KEYS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define WHOLE "?limit=1000"

/* NULL prints nothing. */
typedef void td_printer(const json_t *report);

/* Takes over the report. False if there is none. */
bool td_show(const struct td_options *options, json_t *report, td_printer *print);

bool td_call_and_show(const struct td_options *options, struct td_admin_call call, td_printer *print,
                      struct td_error *error);

/* Takes over the body, which is NULL if memory ran out. */
bool td_send_and_show(const struct td_options *options, struct td_admin_call call, json_t *body, td_printer *print,
                      struct td_error *error);

#endif
