/* SipHash (Aumasson and Bernstein, 2012). OpenSSL has it too, but behind a context that costs more than the hash. */
#include "base/hash.h"

#include <endian.h>

struct state {
    uint64_t v0, v1, v2, v3;
};

static inline uint64_t rotate(uint64_t word, unsigned bits)
{
    return word << bits | word >> (64 - bits);
}

static inline void mix(struct state *state, unsigned rounds)
{
#pragma GCC unroll 4
    while (rounds--) {
        state->v0 += state->v1;
        state->v2 += state->v3;
        state->v1 = rotate(state->v1, 13) ^ state->v0;
        state->v3 = rotate(state->v3, 16) ^ state->v2;
        state->v2 += state->v1;
        state->v0 = rotate(state->v0, 32) + state->v3;
        state->v1 = rotate(state->v1, 17) ^ state->v2;
        state->v3 = rotate(state->v3, 21) ^ state->v0;
        state->v2 = rotate(state->v2, 32);
    }
}

static inline struct state begin(const struct td_key *key)
{
    return (struct state){key->words[0] ^ 0x736f6d6570736575, key->words[1] ^ 0x646f72616e646f6d,
                          key->words[0] ^ 0x6c7967656e657261, key->words[1] ^ 0x7465646279746573};
}

static inline void absorb_word(struct state *state, uint64_t word, unsigned rounds)
{
    state->v3 ^= word;
    mix(state, rounds);
    state->v0 ^= word;
}

static inline uint64_t word_at(const char *bytes)
{
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
    return le64toh(word);
}

static inline __attribute__((always_inline)) void absorb(struct state *state, td_slice bytes, unsigned rounds)
{
    size_t done = 0;
    for (; bytes.length - done >= sizeof(uint64_t); done += sizeof(uint64_t))
        absorb_word(state, word_at(bytes.data + done), rounds);
    uint64_t last = (uint64_t)bytes.length << 56;
    if (done && done < bytes.length)
        last |= word_at(bytes.data + bytes.length - sizeof last) >> 8 * (done + sizeof last - bytes.length);
    for (size_t i = 0; !done && i < bytes.length; i++)
        last |= (uint64_t)(uint8_t)bytes.data[i] << 8 * i;
    absorb_word(state, last, rounds);
}

static inline uint64_t finish(struct state *state, unsigned rounds)
{
    state->v2 ^= 0xff;
    mix(state, rounds);
    return state->v0 ^ state->v1 ^ state->v2 ^ state->v3;
}

uint64_t td_hash(const struct td_key *key, td_slice bytes)
{
    struct state state = begin(key);
    absorb(&state, bytes, 1);
    return finish(&state, 3);
}

uint64_t td_hash_parts(const struct td_key *key, const td_slice *parts, size_t count)
{
    struct state state = begin(key);
    for (size_t i = 0; i < count; i++)
        if (parts[i].length)
            absorb(&state, parts[i], 1);
    return finish(&state, 3);
}

uint64_t td_sign(const struct td_key *key, const td_slice *parts, size_t count)
{
    struct state state = begin(key);
    for (size_t i = 0; i < count; i++) {
        absorb_word(&state, parts[i].length, 2);
        absorb(&state, parts[i], 2);
    }
    return finish(&state, 4);
}
