/* Digest authentication (RFC 3261 §22, RFC 7616, RFC 8760): reading its headers, computing responses, and answering
 * challenges as a client. Any thread. */
#ifndef TD_MESSAGE_DIGEST_H
#define TD_MESSAGE_DIGEST_H

#include "base/arena.h"
#include "message/packet.h"

/* From the weakest to the strongest. */
enum td_digest_algorithm { TD_MD5, TD_SHA_256, TD_SHA_512_256, TD_DIGEST_ALGORITHM_COUNT };

enum { TD_DIGEST_SIZE_LIMIT = 32, TD_DIGEST_REALM_LIMIT = 8 }; /* bytes of a hash; realms answered at once */

struct td_digest_hash {
    uint8_t size;
    uint8_t bytes[TD_DIGEST_SIZE_LIMIT];
};

/* A challenge or credentials. Values are unquoted; one that was not given is absent. */
struct td_digest {
    enum td_digest_algorithm algorithm;
    bool is_session; /* the algorithm's "-sess" form */
    bool is_stale;
    td_slice realm, nonce, opaque, qop;
    td_slice username, uri, response, cnonce, nonce_count;
};

/* "MD5", "SHA-256" or "SHA-512-256", and the bytes of its hashes. */
td_slice td_digest_algorithm_name(enum td_digest_algorithm algorithm);
size_t td_digest_size(enum td_digest_algorithm algorithm);

/* Reads a header's value. The slices point into it, or into the arena where escapes had to be taken out. False for
 * another scheme, an unknown algorithm, a repeated parameter, or no realm or nonce. */
bool td_digest_parse(td_slice value, struct td_arena *arena, struct td_digest *digest);

/* H(username:realm:password), which is all that a server needs to keep. */
bool td_digest_secret(enum td_digest_algorithm algorithm, td_slice username, td_slice realm, td_slice password,
                      struct td_digest_hash *secret);

struct td_digest_text {
    char digits[2 * TD_DIGEST_SIZE_LIMIT];
};

/* The `response` that this secret gives for the request, written into `text`; absent without memory. */
td_slice td_digest_respond(const struct td_digest *credentials, const struct td_digest_hash *secret,
                           const struct td_packet *request, struct td_digest_text *text);

/* True if the credentials' `response` is the one that this secret gives for the request. Takes constant time. */
bool td_digest_verify(const struct td_digest *credentials, const struct td_digest_hash *secret,
                      const struct td_packet *request);

struct td_digest_client {
    td_slice username, password;
    uint64_t random; /* for the cnonce */
};

/* Appends the Authorization and Proxy-Authorization lines, each with its CRLF, for the next try of a request that got
 * this 401 or 407. They replace all such lines of `request`, which is the try that failed: its answers to other realms
 * are among them. Of each realm's challenges the strongest is answered. False if none can be answered, or if a realm
 * has refused our answer without calling its nonce stale. */
bool td_digest_answer(const struct td_packet *response, const struct td_packet *request,
                      const struct td_digest_client *client, struct td_buffer *lines);

#endif
