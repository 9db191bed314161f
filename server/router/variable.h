/* The variables of the rule language, such as request.from.uri.host, and their values in a request. Any thread. */
#ifndef TD_ROUTER_VARIABLE_H
#define TD_ROUTER_VARIABLE_H

#include "base/error.h"
#include "session/selector.h"

/* What a rule is asked about: a SIP message, or else an HTTP request. The message may be a response, which has the
 * method of its CSeq and no URI. */
struct td_rule_subject {
    const struct td_routed_request *request;
    td_slice http_method, http_path;

    /* For a contract's rules only. */
    unsigned status;             /* of the response that `request` has got; or 0 */
    td_slice timer, task, event; /* the name of what has started the activity, if it is no message */
    td_slice (*look_up)(void *context, unsigned index, struct td_buffer *space);
    void *context;
};

enum td_variable_source {
    TD_OF_METHOD,
    TD_OF_PATH,
    TD_OF_INTERNALLY_ROUTED,
    TD_OF_DIRECTIVE,
    TD_OF_URI,
    TD_OF_FROM,
    TD_OF_TO,
    TD_OF_TOP_ROUTE,
    TD_OF_STATUS,
    TD_OF_TIMER,
    TD_OF_TASK,
    TD_OF_EVENT,
};

enum td_variable_part {
    TD_PART_WHOLE,
    TD_PART_DISPLAY_NAME,
    TD_PART_URI,
    TD_PART_SCHEME,
    TD_PART_USER,
    TD_PART_HOST,
    TD_PART_PORT,
    TD_PART_TEL,
    TD_PART_PARAM,
};

struct td_variable {
    td_slice name;  /* the text that it was read from, which must outlive it */
    td_slice param; /* for TD_PART_PARAM */
    enum td_variable_source source;
    enum td_variable_part part;
    bool is_looked_up; /* a rule asks the subject's `look_up` for the value, by `index` */
    unsigned index;
};

bool td_variable_parse(td_slice name, struct td_variable *variable, struct td_error *error);

/* Also takes response.status, activity.timer, activity.task and activity.event. */
bool td_variable_parse_for_contract(td_slice name, struct td_variable *variable, struct td_error *error);

/* The value as it stands in the message, escapes and quotes included; absent if the subject has none. It lives as long
 * as the subject does. */
td_slice td_variable_locate(const struct td_variable *variable, const struct td_rule_subject *subject);

/* The value as rules compare it: unescaped, unquoted and without separators. It may lie in `space`. */
td_slice td_variable_value(const struct td_variable *variable, const struct td_rule_subject *subject,
                           struct td_buffer *space);

#endif
