/* tandem/fetch.h. Each hop is a wait of the activity. The worker's network answers into memory of the errand's own,
 * since the activity's may be touched only by a running step. */
#include "tandem/fetch.h"

#include "api/fetch_url.h"
#include "api/message_text.h"
#include "api/value_json.h"
#include "app/node.h"
#include "session/activity.h"
#include "transport/fetch.h"

#include <jansson.h>
#include <math.h>

enum { BODY_LIMIT = 1 << 20, REDIRECT_LIMIT = 5, DEFAULT_SECONDS = 10, SECONDS_LIMIT = 120 };

struct errand {
    td_fetch_result result;
    td_activity *activity;
    td_continuation *next;
    void *context;
    struct td_network *network;
    uint64_t deadline;
    unsigned redirects;

    struct td_task task;
    struct td_fetch fetch;
    struct td_fetch_url url;
    td_slice type_line; /* of the request's body */

    unsigned status;
    struct td_buffer failure, lines, body;
};

static void forget_response(struct errand *errand)
{
    td_buffer_free(&errand->failure);
    td_buffer_free(&errand->lines);
    td_buffer_free(&errand->body);
}

static void free_errand(void *object)
{
    struct errand *errand = object;
    forget_response(errand);
    td_fetch_url_free(&errand->url);
}

/* On the worker */

static void take_response(struct td_fetch *fetch, const struct td_fetch_response *response)
{
    struct errand *errand = TD_OWNER(fetch, struct errand, fetch);
    errand->status = response->failure ? 0 : response->status;
    td_buffer_add(&errand->failure, td_slice_of(response->failure));
    td_buffer_add(&errand->lines, response->lines);
    td_buffer_add(&errand->body, response->body);
    td_activity_resume(errand->activity);
}

static void ask(struct td_task *task)
{
    struct errand *errand = TD_OWNER(task, struct errand, task);
    uint64_t now = errand->network->loop->now;
    errand->fetch.timeout = errand->deadline > now ? (uint32_t)(errand->deadline - now) : 0;
    errand->network->operations->fetch(errand->network, &errand->fetch);
}

/* After each hop */

static td_continuation arrive;

static bool set_out(struct errand *errand)
{
    if (!td_activity_wait(errand->activity, TD_WAIT_HOLDING, arrive, errand))
        return false;
    errand->fetch.url = errand->url.text.data;
    errand->task.run = ask;
    td_loop_post(errand->network->loop, &errand->task);
    return true;
}

static bool is_redirect(unsigned status)
{
    return (status >= 301 && status <= 303) || status == 307 || status == 308;
}

/* RFC 9110 §15.4. Any header may be a credential, so another origin gets none but the body's type. */
static const char *follow(struct errand *errand, td_slice location)
{
    if (++errand->redirects > REDIRECT_LIMIT)
        return "there are too many redirects";
    struct td_fetch_url url = {0};
    const char *fault = td_fetch_url_parse(&url, errand->url.text.data, location) ? "it redirects to a bad URL" : NULL;
    if (!fault && td_slice_starts_with(td_buffer_slice(&errand->url.origin), TD_S("https")) &&
        !td_slice_starts_with(td_buffer_slice(&url.origin), TD_S("https")))
        fault = "it redirects from https to http";
    if (fault) {
        td_fetch_url_free(&url);
        return fault;
    }
    struct td_fetch *fetch = &errand->fetch;
    if (!td_slice_equal_fold(td_buffer_slice(&url.origin), td_buffer_slice(&errand->url.origin)))
        fetch->lines = errand->type_line;
    if (errand->status == 303 ? strcmp(fetch->method, "HEAD") != 0
                              : errand->status < 303 && strcmp(fetch->method, "POST") == 0) {
        fetch->method = "GET";
        fetch->body = (td_slice){0};
        fetch->lines.length -= errand->type_line.length;
        errand->type_line.length = 0;
    }
    td_fetch_url_free(&errand->url);
    errand->url = url;
    forget_response(errand);
    return set_out(errand) ? NULL : td_activity_error(errand->activity);
}

static bool has_json(const td_fetch_result *result)
{
    const td_field *header = td_fields_find(result->headers, TD_S("Content-Type"));
    td_slice params, type = header ? td_split_params(header->value, &params) : TD_S("");
    if (!td_slice_equal_fold(type, TD_S("application/json")) && !td_slice_ends_with_fold(type, TD_S("+json")))
        return false;
    json_t *json = json_loadb(result->body.data, result->body.length, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL);
    json_decref(json);
    return json != NULL;
}

/* Returns why there is no result, or NULL. Without a status in the result, a further hop has begun. */
static const char *read_response(struct errand *errand)
{
    td_activity *activity = errand->activity;
    if (!errand->status)
        return td_buffer_text(&errand->failure);
    td_fetch_result result = {.status = errand->status};
    td_slice lines = td_text_adopt(activity, &errand->lines);
    if (!lines.data || !td_text_take_fields(activity, &lines, &result.headers))
        return td_activity_error(activity);
    const td_field *location = td_fields_find(result.headers, TD_S("Location"));
    if (location && is_redirect(result.status))
        return follow(errand, location->value);
    result.url = td_buffer_slice(&errand->url.text);
    result.body = td_text_adopt(activity, &errand->body);
    if (!result.body.data)
        return td_activity_error(activity);
    result.json = has_json(&result) ? result.body : (td_slice){0};
    errand->result = result;
    return NULL;
}

