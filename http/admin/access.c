#include "http/admin/access.h"

#include "base/base64.h"
#include "base/clock.h"
#include "base/cookie.h"
#include "http/admin/forms.h"

#include <openssl/crypto.h>
#include <openssl/rand.h>

#define PROOF_HEADER "Tandem-Proof"
#define NAME_HEADER "Tandem-Operator"

enum { SECRET_BYTES = 32, SECRET_SIZE = 2 * SECRET_BYTES, COOKIE_NAME_SIZE = 32 };

static struct td_secret secret_of(td_slice text)
{
    struct td_secret secret = {0};
    secret.is_set = text.length && SHA256((const unsigned char *)text.data, text.length, secret.hash);
    return secret;
}

static bool is_same(const struct td_secret *one, const struct td_secret *other)
{
    return one->is_set && other->is_set && CRYPTO_memcmp(one->hash, other->hash, sizeof one->hash) == 0;
}

bool td_access_init(struct td_access *access, td_slice token, td_slice read_token, struct td_error *error)
{
    *access =
        (struct td_access){.tokens = {[TD_READ_ONLY] = secret_of(read_token), [TD_ADMINISTRATOR] = secret_of(token)},
                           .lock = PTHREAD_MUTEX_INITIALIZER};
    if (td_slice_equal(token, read_token))
        return td_fail(error, TD_INVALID, "the read-only token must not be the admin token");
    return access->tokens[TD_ADMINISTRATOR].is_set || td_fail_memory(error);
}

static bool challenge(struct td_http_exchange *exchange, const char *cause)
{
    td_http_add_header(exchange, "WWW-Authenticate", "Bearer realm=\"tandem\"");
    return td_http_refuse(exchange, 401, "%s; it is TANDEM_ADMIN_TOKEN, or in admin-token in the data folder", cause);
}

static bool read_name(struct td_http_exchange *exchange, struct td_caller *caller)
{
    const char *name = td_http_unescape(exchange, td_slice_of(td_http_header(exchange, NAME_HEADER)));
    if (!name || strlen(name) > TD_OPERATOR_NAME_LIMIT)
        return td_http_refuse(exchange, 400, NAME_HEADER " must be up to %d bytes of UTF-8, percent-encoded",
                              TD_OPERATOR_NAME_LIMIT);
    memcpy(caller->name, name, strlen(name) + 1);
    return true;
}

static bool identify_by_token(const struct td_access *access, struct td_http_exchange *exchange, td_slice token,
                              struct td_caller *caller)
{
    struct td_secret given = secret_of(token);
    for (enum td_admin_role role = 0; role < TD_ADMIN_ROLE_COUNT; role++) {
        if (is_same(&given, &access->tokens[role])) {
            *caller = (struct td_caller){.role = role};
            return read_name(exchange, caller);
        }
    }
    return challenge(exchange, "the token is wrong");
}

/* Cookies know no ports, so the name has the one that the browser sees, for servers that share a host. */
static td_slice name_cookie(const struct td_http_exchange *exchange, char name[COOKIE_NAME_SIZE])
{
    const char *host = td_http_header(exchange, "Host"), *colon = host ? strrchr(host, ':') : NULL;
    uint64_t port;
    if (!colon || !td_slice_to_number(td_slice_of(colon + 1), UINT16_MAX, &port))
        port = exchange->is_secure ? 443 : 80;
    snprintf(name, COOKIE_NAME_SIZE, "tandem-admin-%u", (unsigned)port);
    return td_slice_of(name);
}

/* A page on another port can add a cookie of the same name, which must not hide ours. */
static bool has_cookie(const struct td_http_exchange *exchange, const struct td_secret *wanted)
{
    char space[COOKIE_NAME_SIZE];
    td_slice ours = name_cookie(exchange, space), rest = td_slice_of(td_http_header(exchange, "Cookie"));
    for (td_slice name, value; td_cookie_next(&rest, &name, &value);) {
        struct td_secret given = secret_of(td_slice_equal(name, ours) ? value : TD_S(""));
        if (is_same(&given, wanted))
            return true;
    }
    return false;
}

/* The browser's own verdict also holds behind a proxy that changes Host. */
static bool is_from_our_page(const struct td_http_exchange *exchange)
{
    const char *verdict = td_http_header(exchange, "Sec-Fetch-Site"), *origin = td_http_header(exchange, "Origin");
    if (verdict || !origin)
        return !verdict || strcmp(verdict, "same-origin") == 0;
    const char *slashes = strstr(origin, "://");
    return slashes && td_slice_equal_fold(td_slice_of(slashes + 3), td_slice_of(td_http_header(exchange, "Host")));
}

static bool identify_by_login(struct td_access *access, struct td_http_exchange *exchange, td_slice proof,
                              struct td_caller *caller)
{
    if (!is_from_our_page(exchange))
        return td_http_refuse(exchange, 403, "only the pages of the admin address can use its login");
    struct td_secret given = secret_of(proof);
    struct td_admin_login login = {0};
    pthread_mutex_lock(&access->lock);
    for (size_t i = 0; i < TD_COUNT(access->logins); i++)
        if (is_same(&given, &access->logins[i].proof))
            login = access->logins[i];
    pthread_mutex_unlock(&access->lock);
    *caller = login.caller;
    return (td_wall_time() < caller->expires && has_cookie(exchange, &login.cookie)) ||
           challenge(exchange, "the login has ended, so log in again with the token");
}

