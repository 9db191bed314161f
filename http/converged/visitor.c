/* Who sends a request: its address, its cookies and its login. */
#include "base/base64.h"
#include "base/cookie.h"
#include "base/percent.h"
#include "base/text.h"
#include "http/converged/gateway.h"
#include "http/escapes.h"
#include "service/authenticator.h"
#include "transport/socket_address.h"

#include <openssl/crypto.h>

/* Of a list to which each proxy adds, the last item. */
static td_slice last_item(const struct td_web_request *request, td_slice name)
{
    td_slice item = {0};
    for (size_t i = 0; i < request->headers.count; i++)
        if (td_slice_equal_fold(request->headers.items[i].name, name))
            for (td_slice rest = request->headers.items[i].value; rest.length;)
                item = td_slice_trim(td_slice_cut(&rest, ','));
    return item;
}

void td_web_see_through_proxy(struct td_web_request *request)
{
    if (!td_settings_trusts(&request->gateway->node->settings, &request->client))
        return;
    struct td_address client;
    td_slice address = last_item(request, TD_S("X-Forwarded-For"));
    if (address.length && td_address_parse(address, 0, &client))
        request->client = client;
    request->is_secure |= td_slice_equal_fold(last_item(request, TD_S("X-Forwarded-Proto")), TD_S("https"));
}

td_slice td_web_host(const struct td_web_request *request)
{
    td_slice authority = td_web_header(request, TD_S("Host")), host;
    int port;
    return authority.length && td_host_port_parse(authority, &host, &port) ? host : TD_S("localhost");
}

uint64_t td_web_try_password(struct td_web_request *request, td_slice name, td_slice password)
{
    const struct td_node *node = request->gateway->node;
    char space[TD_USER_NAME_LIMIT];
    struct td_buffer whole = TD_BUFFER_ON(space);
    td_buffer_add(&whole, name);
    if (!name.length || !memchr(name.data, '@', name.length)) {
        td_buffer_add_byte(&whole, '@');
        td_buffer_add(&whole,
                      node->settings.domain_count ? td_slice_of(node->settings.domains[0]) : td_web_host(request));
    }
    struct td_password_verdict verdict = td_authenticator_check_password(
        node->authenticator,
        &(struct td_password_applicant){td_buffer_slice(&whole), password, &request->client, request->time});
    td_buffer_free(&whole);
    td_user_release(request->login.user);
    request->login = (struct td_web_login){.user = verdict.user};
    return (verdict.delay + 999) / 1000;
}

/* RFC 7617. Its base 64 is the plain kind, with padding. */
static void try_basic(struct td_web_request *request, td_slice encoded)
{
    struct td_buffer safe = {0}, plain = {0};
    while (td_slice_ends_with_fold(encoded, TD_S("=")))
        encoded.length--;
    for (size_t i = 0; i < encoded.length; i++)
        td_buffer_add_byte(&safe, (char)(encoded.data[i] == '+'   ? '-'
                                         : encoded.data[i] == '/' ? '_'
                                                                  : encoded.data[i]));
    if (td_base64_decode(td_buffer_slice(&safe), &plain) && plain.length) {
        td_slice password = td_buffer_slice(&plain), name = td_slice_cut(&password, ':');
        request->login_delay = td_web_try_password(request, name, password);
        OPENSSL_cleanse(plain.data, plain.length);
    }
    td_buffer_free(&safe);
    td_buffer_free(&plain);
}

void td_web_read_login(struct td_web_request *request)
{
    td_slice credentials = td_web_header(request, TD_S("Authorization")),
             cookies = td_web_header(request, TD_S("Cookie"));
    if (td_slice_starts_with_fold(credentials, TD_S("Basic ")))
        try_basic(request, td_slice_trim((td_slice){credentials.data + 6, credentials.length - 6}));
    else if (cookies.length)
        request->login = td_logins_read(request->gateway->node->logins, cookies, request->time, NULL);
}

static bool wants_page(const struct td_web_request *request)
{
    td_slice types = td_web_header(request, TD_S("Accept"));
    return td_web_only_reads(request) && td_slice_starts_with(types, TD_S("text/html"));
}

