#include "service/nonce.h"

/* A nonce is these in hexadecimal, and then their signature. */
enum field { ISSUED, RUN, SERIAL, SOURCE, SIGNATURE, FIELD_COUNT };

static const unsigned field_digits[FIELD_COUNT] = {
    [ISSUED] = 10, [RUN] = 8, [SERIAL] = 12, [SOURCE] = 10, [SIGNATURE] = 16};

enum { SIGNED_LENGTH = TD_NONCE_LENGTH - 16 };

void td_nonces_init(struct td_nonces *nonces, const struct td_key *secret, uint64_t random)
{
    nonces->key = *secret;
    nonces->run = (uint32_t)random;
}

static uint64_t source_mark(const struct td_nonces *nonces, const struct td_address *source)
{
    td_slice parts[] = {TD_S("nonce source"), {(const char *)source->ip, sizeof source->ip}};
    return td_sign(&nonces->key, parts, TD_COUNT(parts)) >> (64 - 4 * field_digits[SOURCE]);
}

static uint64_t signature(const struct td_nonces *nonces, const char *text, td_slice realm)
{
    td_slice parts[] = {TD_S("nonce"), {text, SIGNED_LENGTH}, realm};
    return td_sign(&nonces->key, parts, TD_COUNT(parts));
}

void td_nonce_print(struct td_nonces *nonces, const struct td_nonce_context *context, struct td_buffer *out)
{
    const uint64_t fields[] = {
        [ISSUED] = context->now / 1000,
        [RUN] = nonces->run,
        [SERIAL] = atomic_fetch_add_explicit(&nonces->next_serial, 1, memory_order_relaxed),
        [SOURCE] = source_mark(nonces, context->source),
    };
    char space[TD_NONCE_LENGTH];
    struct td_buffer text = TD_BUFFER_ON(space);
    for (unsigned i = 0; i < SIGNATURE; i++)
        td_buffer_add_hex(&text, fields[i], field_digits[i]);
    td_buffer_add_hex(&text, signature(nonces, text.data, context->realm), field_digits[SIGNATURE]);
    td_buffer_add(out, td_buffer_slice(&text));
}

enum td_nonce_state td_nonce_read(const struct td_nonces *nonces, td_slice text, const struct td_nonce_context *context,
                                  struct td_nonce *nonce)
{
    if (text.length != TD_NONCE_LENGTH)
        return TD_NONCE_FORGED;
    uint64_t fields[FIELD_COUNT];
    const char *at = text.data;
    for (unsigned i = 0; i < FIELD_COUNT; at += field_digits[i++])
        if (!td_slice_to_hex((td_slice){at, field_digits[i]}, &fields[i]))
            return TD_NONCE_FORGED;
    if (fields[SIGNATURE] != signature(nonces, text.data, context->realm))
        return TD_NONCE_FORGED;
    if (fields[SOURCE] != source_mark(nonces, context->source))
        return TD_NONCE_MISPLACED;

    /* The workers' clocks differ by a little, and the system's may be set back. */
    uint64_t now = context->now / 1000, issued = fields[ISSUED];
    uint64_t age = now > issued ? now - issued : issued - now;
    *nonce = (struct td_nonce){.issued = issued, .serial = fields[SERIAL], .run = (uint32_t)fields[RUN]};
    bool is_counted = nonce->run == nonces->run || (nonces->shared_since && issued >= nonces->shared_since);
    return is_counted && age < TD_NONCE_LIFETIME ? TD_NONCE_FRESH : TD_NONCE_EXPIRED;
}

/* `counts` is the highest count so far, and a bit for that count and for each just below it. */
static bool add_count(uint32_t *counts, uint64_t count)
{
    uint64_t highest = *counts >> 16, seen = (uint16_t)*counts;
    if (count == 0 || count > TD_NONCE_COUNT_LIMIT)
        return false;
    if (count > highest) {
        seen = count - highest < TD_NONCE_COUNT_WINDOW ? (uint16_t)(seen << (count - highest)) : 0;
        highest = count;
    }
    if (highest - count >= TD_NONCE_COUNT_WINDOW || seen >> (highest - count) & 1)
        return false;
    *counts = (uint32_t)(highest << 16 | seen | 1U << (highest - count));
    return true;
}

/* A place in the table is one word: which of the nonces that share the place has it, and its counts. */
bool td_nonce_use(struct td_nonces *nonces, uint64_t serial, uint64_t count)
{
    atomic_uint_least64_t *place = &nonces->counts[serial % TD_NONCE_TABLE_SIZE];
    uint64_t round = serial / TD_NONCE_TABLE_SIZE, before = atomic_load(place);
    uint32_t counts;
    do {
        counts = before >> 32 == round ? (uint32_t)before : 0;
        if (before >> 32 > round || !add_count(&counts, count))
            return false;
    } while (!atomic_compare_exchange_weak(place, &before, round << 32 | counts));
    return true;
}

/* A place only ever passes to a later nonce, so one that has lost its counts cannot come back. */
bool td_nonce_use_shared(struct td_nonces *nonces, const struct td_nonce *nonce, uint64_t count)
{
    if (nonce->run == nonces->run)
        return td_nonce_use(nonces, nonce->serial, count);
    struct td_foreign_nonce used = {(uint64_t)nonce->run << 32 | (uint32_t)nonce->serial, (uint32_t)nonce->issued, 0};
    struct td_foreign_nonce *place = &nonces->foreign[(nonce->run + nonce->serial) % TD_NONCE_TABLE_SIZE];
    td_latch_close(&nonces->latch);
    if (used.issued > place->issued || (used.issued == place->issued && used.id > place->id))
        *place = used;
    bool is_fresh = place->issued == used.issued && place->id == used.id && add_count(&place->counts, count);
    td_latch_open(&nonces->latch);
    return is_fresh;
}
