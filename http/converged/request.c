#include "http/converged/request.h"

#include "http/exchange.h"

#include <stdarg.h>
#include <stdlib.h>

td_slice td_web_header(const struct td_web_request *request, td_slice name)
{
    const td_field *header = td_fields_find(request->headers, name);
    return header ? header->value : (td_slice){0};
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
    request->respond(request, &(struct td_http_answer){.status = status,
                                                       .headers = {header, header != NULL},
                                                       .content_type = text ? "application/problem+json" : NULL,
                                                       .body = td_slice_of(text)});
    free(text);
    json_decref(problem);
    return false;
}
