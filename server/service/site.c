#include "service/site.h"

#include "transport/origins.h"
#include "transport/socket_address.h"

bool td_site_check_url(const char *url, struct td_error *error)
{
    struct td_arena arena = {0};
    const char **origins;
    bool is_url = (strncmp(url, "http://", 7) == 0 || strncmp(url, "https://", 8) == 0) &&
                  strlen(url) < TD_WEB_URL_LIMIT &&
                  td_origins_parse((const char *const[]){url, NULL}, &arena, &origins, error);
    td_arena_free(&arena);
    return is_url || td_fail(error, TD_INVALID,
                             "\"%s\" is no site: write http://HOST or https://HOST, with or without a port", url);
}

static td_slice find_header(td_slice lines, td_slice name)
{
    while (lines.length) {
        td_slice line = td_slice_cut(&lines, '\n');
        if (td_slice_equal_fold(td_slice_cut(&line, ':'), name))
            return line.length ? td_slice_trim(line) : TD_S("");
    }
    return (td_slice){0};
}

/* Cookies know no ports, so a page of any other server on this host could have the browser send ours. */
static bool is_our_page(const struct td_site *site, td_slice handshake, td_slice origin, td_slice login_site)
{
    if (site->origins && td_origins_allow(site->origins, origin))
        return true;
    bool is_secure = td_slice_starts_with(origin, TD_S("https://"));
    if (!is_secure && !td_slice_starts_with(origin, TD_S("http://")))
        return false;
    td_slice authority =
        td_slice_between(origin.data + strlen(is_secure ? "https://" : "http://"), origin.data + origin.length);
    td_slice host, socket_host;
    int port, socket_port;
    if (!td_host_port_parse(authority, &host, &port))
        return false;
    if (td_slice_equal_fold(authority, login_site))
        return true;
    td_slice asked = find_header(handshake, TD_S("Host"));
    port = port >= 0 ? port : is_secure ? 443 : 80;
    return asked.length && td_host_port_parse(asked, &socket_host, &socket_port) &&
           td_slice_equal_fold(host, socket_host) && port && port == (is_secure ? site->https_port : site->http_port);
}

const struct td_user *td_site_socket_user(const struct td_site *site, struct td_logins *logins, td_slice handshake,
                                          uint64_t now)
{
    char space[TD_LOGIN_SITE_LIMIT];
    struct td_buffer login_site = TD_BUFFER_ON(space);
    struct td_web_login login = td_logins_read(logins, find_header(handshake, TD_S("Cookie")), now, &login_site);
    td_slice origin = find_header(handshake, TD_S("Origin"));
    if (login.user && origin.data && !is_our_page(site, handshake, origin, td_buffer_slice(&login_site))) {
        td_user_release(login.user);
        login.user = NULL;
    }
    td_buffer_free(&login_site);
    return login.user;
}