bool td_access_identify(struct td_access *access, struct td_http_exchange *exchange)
{
    struct td_caller *caller = exchange->note = td_arena_allocate(&exchange->arena, sizeof *caller);
    if (!caller)
        return td_http_refuse(exchange, 503, "out of memory");
    td_slice rest = td_slice_of(td_http_header(exchange, "Authorization"));
    if (rest.length && td_slice_equal_fold(td_slice_cut(&rest, ' '), TD_S("Bearer")))
        return identify_by_token(access, exchange, td_slice_trim(rest), caller);
    const char *proof = td_http_header(exchange, PROOF_HEADER);
    return proof ? identify_by_login(access, exchange, td_slice_of(proof), caller)
                 : challenge(exchange, "send the token as \"Authorization: Bearer TOKEN\"");
}

/* With the lock. */
static struct td_admin_login *find_login(struct td_access *access, uint64_t serial)
{
    for (size_t i = 0; serial && i < TD_COUNT(access->logins); i++)
        if (access->logins[i].caller.login == serial)
            return &access->logins[i];
    return NULL;
}

bool td_access_lasts(struct td_access *access, const struct td_caller *caller)
{
    pthread_mutex_lock(&access->lock);
    bool lasts = !caller->login || (find_login(access, caller->login) && td_wall_time() < caller->expires);
    pthread_mutex_unlock(&access->lock);
    return lasts;
}

/* Each role has places of its own, so that readers cannot push administrators out. */
static void add_login(struct td_access *access, struct td_admin_login *login)
{
    struct td_admin_login *places = &access->logins[(size_t)login->caller.role * TD_ADMIN_LOGIN_LIMIT],
                          *oldest = places;
    pthread_mutex_lock(&access->lock);
    for (size_t i = 1; i < TD_ADMIN_LOGIN_LIMIT; i++)
        if (places[i].caller.login < oldest->caller.login)
            oldest = &places[i];
    login->caller.login = ++access->last_serial;
    *oldest = *login;
    pthread_mutex_unlock(&access->lock);
}

static struct td_secret draw_secret(char text[SECRET_SIZE])
{
    unsigned char bytes[SECRET_BYTES];
    struct td_buffer out = {.data = text, .capacity = SECRET_SIZE};
    if (RAND_bytes(bytes, sizeof bytes) == 1)
        td_base64_encode((td_slice){(const char *)bytes, sizeof bytes}, &out);
    text[out.length] = '\0';
    return secret_of(td_slice_of(text));
}

static void set_cookie(struct td_http_exchange *exchange, const char *value, unsigned seconds)
{
    char name[COOKIE_NAME_SIZE], header[COOKIE_NAME_SIZE + SECRET_SIZE + 96];
    snprintf(header, sizeof header, "%s=%s; Path=/api/v1; Max-Age=%u; HttpOnly; SameSite=Strict%s",
             name_cookie(exchange, name).data, value, seconds, exchange->is_secure ? "; Secure" : "");
    td_http_add_header(exchange, "Set-Cookie", header);
}

static json_t *describe(const struct td_caller *caller, const char *proof)
{
    return json_pack("{s:s, s:s?, s:o, s:s*}", "role", caller->role == TD_ADMINISTRATOR ? "admin" : "read-only",
                     "operator", caller->name[0] ? caller->name : NULL, "expires",
                     caller->login ? td_report_time(caller->expires) : json_null(), "proof", proof);
}

void td_admin_post_login(void *context, struct td_http_exchange *exchange)
{
    struct td_admin_login login = {.caller = *td_admin_caller(exchange)};
    if (login.caller.login) {
        td_http_refuse(exchange, 403, "a login cannot make another; send the token");
        return;
    }
    char cookie[SECRET_SIZE], proof[SECRET_SIZE];
    login.cookie = draw_secret(cookie);
    login.proof = draw_secret(proof);
    if (!login.cookie.is_set || !login.proof.is_set) {
        td_http_refuse(exchange, 503, "the system gives no random bytes");
        return;
    }
    login.caller.expires = td_wall_time() + TD_ADMIN_LOGIN_SECONDS * UINT64_C(1000);
    add_login(&((struct td_admin *)context)->access, &login);
    set_cookie(exchange, cookie, TD_ADMIN_LOGIN_SECONDS);
    td_http_respond_json(exchange, 201, describe(&login.caller, proof));
}

void td_admin_get_login(void *context, struct td_http_exchange *exchange)
{
    (void)context;
    td_http_respond_json(exchange, 200, describe(td_admin_caller(exchange), NULL));
}

void td_admin_delete_login(void *context, struct td_http_exchange *exchange)
{
    struct td_access *access = &((struct td_admin *)context)->access;
    pthread_mutex_lock(&access->lock);
    struct td_admin_login *login = find_login(access, td_admin_caller(exchange)->login);
    if (login)
        *login = (struct td_admin_login){0};
    pthread_mutex_unlock(&access->lock);
    set_cookie(exchange, "", 0);
    td_http_respond(exchange, 204, NULL, TD_S(""));
}
