/* The verifier of signed Identity headers (RFC 4474 §6), with the certificates that the operator has given it. Constant
 * once loaded, so any thread may use it. */
#ifndef TD_SERVICE_IDENTITY_H
#define TD_SERVICE_IDENTITY_H

#include "base/error.h"
#include "message/packet.h"

struct td_identity;

/* Reads FOLDER/authorities.pem, the CAs to trust, and the signers' certificates: FOLDER/HOST.pem for any Identity-Info
 * URL on that host, or FOLDER/HOST/NAME for one that ends in /NAME. */
struct td_identity *td_identity_load(const char *folder, struct td_error *error);

/* Accepts NULL. */
void td_identity_free(struct td_identity *identity);

struct td_identity_verdict {
    unsigned status; /* 0 if the From address is proven; else 403, 428, 436, 437 or 438 */
    const char *reason;
};

/* `identity` may be NULL, which knows no certificate. `now` is in milliseconds since 1970. */
struct td_identity_verdict td_identity_verify(const struct td_identity *identity, const struct td_packet *request,
                                              uint64_t now);

#endif
