#include "http/converged/gateway.h"

#include "base/rate_limit.h"
#include "http/converged/referral.h"
#include "http/escapes.h"
#include "tandem/app_session.h"

/* A request's path, without escapes. */
struct target {
    const char *app_name;
    const char *rest;            /* empty, or from a slash on */
    struct td_segments segments; /* of the rest; none if no route can have so many */
};

static bool read_target(struct td_web_request *request, struct target *target)
{
    if (!td_slice_starts_with(request->path, TD_S("/")))
        return false;
    td_slice rest = {request->path.data + 1, request->path.length - 1}, name = td_slice_cut(&rest, '/');
    target->app_name = td_percent_decode(request->arena, name, TD_ESCAPED_AS_PATH);
    target->rest = td_percent_decode(
        request->arena, td_slice_between(name.data + name.length, request->path.data + request->path.length),
        TD_ESCAPED_AS_PATH);

    /* They are cut before they are decoded, so that %2F stays inside its segment. */
    struct td_segments *segments = &target->segments;
    segments->count = 0;
    do {
        const char *segment = td_percent_decode(request->arena, td_slice_cut(&rest, '/'), TD_ESCAPED_AS_PATH);
        if (!segment)
            return false;
        segments->segment[segments->count++] = td_slice_of(segment);
    } while (rest.data && segments->count < TD_ROUTE_SEGMENT_LIMIT);
    if (rest.data)
        segments->count = 0;
    return target->app_name && target->rest;
}

static bool takes_files(td_slice method)
{
    return td_slice_equal(method, TD_S("GET")) || td_slice_equal(method, TD_S("HEAD"));
}

static bool find_route(const td_app *app, td_slice method, const struct target *target, struct td_route *route)
{
    return td_app_find_route(app, method, &target->segments, route) ||
           (td_slice_equal(method, TD_S("HEAD")) && td_app_find_route(app, TD_S("GET"), &target->segments, route));
}

static void refuse_target(struct td_web_request *request, const td_app *app, const struct target *target)
{
    char space[64];
    struct td_buffer allowed = TD_BUFFER_ON(space);
    for (const char *const *method = td_route_methods; app && *method; method++)
        if (find_route(app, td_slice_of(*method), target, &request->route) ||
            (takes_files(td_slice_of(*method)) && td_web_has_file(app, target->rest)))
            td_buffer_printf(&allowed, "%s%s", allowed.length ? ", " : "", *method);
    if (allowed.length)
        td_web_refuse_method(request, td_buffer_text(&allowed));
    else
        td_web_refuse(request, 404, NULL, "there is no such file or route");
    td_buffer_free(&allowed);
}

static void refuse_for_now(struct td_web_request *request, const char *cause)
{
    td_web_refuse(request, 503, &(td_field){TD_S("Retry-After"), TD_S("5")}, "%s", cause);
}

static void answer_with_cookies(struct td_web_request *request, const struct td_http_run *run)
{
    td_field headers[TD_HTTP_REPLY_HEADER_LIMIT + TD_HTTP_REPLY_COOKIE_LIMIT];
    struct td_http_answer answer = run->answer;
    for (size_t i = 0; i < answer.headers.count; i++)
        headers[i] = answer.headers.items[i];
    size_t place = answer.headers.count + run->cookie_count;
    answer.headers = (td_fields){headers, place};
    for (const struct td_set_cookie *cookie = run->cookies; cookie; cookie = cookie->earlier)
        headers[--place] = (td_field){TD_S("Set-Cookie"), cookie->line};
    td_web_respond(request, &answer);
}

static void on_done(struct td_http_run *run, enum td_http_outcome outcome)
{
    struct td_web_request *request = TD_OWNER(run, struct td_web_request, run);
    td_app *app = run->app;
    request->gateway->running--;
    if (outcome == TD_HTTP_ANSWERED)
        answer_with_cookies(request, run);
    else if (outcome == TD_HTTP_NO_SESSION)
        td_web_refuse(request, 404, NULL, "the URL's session has ended, or is not yours");
    else if (outcome == TD_HTTP_FAILED)
        td_web_refuse(request, 500, NULL, "the handler has failed; the server's log says why");
    else
        refuse_for_now(request, "the app is overloaded or being stopped, or its store has failed");
    td_registry_let_go(app);
}

static bool name_params(struct td_web_request *request)
{
    for (size_t i = 0; i < request->route.param_count; i++) {
        td_slice *name = &request->route.params[i].name;
        name->data = td_arena_copy(request->arena, *name);
        if (!name->data)
            return td_web_refuse(request, 503, NULL, "out of memory");
    }
    return true;
}

