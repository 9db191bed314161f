#include "api/http_trace.h"

#include "app/deployment.h"
#include "app/version.h"
#include "session/app_session.h"
#include "trace/recorder.h"

enum { PATH_LIMIT = 512 };

struct td_http_trace td_http_trace_begin(td_app *app, const struct td_loop *loop, const td_app_session *app_session)
{
    struct td_recorder *recorder = app_session ? app->deployment->set->node->networks[loop->index]->recorder : NULL;
    if (!recorder || !recorder->is_tracing)
        return (struct td_http_trace){0};
    return (struct td_http_trace){recorder, td_recorder_stamp(recorder), td_app_session_number(app_session)};
}

void td_http_trace_end(struct td_http_trace *trace, td_app *app, const td_http_request *request, unsigned status)
{
    if (!trace->recorder)
        return;
    char space[2 * PATH_LIMIT];
    struct td_buffer text = TD_BUFFER_ON(space);
    td_slice name = td_slice_of(td_app_program(app)->name);
    td_buffer_add(&text, request->method);
    td_buffer_add(&text, TD_S(" /"));
    td_buffer_add(&text, name);
    td_buffer_add(
        &text, (td_slice){request->path.data, request->path.length < PATH_LIMIT ? request->path.length : PATH_LIMIT});
    td_ring_add(&trace->recorder->rings[TD_OTHER_RING], &(struct td_trace_event){.kind = TD_TRACE_HTTP,
                                                                                 .stamp = trace->stamp,
                                                                                 .number = status,
                                                                                 .session = trace->session,
                                                                                 .to = name,
                                                                                 .text = td_buffer_slice(&text)});
    td_buffer_free(&text);
    trace->recorder = NULL;
}
