/* Who may use the admin API: the holders of its two tokens, and the browsers that have logged in with one. Any thread.
 *
 * A login has two halves. The cookie cannot be read by a script, but a browser sends it to every port of the host, so
 * an app could see it. The proof stays in the storage of the UI's own origin and comes in a header, which no other
 * origin can set. Neither is of any use alone. */
#ifndef TD_HTTP_ADMIN_ACCESS_H
#define TD_HTTP_ADMIN_ACCESS_H

#include "http/exchange.h"

#include <openssl/sha.h>
#include <pthread.h>

enum {
    TD_ADMIN_LOGIN_LIMIT = 64,          /* of each role; one more ends the oldest */
    TD_ADMIN_LOGIN_SECONDS = 12 * 3600, /* how long one lasts */
    TD_OPERATOR_NAME_LIMIT = 64,        /* bytes */
};

enum td_admin_role { TD_READ_ONLY, TD_ADMINISTRATOR, TD_ADMIN_ROLE_COUNT };

struct td_caller {
    enum td_admin_role role;
    uint64_t login;                        /* its serial number; 0 for one who has sent a token */
    uint64_t expires;                      /* of the login, in milliseconds since 1970 */
    char name[TD_OPERATOR_NAME_LIMIT + 1]; /* as they give it; may be empty */
};

/* Only hashes are kept and compared, so the time taken tells nothing of a secret, nor of its length. */
struct td_secret {
    unsigned char hash[SHA256_DIGEST_LENGTH];
    bool is_set;
};

struct td_admin_login {
    struct td_caller caller;
    struct td_secret cookie, proof;
};

struct td_access {
    struct td_secret tokens[TD_ADMIN_ROLE_COUNT];

    pthread_mutex_t lock; /* for the rest */
    struct td_admin_login logins[TD_ADMIN_ROLE_COUNT * TD_ADMIN_LOGIN_LIMIT];
    uint64_t last_serial;
};

/* `read_token` may be absent. */
bool td_access_init(struct td_access *access, td_slice token, td_slice read_token, struct td_error *error);

/* Finds out who calls, for td_admin_caller; or responds, and returns false. */
bool td_access_identify(struct td_access *access, struct td_http_exchange *exchange);

/* False once the caller's login has ended. */
bool td_access_lasts(struct td_access *access, const struct td_caller *caller);

static inline const struct td_caller *td_admin_caller(const struct td_http_exchange *exchange)
{
    return exchange->note;
}

#endif
