#include "service/media_ice.h"

#include "transport/socket_address.h"

#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>

struct ice_server {
    td_slice scheme, place, username, password;
    bool is_turn;
};

static struct ice_server split(const char *value)
{
    struct ice_server server = {.place = td_slice_of(value)};
    server.scheme = td_slice_cut(&server.place, ':');
    server.is_turn = td_slice_starts_with(server.scheme, TD_S("turn"));
    const char *at = server.place.data ? strrchr(server.place.data, '@') : NULL;
    if (at) {
        server.password = td_slice_between(server.place.data, at);
        server.username = td_slice_cut(&server.password, ':');
        server.place = td_slice_of(at + 1);
    }
    return server;
}

static bool is_sound(const struct ice_server *server)
{
    static const char *const schemes[] = {"stun", "stuns", "turn", "turns"};
    bool is_known = false;
    for (size_t i = 0; i < TD_COUNT(schemes); i++)
        is_known |= td_slice_equal(server->scheme, td_slice_of(schemes[i]));
    td_slice query = server->place, place = td_slice_cut(&query, '?'), host;
    int port;
    if (!is_known || !place.length || !td_host_port_parse(place, &host, &port) || !port || strchr(place.data, '/'))
        return false;
    if (!server->is_turn)
        return !query.data && !server->username.data;
    return (!query.data || td_slice_equal(query, TD_S("transport=udp")) ||
            td_slice_equal(query, TD_S("transport=tcp"))) &&
           (!server->username.data || (server->username.length && server->password.length));
}

bool td_ice_server_check(const char *value, struct td_error *error)
{
    struct ice_server server = split(value);
    bool is_printable = true;
    for (const char *letter = value; *letter; letter++)
        is_printable &= *letter > ' ' && *letter <= '~';
    /* The value is not repeated, since it may hold a password. */
    return (is_printable && is_sound(&server)) ||
           td_fail(
               error, TD_INVALID,
               "write stun:HOST[:PORT] or turn:[USER:PASSWORD@]HOST[:PORT][?transport=udp|tcp], or stuns: or turns:");
}

bool td_ice_servers_check(const struct td_settings *settings, struct td_error *error)
{
    for (const char *const *value = settings->ice_servers; value && *value; value++) {
        struct ice_server server = split(*value);
        if (server.is_turn && !server.username.data && !settings->turn_secret)
            return td_fail(error, TD_INVALID, "--ice-server %s needs USER:PASSWORD@ before its host, or --turn-secret",
                           *value);
    }
    return true;
}

/* As in "A REST API For Access To TURN Services" (draft-uberti-behave-turn-rest-00, §2.2). */
static json_t *with_timed_credentials(json_t *url, const char *secret, td_slice user, uint64_t wall)
{
    struct td_buffer name = {0};
    td_buffer_add_number(&name, wall / 1000 + TD_TURN_CREDENTIAL_LIFE);
    td_buffer_printf(&name, ":%.*s", TD_SLICE_ARGS(user));
    unsigned char signature[SHA_DIGEST_LENGTH], password[2 * SHA_DIGEST_LENGTH];
    json_t *server = NULL;
    if (!name.failed &&
        HMAC(EVP_sha1(), secret, (int)strlen(secret), (unsigned char *)name.data, name.length, signature, NULL)) {
        EVP_EncodeBlock(password, signature, sizeof signature);
        server = json_pack("{sOss%ss}", "urls", url, "username", name.data, name.length, "credential", password);
    }
    td_buffer_free(&name);
    return server;
}

static json_t *describe(const struct ice_server *server, const char *secret, td_slice user, uint64_t wall)
{
    json_t *url = json_sprintf("%.*s:%.*s", TD_SLICE_ARGS(server->scheme), TD_SLICE_ARGS(server->place)), *described;
    if (server->username.data)
        described = json_pack("{sOss%ss%}", "urls", url, "username", server->username.data, server->username.length,
                              "credential", server->password.data, server->password.length);
    else if (server->is_turn && secret)
        described = with_timed_credentials(url, secret, user, wall);
    else
        described = json_pack("{sO}", "urls", url);
    json_decref(url);
    return described;
}

json_t *td_ice_servers_for(const struct td_settings *settings, td_slice user, uint64_t wall)
{
    json_t *list = json_array();
    for (const char *const *value = settings->ice_servers; list && value && *value; value++) {
        struct ice_server server = split(*value);
        if ((user.length || !server.is_turn) &&
            json_array_append_new(list, describe(&server, settings->turn_secret, user, wall)) != 0) {
            json_decref(list);
            return NULL;
        }
    }
    return list;
}
