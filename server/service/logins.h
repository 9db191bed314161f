/* Logins on the web. A login is a signed cookie, so making one stores nothing, and it holds after a restart and on
 * every node that shares the store. The signature covers the user's password, so a new password ends them all. Only
 * logouts are stored. Any thread. */
#ifndef TD_SERVICE_LOGINS_H
#define TD_SERVICE_LOGINS_H

#include "service/users.h"

#define TD_LOGIN_COOKIE "tandem-login"
#define TD_LOGOUTS_COLLECTION "logouts"

enum {
    TD_DEFAULT_LOGIN_LIFETIME = 7 * 24 * 3600, /* seconds */
    TD_LOGIN_SITE_LIMIT = 262,                 /* bytes of a host and port */
    TD_LOGOUT_LIMIT = 64, /* per user; past it the oldest goes, and with it every login of the user's that is older */
};

struct td_web_login {
    const struct td_user *user; /* a reference; NULL for no login */
    uint64_t id;                /* 0 if a password came with the request */
    uint64_t expires;           /* milliseconds since 1970 */
};

struct td_logins;

/* Loads the logouts that the store holds. What it is given must outlive it. */
struct td_logins *td_logins_create(struct td_store *store, struct td_users *users, const struct td_key *secret,
                                   struct td_error *error);
void td_logins_free(struct td_logins *logins);

/* Appends the cookie's value. `site` is the host and port of the page on which the user has logged in. */
void td_logins_print(const struct td_logins *logins, const struct td_web_login *login, td_slice site,
                     struct td_buffer *out);

/* The login in a Cookie header, if that has one which holds. Appends its site, unless `site` is NULL. */
struct td_web_login td_logins_read(struct td_logins *logins, td_slice cookies, uint64_t now, struct td_buffer *site);

/* False once it has expired or was ended, or anything about its user has changed. */
bool td_logins_still_hold(struct td_logins *logins, const struct td_web_login *login, uint64_t now);

/* Ends a login at once, and commits that as td_store_commit does without a loop. The batch must be empty. */
void td_logins_end(struct td_logins *logins, const struct td_web_login *login, uint64_t now, struct td_batch *batch,
                   td_batch_done *done);

/* Takes in what other nodes have stored of a user's logouts, or of all if the user is absent. It waits for the store.
 */
bool td_logins_refresh(struct td_logins *logins, td_slice user, struct td_error *error);

#endif
