/* A route's reply, and its request's JSON. */
#include "api/http_run.h"
#include "api/message_text.h"
#include "api/value_json.h"
#include "message/syntax.h"
#include "session/activity.h"

/* RFC 9110 §7.6.1, and the two that frame the body. */
static const char *const RESERVED_HEADERS[] = {"Connection", "Keep-Alive",        "Proxy-Connection", "TE", "Trailer",
                                               "Upgrade",    "Transfer-Encoding", "Content-Length",   NULL};

bool td_http_request_json(td_activity *activity, td_value *value)
{
    const td_http_request *request = td_activity_http_request(activity);
    *value = TD_NIL;
    if (!request)
        return td_activity_refuse(activity, "this activity has no HTTP request");
    return !request->json.data || td_value_read_json(activity, request->json, value);
}

static bool copy_headers(td_activity *activity, td_fields headers, td_fields *copy)
{
    if (!headers.count)
        return true;
    size_t size = 0;
    for (size_t i = 0; i < headers.count; i++)
        size += headers.items[i].name.length + headers.items[i].value.length + strlen(": \r\n");
    if (headers.count > TD_HTTP_REPLY_HEADER_LIMIT || size > TD_HTTP_REPLY_HEAD_LIMIT)
        return td_activity_refuse(activity, "a reply can have up to %d headers, of %d bytes together",
                                  TD_HTTP_REPLY_HEADER_LIMIT, TD_HTTP_REPLY_HEAD_LIMIT);
    td_field *items = td_activity_allocate(activity, headers.count * sizeof *items);
    for (size_t i = 0; items && i < headers.count; i++) {
        const td_field *header = &headers.items[i];
        items[i] = (td_field){td_activity_copy(activity, header->name), td_activity_copy(activity, header->value)};
        if (!items[i].name.data || !items[i].value.data ||
            !td_text_check_http_field(activity, header, RESERVED_HEADERS))
            return false;
    }
    *copy = (td_fields){items, headers.count};
    return items != NULL;
}

static bool copy_body(td_activity *activity, const td_http_reply_options *options, struct td_http_answer *answer)
{
    bool is_json = options->json.type != TD_VALUE_NIL;
    if (!is_json && !options->body.length)
        return true;
    if (is_json && options->body.data)
        return td_activity_refuse(activity, "a reply has a body or JSON, not both");
    if (answer->status == 204 || answer->status == 205 || answer->status == 304)
        return td_activity_refuse(activity, "a %u has no body", answer->status);
    answer->body = is_json ? td_value_print_json(activity, options->json) : td_activity_copy(activity, options->body);
    if (answer->body.length > TD_HTTP_REPLY_BODY_LIMIT)
        return td_activity_refuse(activity, "a reply's body can have up to %d bytes", TD_HTTP_REPLY_BODY_LIMIT);
    if (!td_fields_find(options->headers, TD_S("Content-Type")))
        answer->content_type = is_json ? "application/json" : "text/plain; charset=utf-8";
    return answer->body.data != NULL;
}

bool td_http_reply(td_activity *activity, unsigned status, const td_http_reply_options *options)
{
    struct td_http_run *run = td_http_route_run(activity, "give an HTTP reply");
    if (!run)
        return false;
    if (run->answer.feed)
        return td_activity_refuse(activity, "the reply is a stream, so the handler cannot give another");
    if (run->answer.status)
        return td_activity_refuse(activity, "the request has its reply already");
    if (status < 200 || status > 599)
        return td_activity_refuse(activity, "an HTTP status must be from 200 to 599, not %u", status);
    struct td_http_answer answer = {.status = status};
    if (options &&
        !(copy_headers(activity, options->headers, &answer.headers) && copy_body(activity, options, &answer)))
        return false;
    run->answer = answer;
    return true;
}
