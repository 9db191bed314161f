#include "http/converged/web.h"

#include "base/clock.h"

static void begin(void *context, struct td_http_exchange *exchange)
{
    (void)context;
    exchange->body_limit = TD_WEB_BODY_LIMIT;
}

static void respond(struct td_web_request *request, const struct td_http_answer *answer)
{
    struct td_http_exchange *exchange = request->context;
    for (size_t i = 0; i < answer->headers.count; i++)
        td_http_add_header(exchange, answer->headers.items[i].name.data, answer->headers.items[i].value.data);
    if (!td_fields_find(answer->headers, TD_S("Cache-Control")))
        td_http_add_header(exchange, "Cache-Control", "no-store");
    if (answer->feed)
        td_http_respond_events(exchange, answer->feed);
    else
        td_http_respond(exchange, answer->status, answer->content_type, answer->body);
}

static void handle(void *gateway, struct td_http_exchange *exchange)
{
    struct td_web_request *request = td_arena_allocate(&exchange->arena, sizeof *request);
    if (!request || !td_http_detach(exchange, &request->headers, &request->query)) {
        td_http_refuse(exchange, 503, "out of memory");
        return;
    }
    request->method = td_slice_of(exchange->method);
    request->path = td_slice_of(exchange->path);
    request->body = td_buffer_slice(&exchange->body);
    request->client = exchange->client;
    request->is_secure = exchange->is_secure;
    request->time = td_wall_time(); /* a worker's clock stands still while it sleeps */
    request->arena = &exchange->arena;
    request->respond = respond;
    request->context = exchange;
    td_http_defer(exchange);
    td_gateway_add(gateway, request);
}

static void flush(void *gateway)
{
    td_gateway_flush(gateway);
}

struct td_http_service td_web_service(struct td_gateway *gateway)
{
    return (struct td_http_service){.begin = begin, .handle = handle, .flush = flush, .context = gateway};
}
