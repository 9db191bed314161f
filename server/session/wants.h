/* What a state's needs come to at one moment: a list of resources, each with its modes. A list retains its resources
 * and keeps their data from going. For the activity's worker, unless a comment says otherwise. */
#ifndef TD_SESSION_WANTS_H
#define TD_SESSION_WANTS_H

#include "session/resource.h"
#include "sync/contract.h"

struct td_want {
    struct td_resource *resource;
    td_slice path;      /* that has led to it, for messages; absent if none from a state has */
    uint64_t tested;    /* a bit for each tested variable that was read from its data */
    td_mode_set needed; /* by the contract: what the app may do */
    td_mode_set wanted; /* the same, and what the container needs to copy a fork's data */
    td_mode_set outer;  /* the part that the states which the activity stays in need */
    td_mode_set kept;   /* not to be let go of while the rest is waited for */
    td_mode_set held;
    bool is_pinned; /* of a SIP session */
};

/* A zeroed list is empty. */
struct td_wants {
    struct td_want *items;
    unsigned count, capacity;
    bool is_provisional; /* it rests on data, so it must be made again once it is held */
};

/* NULL if it is not in the list. Also for a running step. */
static inline struct td_want *td_wants_find(const struct td_wants *wants, const struct td_resource *resource)
{
    for (unsigned i = 0; i < wants->count; i++)
        if (wants->items[i].resource == resource)
            return &wants->items[i];
    return NULL;
}

/* Fills an empty list from the activity's state. A path is followed as far as the activity holds what is on it. False
 * after a refusal. */
bool td_wants_resolve(struct td_wants *wants, td_activity *activity);

/* Empties the list, and leaves it its memory. */
void td_wants_clear(struct td_wants *wants, td_activity *activity);

/* Whether the data of what is wanted is still there. Also for a running step. */
bool td_want_is_live(struct td_want *want, const td_activity *activity);

/* The key that an attribute of digits stands for besides its text; else nil. Any thread. */
td_value td_attribute_position(td_slice attribute);

#endif
