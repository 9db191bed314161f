/* A stand-in for an activity, which claims numbered locks as a test tells it to. For one thread. */
#ifndef TESTS_SUPPORT_CLAIMANT_H
#define TESTS_SUPPORT_CLAIMANT_H

#include "sync/arbiter.h"
#include "sync/negotiator.h"

enum { FIELD_LOCKS = 5, CYCLE_LIMIT = 8 };

struct field {
    struct td_arbiter arbiter;
    struct td_lock locks[FIELD_LOCKS];
};

/* What a claimant asks of one lock, or has of it. */
struct wish {
    td_mode_set wanted, kept;
};

struct claimant {
    struct td_claim claim;
    struct field *field;
    struct td_hold holds[2][FIELD_LOCKS]; /* in use by turns */
    enum { IDLE, WAITING, WOKEN, HOLDING, REFUSED } state;
    struct wish wishes[FIELD_LOCKS];

    unsigned cycle_length;
    struct {
        const struct claimant *waiter;
        unsigned lock;
    } cycle[CYCLE_LIMIT];
};

void field_init(struct field *field, const struct td_negotiator *negotiator);

/* Fails unless every lock is free and the arbiter has no claim left. */
void field_end(struct field *field);

void claimant_init(struct claimant *claimant, struct field *field, const struct td_modes *modes);

/* Moves to these wishes, one for each lock, and pursues them. */
enum td_outcome claimant_ask(struct claimant *claimant, const struct wish *wishes, bool keeps_age);

/* The same with a letter for each lock: r or w to read or write, - for nothing, R or W to keep that, U to keep reading
 * and ask to write, and a digit for a mode of the contract's own. */
enum td_outcome claimant_claim(struct claimant *claimant, const char *letters);
enum td_outcome claimant_amend(struct claimant *claimant, const char *letters);

/* After a wake. */
void claimant_resume(struct claimant *claimant);

bool claimant_withdraw(struct claimant *claimant);
void claimant_release(struct claimant *claimant);

#endif
