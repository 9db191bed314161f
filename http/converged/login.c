/* The server's own routes: logging in and out, and telling a page who it is. */
#include "base/percent.h"
#include "http/converged/gateway.h"
#include "http/exchange.h"
#include "service/media_ice.h"

#include <stdlib.h>

static td_slice field(td_fields fields, const char *name)
{
    const td_field *found = td_fields_find(fields, td_slice_of(name));
    return found ? found->value : (td_slice){0};
}

/* Only a path of this site: browsers read "//host" and "/\host" as another, and leave out tabs and line breaks. */
static td_slice read_next(td_fields fields)
{
    td_slice next = field(fields, "next");
    for (size_t i = 0; i < next.length; i++)
        if ((unsigned char)next.data[i] <= ' ' || (unsigned char)next.data[i] > '~' || next.data[i] == '\\')
            return TD_S(TD_ME_PATH);
    bool is_ours = td_slice_starts_with(next, TD_S("/")) && !td_slice_starts_with(next, TD_S("//"));
    return is_ours && next.length <= TD_NEXT_LENGTH_LIMIT ? next : TD_S(TD_ME_PATH);
}

static int find_listener(const struct td_web_request *request, enum td_transport transport)
{
    const struct td_listeners *listeners = request->gateway->node->settings.listeners;
    int index = td_listeners_pick(listeners, transport, &request->client, TD_ANY_LISTENER);
    for (unsigned i = 0; index < 0 && i < listeners->count; i++)
        if (listeners->listener[i].transport == transport)
            index = (int)i;
    return index;
}

/* The host is the page's own, since the browser sends the cookie to no other. */
static json_t *socket_url(const struct td_web_request *request)
{
    const struct td_listeners *listeners = request->gateway->node->settings.listeners;
    int index = request->is_secure ? -1 : find_listener(request, TD_WS);
    if (index < 0)
        index = find_listener(request, TD_WSS);
    if (index < 0)
        return json_null();
    const struct td_listener *listener = &listeners->listener[index];
    td_slice host = td_web_host(request);
    bool needs_brackets = memchr(host.data, ':', host.length) && host.data[0] != '[';
    struct td_buffer url = {0};
    td_buffer_printf(&url, needs_brackets ? "%s://[%.*s]:%u" : "%s://%.*s:%u",
                     listener->transport == TD_WSS ? "wss" : "ws", TD_SLICE_ARGS(host), listener->port);
    json_t *text = url.failed ? NULL : td_http_json_text(td_buffer_slice(&url));
    td_buffer_free(&url);
    return text;
}

static json_t *uri_of(const struct td_user *user)
{
    struct td_buffer uri = {0};
    td_buffer_add(&uri, TD_S("sip:"));
    for (const char *at = user->name; at < user->domain - 1; at++)
        if (strchr("!*'()&=+$,", *at)) /* RFC 3261 §25.1 allows these besides */
            td_buffer_add_byte(&uri, *at);
        else
            td_percent_encode((td_slice){at, 1}, &uri);
    td_buffer_printf(&uri, "@%s", user->domain);
    json_t *text = uri.failed ? NULL : td_http_json_text(td_buffer_slice(&uri));
    td_buffer_free(&uri);
    return text;
}

static void tell_who(struct td_web_request *request, const td_field *cookie)
{
    const struct td_user *user = request->login.user;
    json_t *roles = json_array();
    for (size_t i = 0; i < user->role_count; i++)
        json_array_append_new(roles, td_http_json_text(td_slice_of(user->roles[i])));
    json_t *me =
        json_pack("{s:o, s:o, s:o, s:o, s:o}", "user", td_http_json_text(td_slice_of(user->name)), "uri", uri_of(user),
                  "roles", roles, "websocket", socket_url(request), "ice_servers",
                  td_ice_servers_for(&request->gateway->node->settings, td_slice_of(user->name), request->time));
    char *text = me ? json_dumps(me, JSON_COMPACT) : NULL;
    if (text)
        td_web_respond(request, &(struct td_http_answer){.status = 200,
                                                         .headers = {cookie, cookie != NULL},
                                                         .content_type = "application/json",
                                                         .body = td_slice_of(text)});
    else
        td_web_refuse(request, 503, NULL, "out of memory");
    free(text);
    json_decref(me);
}

static void show_me(struct td_web_request *request)
{
    td_web_read_login(request);
    if (td_web_require_login(request, NULL))
        tell_who(request, NULL);
}

static void show_form(struct td_web_request *request)
{
    td_web_show_login_page(request, 200, &(struct td_login_page){.next = read_next(request->run.request.query)});
}

/* With no value it deletes the cookie. The line lives in the request's arena, and is absent without memory. */
static td_field login_cookie(struct td_web_request *request, td_slice value, uint32_t lifetime)
{
    struct td_buffer line = {0};
    td_cookie_print(&(td_field){TD_S(TD_LOGIN_COOKIE), value},
                    &(td_cookie_options){.max_age = lifetime, .path = TD_S("/")}, request->is_secure, &line);
    const char *copy = line.failed ? NULL : td_arena_copy(request->arena, td_buffer_slice(&line));
    td_buffer_free(&line);
    return (td_field){TD_S("Set-Cookie"), td_slice_of(copy)};
}

