/* HTTP requests that an app makes. Only the running step may make these calls. */
#ifndef TANDEM_FETCH_H
#define TANDEM_FETCH_H

#include "tandem/message.h"
#include "tandem/value.h"

/* A zeroed field is its default. */
typedef struct td_fetch_options {
    td_slice method; /* GET; with a body or JSON, POST */
    td_fields headers;
    td_slice body;  /* plain text, unless the headers have a Content-Type */
    td_value json;  /* or, unless it is nil, a value to send as JSON */
    double timeout; /* seconds for all of it, redirects included; 10 by default */
} td_fetch_options;

typedef struct td_fetch_result {
    const char *error; /* why there is no response; NULL if there is one, whatever its status */
    unsigned status;
    td_slice url; /* that gave the response, after redirects */
    td_fields headers;
    td_slice body;
    td_slice json; /* the body, if its type is JSON and it is well formed; else absent */
} td_fetch_result;

/* Asks an http or https URL, keeps what is held meanwhile, and goes on with `next`. The result is filled in by then,
 * and lasts until the activity ends. NULL if the URL or an option is wrong; td_activity_error says why. `options` may
 * be NULL. */
TD_API const td_fetch_result *td_fetch(td_activity *activity, td_slice url, const td_fetch_options *options,
                                       td_continuation *next, void *context);

/* The result's JSON, in free-standing tables; nil if it has none. */
TD_API bool td_fetch_json(td_activity *activity, const td_fetch_result *result, td_value *value);

#endif
