/* Keyed hashes, so that a sender can neither fill one bucket of a table nor forge a signature. Any thread. */
#ifndef TD_BASE_HASH_H
#define TD_BASE_HASH_H

#include "base/slice.h"

struct td_key {
    uint64_t words[2];
};

/* SipHash-1-3, for tables. */
uint64_t td_hash(const struct td_key *key, td_slice bytes);

/* The same over several parts, of which one must tell the lengths of the others. */
uint64_t td_hash_parts(const struct td_key *key, const td_slice *parts, size_t count);

/* SipHash-2-4 over several parts and their lengths, for signatures that can only be tried against the server. */
uint64_t td_sign(const struct td_key *key, const td_slice *parts, size_t count);

#endif