/* Origin has passed the cross-site check, and unlike Host no proxy changes it. */
static td_slice site_of(const struct td_web_request *request)
{
    td_slice origin = td_web_header(request, TD_S("Origin"));
    if (!origin.length)
        return td_web_header(request, TD_S("Host"));
    td_slice_cut(&origin, '/');
    td_slice_cut(&origin, '/');
    return origin;
}

static void admit(struct td_web_request *request, td_slice next)
{
    const struct td_node *node = request->gateway->node;
    uint32_t lifetime = node->site.login_lifetime ? node->site.login_lifetime : TD_DEFAULT_LOGIN_LIFETIME;
    request->login.id = td_loop_random(node->loops->loop[0]) | 1;
    request->login.expires = request->time + (uint64_t)lifetime * 1000;
    struct td_buffer text = {0};
    td_logins_print(node->logins, &request->login, site_of(request), &text);
    td_field cookie = text.failed ? (td_field){0} : login_cookie(request, td_buffer_slice(&text), lifetime);
    td_buffer_free(&text);
    if (!cookie.value.data) {
        td_web_refuse(request, 503, NULL, "out of memory");
    } else if (next.data) {
        struct td_buffer location = {0};
        td_buffer_add(&location, next);
        td_web_redirect(request, 303, &location, &cookie);
    } else {
        tell_who(request, &cookie);
    }
}

static void log_in_by_form(struct td_web_request *request, td_fields form)
{
    struct td_login_page page = {.user = field(form, "user"), .next = read_next(form)};
    uint64_t delay = td_web_try_password(request, td_slice_trim(page.user), field(form, "password"));
    page.complaint =
        delay ? "Too many wrong passwords. Try again in half a minute." : "The user or the password is wrong.";
    if (request->login.user)
        admit(request, page.next);
    else
        td_web_show_login_page(request, delay ? 429 : 401, &page);
}

static void log_in(struct td_web_request *request)
{
    const td_http_request *seen = &request->run.request;
    if (seen->form.items) {
        log_in_by_form(request, seen->form);
        return;
    }
    td_slice user, password;
    json_t *body = seen->json.data ? json_loadb(seen->json.data, seen->json.length, 0, NULL) : NULL;
    bool is_complete = body && json_unpack(body, "{s:s%, s:s% !}", "user", &user.data, &user.length, "password",
                                           &password.data, &password.length) == 0;
    uint64_t delay = is_complete ? td_web_try_password(request, user, password) : 0;
    json_decref(body);
    if (!is_complete)
        td_web_refuse(request, 400, NULL,
                      "send a form, or a JSON object with just the strings \"user\" and \"password\"");
    else if (delay)
        td_web_put_off(request, delay);
    else if (!request->login.user)
        td_web_challenge(request, "the user or the password is wrong");
    else
        admit(request, (td_slice){0});
}

static void say_goodbye(struct td_web_request *request)
{
    td_field cookie = login_cookie(request, (td_slice){0}, 0);
    struct td_buffer location = {0};
    if (!cookie.value.data) {
        td_web_refuse(request, 503, NULL, "out of memory");
    } else if (request->run.request.form.items) {
        td_buffer_add(&location, TD_S(TD_LOGIN_PATH "?next="));
        td_percent_encode(read_next(request->run.request.form), &location);
        td_web_redirect(request, 303, &location, &cookie);
    } else {
        td_web_respond(request, &(struct td_http_answer){.status = 204, .headers = {&cookie, 1}, .body = TD_S("")});
    }
}

struct logout {
    struct td_batch batch;
    struct td_web_request *request;
};

static void on_logout_stored(struct td_batch *batch, const struct td_error *error)
{
    struct td_web_request *request = TD_OWNER(batch, struct logout, batch)->request;
    struct td_error cause = error ? *error : (struct td_error){0};
    td_batch_free(batch);
    if (error)
        td_web_refuse(request, 503, NULL, "the logout could not be stored, and holds only until a restart: %s",
                      cause.message);
    else
        say_goodbye(request);
}

static void log_out(struct td_web_request *request)
{
    struct td_logins *logins = request->gateway->node->logins;
    request->login = td_logins_read(logins, td_web_header(request, TD_S("Cookie")), request->time, NULL);
    struct logout *logout = td_arena_allocate(request->arena, sizeof *logout);
    if (!logout) {
        td_web_refuse(request, 503, NULL, "out of memory");
    } else if (request->login.user) {
        logout->request = request;
        td_logins_end(logins, &request->login, request->time, &logout->batch, on_logout_stored);
    } else {
        say_goodbye(request);
    }
}

void td_web_serve_own(struct td_web_request *request, const char *path)
{
    static const struct {
        const char *path, *methods;
        void (*get)(struct td_web_request *request), (*post)(struct td_web_request *request);
    } routes[] = {
        {"/login", "GET, HEAD, POST", show_form, log_in},
        {"/logout", "POST", NULL, log_out},
        {"/me", "GET, HEAD", show_me, NULL},
    };
    for (size_t i = 0; i < TD_COUNT(routes); i++) {
        if (strcmp(path, routes[i].path) != 0)
            continue;
        void (*serve)(struct td_web_request *) = td_web_only_reads(request) ? routes[i].get : NULL;
        if (td_slice_equal(request->method, TD_S("POST")))
            serve = routes[i].post;
        if (!serve)
            td_web_refuse_method(request, routes[i].methods);
        else if (td_web_check_site(request) && td_web_read_content(request))
            serve(request);
        return;
    }
    td_web_refuse(request, 404, NULL, "there is no such route; the server's own are login, logout and me");
}
