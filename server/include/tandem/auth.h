/* Who sent a request. Users are named "user@domain". */
#ifndef TANDEM_AUTH_H
#define TANDEM_AUTH_H

#include "tandem/types.h"

typedef enum td_challenge {
    TD_CHALLENGE_DEFAULT, /* as a user agent for REGISTER, else as a proxy */
    TD_CHALLENGE_AS_UAS,  /* 401 */
    TD_CHALLENGE_AS_PROXY /* 407 */
} td_challenge;

/* Returns the user, whose credentials are taken off the request. Otherwise it answers the request, with a challenge or
 * 403, and returns absent; td_activity_error is set only if the call was a mistake. A request that an earlier app has
 * authenticated passes, and so does one that an app made, as the address in its From. */
TD_API td_slice td_authenticate(td_message *request, td_challenge as);

/* The user that the request was authenticated as; absent if it was not. */
TD_API td_slice td_request_user(td_message *request);

/* That user's roles; none if there is no user. NULL on failure only. */
TD_API const char *const *td_request_roles(td_message *request, size_t *count);
TD_API bool td_request_has_role(td_message *request, td_slice role);

/* True if the address of this URI is a user's. */
TD_API bool td_user_exists(td_activity *activity, td_slice uri);

typedef struct td_identity_result {
    unsigned status;  /* 0 if the signature holds; else what the request was answered with */
    td_slice address; /* the From address that it proves, as "user@domain" */
} td_identity_result;

/* Requires a signed Identity (RFC 4474), and answers a request without a good one. The activity waits, and the result
 * is filled in when `next` runs. NULL, and no wait, on failure. */
TD_API const td_identity_result *td_verify_identity(td_message *request, td_continuation *next, void *context);

#endif
