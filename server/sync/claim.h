/* A claim is all that one activity wants at a time. It never blocks a thread: a claim that must wait is woken when it
 * has been granted. The claimant owns the claim and its holds, which stay in place, with their locks, until they are
 * moved from or released. One thread at a time works on a claim, and any number on different claims. */
#ifndef TD_SYNC_CLAIM_H
#define TD_SYNC_CLAIM_H

#include "base/slice.h"
#include "sync/lock.h"

/* Whose claim it is. Nothing in server/sync/ reads it, but other threads do through td_arbiter_survey and
 * `note_cycle`, so it may change only between a move or release and the next pursuit. */
struct td_claim_label {
    const char *app, *state; /* the state is NULL without a contract */
    td_slice call_id;
    uint64_t since; /* when it was asked for, by the loops' clock */
};

enum td_outcome {
    TD_GRANTED,
    TD_QUEUED,  /* promises one wake, after which the next pursuit is granted */
    TD_CROWDED, /* TD_WAITER_LIMIT claims already wait for one of its locks */
    TD_CYCLE,   /* it would close a cycle of claims that each wait for what the next one keeps. The others wait on */
};

/* The claimant fills in the first group, and zeroes the rest. It may give the first holds there or by a move. */
struct td_claim {
    struct td_arbiter *arbiter;
    const struct td_modes *modes;         /* NULL if there are only `read` and `write` */
    void (*wake)(struct td_claim *claim); /* any thread, perhaps before td_claim_pursue has returned */
    /* Called before TD_CYCLE is returned, once for each member in order, the claim itself first: `wanted->claim` waits
     * for `wanted->subject`, which the next member keeps. Other claims stand still meanwhile: only copy. Or NULL. */
    void (*note_cycle)(struct td_claim *claim, const struct td_hold *wanted);
    struct td_claim_label label;
    struct td_hold *holds; /* each lock once. They get sorted by rank */
    unsigned count;
    uint8_t lane; /* the index of its loop, which keeps workers off each other's cache lines */

    bool keeps;    /* it had holds when this pursuit began */
    bool is_woken; /* the next pursuit only collects the grant */
    bool is_listed;
    struct td_link listed; /* on a roster, under its latch */

    /* Under the arbiter's mutex while it waits. */
    const struct td_negotiator *negotiator; /* the one that it began to wait under */
    uint64_t age;                           /* from its first wait: lower is older, and 0 is none yet */
    uint64_t priority;                      /* its age, or that of an older claim that waits for what it keeps */
    unsigned passes;                        /* how often it has been overtaken */
    bool is_waiting, is_staked, is_reached;
    struct td_link agenda, line;
    struct td_claim *next_reached;
    struct td_hold *reached_by;
};

/* Asks for every hold's `wanted`, or goes on after a wake. After TD_CROWDED, TD_CYCLE or a withdrawal the claim has
 * what it kept and nothing else. */
enum td_outcome td_claim_pursue(struct td_claim *claim);

/* Grants what a move has left wanting if nobody has or wants any of it, and else changes nothing. It never waits. */
bool td_claim_try(struct td_claim *claim);

/* Stops a queued claim. False if it has been granted, and its wake is on the way. */
bool td_claim_withdraw(struct td_claim *claim);

/* Makes another array the claim's holds, to be pursued next. The modes in their `kept` pass over without a gap, and
 * all else is given back; the former array is then free. Keeping `read` and wanting `write` is an upgrade. Not while
 * the claim is queued. */
void td_claim_move(struct td_claim *claim, struct td_hold *holds, unsigned count);

/* The same, but the claim keeps its age: for a path that has turned out to lead elsewhere. */
void td_claim_amend(struct td_claim *claim, struct td_hold *holds, unsigned count);

/* Gives back everything, kept or not, after which the same holds can be pursued anew. Not while it is queued. */
void td_claim_release(struct td_claim *claim);

#endif