static void start_batch(struct td_gateway *gateway)
{
    for (unsigned i = 0; i < gateway->batch_count; i++)
        td_http_run_start(gateway->batch[i]);
    gateway->batch_count = 0;
}

static void run_route(struct td_gateway *gateway, struct td_web_request *request, td_app *app, const char *path)
{
    const struct td_loops *loops = gateway->node->loops;
    request->run = (struct td_http_run){.request = {.method = request->method,
                                                    .path = td_slice_of(*path ? path : "/"),
                                                    .params = {request->route.params, request->route.param_count},
                                                    .headers = request->headers},
                                        .node = gateway->node,
                                        .app = app,
                                        .route = request->route.entry,
                                        .loop = loops->loop[gateway->turn++ % loops->count],
                                        .done = on_done};
    const struct td_handler_entry *route = request->route.entry;
    if (!td_web_check_site(request))
        return;
    td_web_read_login(request);
    if ((route->needs_login && !td_web_require_login(request, route->roles)) || !td_web_describe_visitor(request) ||
        !name_params(request) || !td_web_read_content(request))
        return;
    /* Like a request in a dialog, one with an encoded URL belongs to what has begun already. */
    if (gateway->state != TD_GATEWAY_OPEN &&
        !td_fields_find(request->run.request.query, TD_S(TD_APP_SESSION_PARAMETER))) {
        refuse_for_now(request, "the server is stopping");
        return;
    }
    if (gateway->referrals && td_refer(gateway->referrals, request))
        return;
    td_program_retain(td_app_program(app));
    gateway->running++;
    gateway->batch[gateway->batch_count++] = &request->run;
    if (gateway->batch_count == TD_GATEWAY_BATCH_LIMIT)
        start_batch(gateway);
}

static bool keeps_to_rate(const struct td_node *node, struct td_web_request *request)
{
    return !node->http_rate_limit || td_settings_trusts(&node->settings, &request->client) ||
           td_rate_limit_admits(node->http_rate_limit, &request->client, request->time) ||
           td_web_refuse(request, 429, &(td_field){TD_S("Retry-After"), TD_S("1")},
                         "too many requests from your address");
}

static void give_out(struct td_gateway *gateway, struct td_web_request *request, const struct target *target)
{
    request->gateway = gateway;
    request->time = request->time ? request->time : gateway->node->loops->loop[0]->wall;
    td_web_see_through_proxy(request);
    if (!keeps_to_rate(gateway->node, request))
        return;
    if (strcmp(target->app_name, TD_OWN_APP) == 0) {
        td_web_serve_own(request, target->rest);
        return;
    }
    td_app *app = td_registry_hold(gateway->node->registry, target->app_name);
    bool has_route = app && find_route(app, request->method, target, &request->route);
    /* A file is named as exactly as a route without names, so "/:id" does not hide the scripts of its own page. */
    bool may_be_file = app && takes_files(request->method) && (!has_route || request->route.param_count);
    if (may_be_file && td_web_has_file(app, target->rest))
        td_web_serve_file(request, app, target->rest);
    else if (has_route)
        run_route(gateway, request, app, target->rest);
    else
        refuse_target(request, app, target);
    td_registry_let_go(app);
}

void td_gateway_add(struct td_gateway *gateway, struct td_web_request *request)
{
    struct target target;
    pthread_mutex_lock(&gateway->mutex);
    if (gateway->state == TD_GATEWAY_CLOSED)
        refuse_for_now(request, "the server is starting or stopping");
    else if (request->body.length > TD_WEB_BODY_LIMIT)
        td_web_refuse(request, 413, NULL, "the body is larger than the limit of %d bytes", TD_WEB_BODY_LIMIT);
    else if (!read_target(request, &target))
        td_web_refuse(request, 400, NULL, "the path must begin with a slash, and be percent-encoded UTF-8");
    else
        give_out(gateway, request, &target);
    pthread_mutex_unlock(&gateway->mutex);
}

void td_gateway_flush(struct td_gateway *gateway)
{
    pthread_mutex_lock(&gateway->mutex);
    start_batch(gateway);
    pthread_mutex_unlock(&gateway->mutex);
}

void td_gateway_serve(struct td_gateway *gateway, struct td_web_request *request)
{
    td_gateway_add(gateway, request);
    td_gateway_flush(gateway);
}

void td_gateway_set_state(struct td_gateway *gateway, enum td_gateway_state state)
{
    pthread_mutex_lock(&gateway->mutex);
    start_batch(gateway);
    gateway->state = state;
    pthread_mutex_unlock(&gateway->mutex);
}
