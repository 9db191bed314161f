/* Shows an HTTP request in the traces of the calls that share its application session. Its query, headers and body are
 * never kept. On the request's worker. */
#ifndef TD_API_HTTP_TRACE_H
#define TD_API_HTTP_TRACE_H

#include "app/handlers.h"
#include "tandem/http.h"
#include "trace/ring.h"

/* Zeroed, it records nothing. */
struct td_http_trace {
    struct td_recorder *recorder;
    struct td_stamp stamp;
    uint64_t session;
};

/* `app_session` may be NULL. */
struct td_http_trace td_http_trace_begin(td_app *app, const struct td_loop *loop, const td_app_session *app_session);

/* Only the first call counts. */
void td_http_trace_end(struct td_http_trace *trace, td_app *app, const td_http_request *request, unsigned status);

#endif
