/* The server's half of digest authentication: challenges, and the verdict on a request's credentials. Any thread. */
#ifndef TD_SERVICE_AUTHENTICATOR_H
#define TD_SERVICE_AUTHENTICATOR_H

#include "message/edits.h"
#include "service/users.h"
#include "session/settings.h"

struct td_authenticator;

struct td_authenticator_options {
    const struct td_settings *settings; /* with its secret; must outlive the authenticator */
    struct td_users *users;
    uint64_t now;        /* milliseconds since 1970 */
    uint64_t random;     /* differs from start to start, which makes earlier nonces stale */
    unsigned algorithms; /* a bit per td_digest_algorithm that is offered and accepted; 0 for all */
};

/* NULL without memory. */
struct td_authenticator *td_authenticator_create(const struct td_authenticator_options *options);
void td_authenticator_free(struct td_authenticator *authenticator);

struct td_verdict {
    unsigned status;    /* 0 if the request may pass; else what to answer */
    const char *reason; /* or NULL for the usual one */

    const struct td_user *user; /* who passed: a reference for td_user_release */

    /* With a refusal: a header, and its values, each followed by LF. */
    td_slice header;
    struct td_buffer values;
};

struct td_applicant {
    const struct td_packet *request;
    const struct td_address *source; /* of the client; a request that was bridged on its way here has none of its own */
    bool as_proxy;                   /* it is challenged with 407, not 401 */
    uint64_t now;                    /* milliseconds since 1970 */
};

/* The caller gives `verdict` zeroed, or with a buffer for `values`, and frees that. */
void td_authenticator_check(struct td_authenticator *authenticator, const struct td_applicant *applicant,
                            struct td_verdict *verdict);

struct td_password_applicant {
    td_slice user, password;
    const struct td_address *source;
    uint64_t now; /* milliseconds since 1970 */
};

struct td_password_verdict {
    const struct td_user *user; /* a reference; NULL unless the password is right */
    uint64_t delay;             /* milliseconds until it may be tried; 0 if it was */
};

/* For a password that came as it is. Wrong ones count together with those of SIP. */
struct td_password_verdict td_authenticator_check_password(struct td_authenticator *authenticator,
                                                           const struct td_password_applicant *applicant);

/* Removes every line of credentials for this realm: the next hop has no business with them. */
void td_credentials_remove(struct td_edits *edits, td_slice realm);

/* True if the address in this header is the user's. */
bool td_user_owns(td_slice user, const struct td_packet *request, enum td_header_id id);

#endif
