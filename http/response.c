/* Making an exchange's response. It is only noted here, since libmicrohttpd takes one on its own thread alone. */
#include "http/server_state.h"

#include <microhttpd.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

void td_http_defer(struct td_http_exchange *exchange)
{
    exchange->is_deferred = true;
}

void td_http_add_header(struct td_http_exchange *exchange, const char *name, const char *value)
{
    if (exchange->header_count == TD_HTTP_ADDED_HEADER_LIMIT)
        return;
    if (!*value)
        value = " "; /* libmicrohttpd takes no empty one, and the space is not part of it (RFC 9110 §5.5) */
    exchange->headers[exchange->header_count].name = name;
    exchange->headers[exchange->header_count++].value = td_arena_copy(&exchange->arena, td_slice_of(value));
}

static struct MHD_Response *make_response(const struct td_http_exchange *exchange, td_slice body)
{
    struct MHD_Response *response =
        MHD_create_response_from_buffer(body.length, (void *)body.data, MHD_RESPMEM_MUST_COPY);
    for (unsigned i = 0; response && i < exchange->header_count; i++) {
        if (!MHD_add_response_header(response, exchange->headers[i].name, exchange->headers[i].value)) {
            MHD_destroy_response(response);
            return NULL;
        }
    }
    return response;
}

static bool has_room_for_headers(const struct td_http_exchange *exchange)
{
    size_t size = 0;
    for (unsigned i = 0; i < exchange->header_count; i++)
        size += strlen(exchange->headers[i].name) + strlen(": \r\n") + td_slice_of(exchange->headers[i].value).length;
    return size <= exchange->head_room;
}

void td_http_respond(struct td_http_exchange *exchange, unsigned status, const char *content_type, td_slice body)
{
    /* Only a request that has changed nothing can still be refused. */
    bool only_reads = strcmp(exchange->method, "GET") == 0 || strcmp(exchange->method, "HEAD") == 0;
    if (!td_http_store(exchange, body.length) && only_reads) {
        td_http_store(exchange, 0);
        exchange->header_count = 0;
        status = 503;
        content_type = "application/problem+json";
        body = TD_S(
            "{\"title\":\"Service Unavailable\",\"status\":503,\"detail\":\"the server holds too many large bodies\"}");
    } else if (status != 431 && !has_room_for_headers(exchange)) {
        exchange->header_count = 0;
        status = 500;
        content_type = "application/problem+json";
        body = TD_S("{\"title\":\"Internal Server Error\",\"status\":500,"
                    "\"detail\":\"the headers of the request and of its reply are too large together\"}");
    }
    if (exchange->on_response)
        exchange->on_response(exchange->observer, exchange, status, body);
    if (content_type)
        td_http_add_header(exchange, "Content-Type", content_type);
    if (content_type || body.length)
        td_http_add_header(exchange, "X-Content-Type-Options", "nosniff");
    exchange->response = make_response(exchange, body);
    exchange->status = status;
    if (exchange->is_deferred)
        td_http_hand_back(exchange);
}

void td_http_respond_events(struct td_http_exchange *exchange, struct td_feed *feed)
{
    exchange->feed = td_feed_retain(feed);
    exchange->status = 200;
    if (exchange->is_deferred)
        td_http_hand_back(exchange);
}

static void respond_with(struct td_http_exchange *exchange, unsigned status, const char *content_type, json_t *body)
{
    char *text = body ? json_dumps(body, JSON_COMPACT) : NULL;
    json_decref(body);
    td_http_add_header(exchange, "Cache-Control", "no-store");
    if (text)
        td_http_respond(exchange, status, content_type, td_slice_of(text));
    else
        td_http_respond(exchange, 503, "application/problem+json",
                        TD_S("{\"title\":\"Service Unavailable\",\"status\":503,\"detail\":\"out of memory\"}"));
    free(text);
}

void td_http_respond_json(struct td_http_exchange *exchange, unsigned status, json_t *body)
{
    respond_with(exchange, status, "application/json", body);
}

json_t *td_http_problem(unsigned status, const struct td_error *error)
{
    json_t *file = error->file[0] ? td_http_json_text(td_slice_of(error->file)) : NULL;
    json_t *line = error->line ? json_integer(error->line) : NULL;
    return json_pack("{s:s, s:s, s:i, s:o, s:o*, s:o*}", "type", "about:blank", "title",
                     MHD_get_reason_phrase_for(status), "status", (int)status, "detail",
                     td_http_json_text(td_slice_of(error->message)), "file", file, "line", line);
}

bool td_http_fail(struct td_http_exchange *exchange, unsigned status, const struct td_error *error)
{
    static const unsigned statuses[] = {
        [TD_OK] = 500,        [TD_INVALID] = 422,   [TD_NOT_FOUND] = 404, [TD_CONFLICT] = 409,
        [TD_FORBIDDEN] = 403, [TD_TOO_LARGE] = 422, [TD_NO_MEMORY] = 503, [TD_UNAVAILABLE] = 503};
    if (!status)
        status = statuses[error->code];
    respond_with(exchange, status, "application/problem+json", td_http_problem(status, error));
    return false;
}

bool td_http_refuse(struct td_http_exchange *exchange, unsigned status, const char *format, ...)
{
    struct td_error error = {.code = TD_INVALID};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error.message, sizeof error.message, format, arguments);
    va_end(arguments);
    return td_http_fail(exchange, status, &error);
}

/* The length of the character that the bytes begin with, or 0 if they begin with none. */
static size_t character_length(td_slice bytes)
{
    for (size_t length = 1; length <= 4 && length <= bytes.length; length++)
        if (td_text_is_utf8((td_slice){bytes.data, length}))
            return length;
    return 0;
}

json_t *td_http_json_text(td_slice bytes)
{
    if (!bytes.length || td_text_is_utf8(bytes))
        return json_stringn(bytes.length ? bytes.data : "", bytes.length);
    struct td_buffer text = {0};
    for (size_t at = 0; at < bytes.length;) {
        size_t length = character_length((td_slice){bytes.data + at, bytes.length - at});
        td_buffer_add(&text, length ? (td_slice){bytes.data + at, length} : TD_S("\xEF\xBF\xBD"));
        at += length ? length : 1;
    }
    json_t *string = text.failed ? NULL : json_stringn(text.data, text.length);
    td_buffer_free(&text);
    return string;
}
