#include "http/converged/request.h"

#include "http/exchange.h"

#include <stdarg.h>
#include <stdlib.h>

td_slice td_web_header(const struct td_web_request *request, td_slice name)
{
    const td_field *header = td_fields_find(request->headers, name);
    return header ? header->value : (td_slice){0};
}

bool td_web_only_reads(const struct td_web_request *request)
{
    return td_slice_equal(request->method, TD_S("GET")) || td_slice_equal(request->method, TD_S("HEAD"));
}

void td_web_respond(struct td_web_request *request, const struct td_http_answer *answer)
{
    const struct td_user *user = request->login.user;
    request->respond(request, answer);
    td_user_release(user);
}

void td_web_refuse_method(struct td_web_request *request, const char *allowed)
{
    td_web_refuse(request, 405, &(td_field){TD_S("Allow"), td_slice_of(allowed)}, "this path takes %s, not %.*s",
                  allowed, TD_SLICE_ARGS(request->method));
}

void td_web_redirect(struct td_web_request *request, unsigned status, struct td_buffer *location,
                     const td_field *header)
{
    td_field headers[2] = {{TD_S("Location"), td_slice_of(td_buffer_text(location))}};
    if (header)
        headers[1] = *header;
    if (location->failed)
        td_web_refuse(request, 503, NULL, "out of memory");
    else
        td_web_respond(request, &(struct td_http_answer){
                                    .status = status, .headers = {headers, header ? 2 : 1}, .body = TD_S("")});
    td_buffer_free(location);
}

bool td_web_refuse(struct td_web_request *request, unsigned status, const td_field *header, const char *format, ...)
{
    struct td_error error = {.code = TD_INVALID};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error.message, sizeof error.message, format, arguments);
    va_end(arguments);

    json_t *problem = td_http_problem(status, &error);
    char *text = problem ? json_dumps(problem, JSON_COMPACT) : NULL;
    td_web_respond(request, &(struct td_http_answer){.status = status,
                                                     .headers = {header, header != NULL},
                                                     .content_type = text ? "application/problem+json" : NULL,
                                                     .body = td_slice_of(text)});
    free(text);
    json_decref(problem);
    return false;
}