static void arrive(td_activity *activity, void *context)
{
    struct errand *errand = context;
    const char *failure = read_response(errand);
    if (failure) {
        struct td_buffer message = {0};
        td_buffer_printf(&message, "cannot fetch from %s: %s", errand->url.origin.data, failure);
        const char *kept = td_text_adopt(activity, &message).data;
        errand->result.error = kept ? kept : "cannot fetch: out of memory";
        td_activity_clear_error(activity);
    }
    if (failure || errand->result.status)
        errand->next(activity, errand->context);
}

/* The order */

static const char *const RESERVED_HEADERS[] = {"Connection", "Content-Length",    "Expect",  "Keep-Alive", "TE",
                                               "Trailer",    "Transfer-Encoding", "Upgrade", NULL};

/* Content-Type comes last, so that a redirect can keep it alone, or cut it off. */
static bool order_headers(struct errand *errand, td_fields headers, td_slice type)
{
    td_activity *activity = errand->activity;
    for (size_t i = 0; i < headers.count; i++)
        if (!td_text_check_http_field(activity, &headers.items[i], RESERVED_HEADERS))
            return false;
    struct td_buffer lines = {0};
    for (size_t i = 0; i < headers.count; i++) {
        const td_field *header = &headers.items[i];
        if (td_slice_equal_fold(header->name, TD_S("Content-Type")))
            type = header->value;
        else
            td_buffer_printf(&lines, "%.*s: %.*s\r\n", TD_SLICE_ARGS(header->name), TD_SLICE_ARGS(header->value));
    }
    size_t others = lines.length;
    if (type.length)
        td_buffer_printf(&lines, "Content-Type: %.*s\r\n", TD_SLICE_ARGS(type));
    td_slice kept = errand->fetch.lines = td_text_adopt(activity, &lines);
    if (!kept.data)
        return false;
    errand->type_line = (td_slice){kept.data + others, kept.length - others};
    return kept.length <= TD_FETCH_HEAD_LIMIT ||
           td_activity_refuse(activity, "a request's headers can have up to %d bytes", TD_FETCH_HEAD_LIMIT);
}

static bool order_method(struct errand *errand, td_slice method, bool has_body)
{
    td_activity *activity = errand->activity;
    if (!method.data)
        method = has_body ? TD_S("POST") : TD_S("GET");
    if (!td_is_token(method) || td_slice_equal_fold(method, TD_S("CONNECT")))
        return td_activity_refuse(activity, "\"%.*s\" is not a method to fetch with", TD_EXCERPT(method));
    for (size_t i = 0; i < method.length; i++)
        if (method.data[i] >= 'a' && method.data[i] <= 'z')
            return td_activity_refuse(activity, "write the method \"%.*s\" in capitals", TD_EXCERPT(method));
    if (has_body && (td_slice_equal(method, TD_S("GET")) || td_slice_equal(method, TD_S("HEAD"))))
        return td_activity_refuse(activity, "a %.*s has no body", TD_SLICE_ARGS(method));
    /* RFC 9110 §8.6: these say that they have no content. */
    if (td_slice_equal(method, TD_S("POST")) || td_slice_equal(method, TD_S("PUT")) ||
        td_slice_equal(method, TD_S("PATCH")))
        errand->fetch.body = TD_S("");
    errand->fetch.method = td_activity_copy(activity, method).data;
    return errand->fetch.method != NULL;
}

static bool order(struct errand *errand, const td_fetch_options *options)
{
    td_activity *activity = errand->activity;
    bool is_json = options->json.type != TD_VALUE_NIL, has_body = is_json || options->body.data;
    if (!(options->timeout >= 0 && options->timeout <= SECONDS_LIMIT))
        return td_activity_refuse(activity, "timeout must be from 0 to %d seconds", SECONDS_LIMIT);
    errand->deadline =
        td_activity_time(activity).now + (uint64_t)ceil((options->timeout ? options->timeout : DEFAULT_SECONDS) * 1000);
    if (is_json && options->body.data)
        return td_activity_refuse(activity, "a request has a body or JSON, not both");
    if (!order_method(errand, options->method, has_body))
        return false;
    if (!has_body)
        return order_headers(errand, options->headers, TD_S(""));
    errand->fetch.body =
        is_json ? td_value_print_json(activity, options->json) : td_activity_copy(activity, options->body);
    if (errand->fetch.body.length > BODY_LIMIT)
        return td_activity_refuse(activity, "a request's body can have up to %d bytes", BODY_LIMIT);
    return errand->fetch.body.data &&
           order_headers(errand, options->headers,
                         is_json ? TD_S("application/json") : TD_S("text/plain; charset=utf-8"));
}

const td_fetch_result *td_fetch(td_activity *activity, td_slice url, const td_fetch_options *options,
                                td_continuation *next, void *context)
{
    struct errand *errand = td_activity_allocate(activity, sizeof *errand);
    if (!errand || !td_activity_keep(activity, errand, free_errand))
        return NULL;
    *errand = (struct errand){.activity = activity,
                              .next = next,
                              .context = context,
                              .network = td_activity_node(activity)->networks[td_activity_loop(activity)->index],
                              .fetch = {.body_limit = BODY_LIMIT, .done = take_response}};
    const char *fault = next ? td_fetch_url_parse(&errand->url, NULL, url) : "a fetch needs a continuation";
    if (fault) {
        td_activity_refuse(activity, "that URL cannot be fetched: %s", fault);
        return NULL;
    }
    return order(errand, options ? options : &(const td_fetch_options){0}) && set_out(errand) ? &errand->result : NULL;
}

bool td_fetch_json(td_activity *activity, const td_fetch_result *result, td_value *value)
{
    *value = TD_NIL;
    return !result->json.data || td_value_read_json(activity, result->json, value);
}
