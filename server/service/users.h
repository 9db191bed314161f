/* The users who can log in: "user@domain", roles, and digest hashes in place of a password. Any thread may read;
 * changes wait for the store, so they are not for workers. */
#ifndef TD_SERVICE_USERS_H
#define TD_SERVICE_USERS_H

#include "message/digest.h"
#include "store/store.h"

#define TD_USERS_COLLECTION "users"

enum {
    TD_USER_NAME_LIMIT = 255, /* bytes, with the domain */
    TD_PASSWORD_LIMIT = 1024,
    TD_ROLE_LIMIT = 32,
    TD_ROLE_NAME_LIMIT = 64,
};

/* Phones give their user name in either form, and it is part of the hash. */
enum td_login_form { TD_LOGIN_BARE, TD_LOGIN_WITH_DOMAIN, TD_LOGIN_FORM_COUNT };

/* Constant and counted: a change makes a new one. */
struct td_user {
    const char *name;   /* as td_uri_print_aor gives it: unescaped, with the domain in lower case */
    const char *domain; /* also the realm */
    const char *const *roles;
    size_t role_count;
    struct td_digest_hash secrets[TD_LOGIN_FORM_COUNT][TD_DIGEST_ALGORITHM_COUNT];
};

struct td_users;

/* Loads the users that the store holds. */
struct td_users *td_users_create(struct td_store *store, const struct td_key *hash_key, struct td_error *error);
void td_users_free(struct td_users *users);

struct td_user_options {
    td_slice name;
    td_slice password; /* absent keeps an existing user's */
    const char *const *roles;
    size_t role_count;
};

/* Adds or replaces a user. A failure changes nothing. `created` may be NULL. */
bool td_users_put(struct td_users *users, const struct td_user_options *options, bool *created, struct td_error *error);

/* Fails with TD_NOT_FOUND if there is no such user. */
bool td_users_delete(struct td_users *users, td_slice name, struct td_error *error);

/* A reference, or NULL. The domain may be in any case. */
const struct td_user *td_users_find(struct td_users *users, td_slice name);
void td_user_retain(const struct td_user *user);
void td_user_release(const struct td_user *user);

bool td_user_has_role(const struct td_user *user, td_slice role);

/* True if the domain, in lower case, has a user. */
bool td_users_have_domain(struct td_users *users, td_slice domain);

size_t td_users_count(struct td_users *users);

/* Visits, in the order of their names, up to `limit` users whose names come after `after`, which may be absent. True if
 * more follow: the last name visited is then the next `after`. Waits for a change in progress, so not for workers. */
bool td_users_list(struct td_users *users, td_slice after, size_t limit,
                   void (*each)(void *context, const struct td_user *user), void *context);

/* In a cluster: makes a user what the store has, or every user if the name is absent. Waits for the store. */
bool td_users_refresh(struct td_users *users, td_slice name, struct td_error *error);

#endif