static bool send_to_login_page(struct td_web_request *request)
{
    struct td_buffer location = {0};
    td_buffer_add(&location, TD_S(TD_LOGIN_PATH "?next="));
    td_percent_encode(request->path, &location);
    td_percent_encode(request->query.length ? TD_S("?") : TD_S(""), &location);
    td_percent_encode(request->query, &location);
    td_web_redirect(request, 303, &location, NULL);
    return false;
}

bool td_web_put_off(struct td_web_request *request, uint64_t seconds)
{
    char space[24];
    struct td_buffer text = TD_BUFFER_ON(space);
    td_buffer_add_number(&text, seconds);
    return td_web_refuse(request, 429, &(td_field){TD_S("Retry-After"), td_slice_of(td_buffer_text(&text))},
                         "too many wrong passwords; try again in %s seconds", space);
}

/* A browser would answer a Basic challenge with a dialog, and then keep the password past any logout. */
bool td_web_challenge(struct td_web_request *request, const char *cause)
{
    bool is_browser = td_slice_starts_with(td_web_header(request, TD_S("User-Agent")), TD_S("Mozilla/"));
    td_field header = {TD_S("WWW-Authenticate"), is_browser ? TD_S("Cookie realm=\"Tandem\"")
                                                            : TD_S("Basic realm=\"Tandem\", charset=\"UTF-8\"")};
    return td_web_refuse(request, 401, &header, "%s", cause);
}

bool td_web_require_login(struct td_web_request *request, const char *const *roles)
{
    if (request->login_delay)
        return td_web_put_off(request, request->login_delay);
    if (!request->login.user && wants_page(request))
        return send_to_login_page(request);
    if (!request->login.user)
        return td_web_challenge(request,
                                "log in at " TD_LOGIN_PATH ", or send a user and password by Basic authentication");
    if (!roles)
        return true;
    for (const char *const *role = roles; *role; role++)
        if (strcmp(*role, "*") == 0 || td_user_has_role(request->login.user, td_slice_of(*role)))
            return true;
    return td_web_refuse(request, 403, NULL, "%s has none of the roles that this needs", request->login.user->name);
}

/* A cookie that another server on this host has set need not be percent-encoded, or text at all. */
static bool read_cookies(struct td_web_request *request, td_slice header)
{
    size_t count = 0;
    for (td_slice rest = header, name, value; td_cookie_next(&rest, &name, &value);)
        count++;
    td_field *items = td_arena_allocate(request->arena, (count + 1) * sizeof *items);
    td_fields *cookies = &request->run.request.cookies;
    cookies->items = items;
    for (td_slice name, value; items && td_cookie_next(&header, &name, &value);) {
        if (td_slice_starts_with(name, TD_S(TD_OWN_COOKIE_PREFIX)) || !td_text_is_utf8(name) || !td_text_is_utf8(value))
            continue;
        const char *plain = td_percent_decode(request->arena, value, TD_ESCAPED_AS_PATH);
        items[cookies->count++] = (td_field){name, plain ? td_slice_of(plain) : value};
    }
    return items != NULL;
}

bool td_web_describe_visitor(struct td_web_request *request)
{
    td_http_request *seen = &request->run.request;
    const struct td_user *user = request->login.user;
    td_slice cookies = td_web_header(request, TD_S("Cookie"));
    struct td_buffer client = TD_BUFFER_ON(request->client_text);
    td_address_print_ip(&request->client, &client);
    seen->client = td_slice_of(td_buffer_text(&client));
    seen->is_secure = request->is_secure;
    seen->user = td_slice_of(user ? user->name : NULL);
    const char **roles = td_arena_allocate(request->arena, ((user ? user->role_count : 0) + 1) * sizeof *roles);
    for (size_t i = 0; roles && user && i < user->role_count; i++)
        roles[i] = user->roles[i];
    seen->roles = roles;
    request->run.login = request->login;
    request->run.session_cookie = td_cookie_find(cookies, TD_S(TD_SESSION_COOKIE));
    return (roles && (!cookies.length || read_cookies(request, cookies))) ||
           td_web_refuse(request, 503, NULL, "out of memory");
}
