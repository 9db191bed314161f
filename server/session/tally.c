#include "session/tally.h"

#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/standing.h"

#include <stdlib.h>

enum { CACHE_LINE_SIZE = 64 };

/* What one worker has counted. Only it writes. */
union counts {
    struct {
        _Atomic uint64_t waits, wait_milliseconds, holds, hold_milliseconds;
    };
    char apart[CACHE_LINE_SIZE + 4 * sizeof(uint64_t)];
};

/* A scope's tallies only grow in number, and the first is for activities that are in no state. */
struct td_tally {
    _Atomic(struct td_tally *) next;
    char state[TD_CONTRACT_NAME_LIMIT + 1];
    union counts lanes[];
};

struct td_tally *td_tally_create(const struct td_scope *scope, const char *state)
{
    struct td_tally *tally = calloc(1, sizeof *tally + scope->lane_count * sizeof *tally->lanes);
    if (tally)
        memcpy(tally->state, state, strlen(state) + 1);
    return tally;
}

void td_tallies_free(struct td_tally *first)
{
    for (struct td_tally *next; first; first = next) {
        next = first->next;
        free(first);
    }
}

static struct td_tally *find_or_add(struct td_scope *scope, const char *state)
{
    struct td_tally *tally = scope->tallies;
    for (unsigned count = 0; strcmp(tally->state, state) != 0; tally = tally->next) {
        if (count++ == TD_TALLY_LIMIT)
            return scope->tallies;
        if (!tally->next)
            tally->next = td_tally_create(scope, state);
        if (!tally->next)
            return NULL;
    }
    return tally;
}

bool td_program_open_tallies(struct td_program *program)
{
    const struct td_contract *contract = program->contract;
    if (!contract || !contract->state_count)
        return true;
    program->tallies = calloc(contract->state_count, sizeof(struct td_tally *));
    for (unsigned i = 0; program->tallies && i < contract->state_count; i++)
        if (!(program->tallies[i] = find_or_add(program->scope, contract->state_names[i])))
            return false;
    return program->tallies != NULL;
}

static union counts *counts_of(const td_activity *activity)
{
    const struct td_state *state = activity->standing ? activity->standing->state : NULL;
    const struct td_program *program = activity->program;
    return &(state ? program->tallies[state->index] : program->scope->tallies)->lanes[activity->job.loop->index];
}

static void add(_Atomic uint64_t *count, uint64_t more)
{
    atomic_store_explicit(count, atomic_load_explicit(count, memory_order_relaxed) + more, memory_order_relaxed);
}

void td_tally_wait(const td_activity *activity, uint64_t milliseconds)
{
    union counts *counts = counts_of(activity);
    add(&counts->waits, 1);
    add(&counts->wait_milliseconds, milliseconds);
}

void td_tally_hold(const td_activity *activity, uint64_t milliseconds)
{
    union counts *counts = counts_of(activity);
    add(&counts->holds, 1);
    add(&counts->hold_milliseconds, milliseconds);
}

void td_scope_report_tallies(struct td_scope *scope, void (*each)(void *context, const struct td_tally_report *report),
                             void *context)
{
    for (const struct td_tally *tally = scope->tallies; tally; tally = tally->next) {
        struct td_tally_report report = {.state = tally->state};
        for (const union counts *counts = tally->lanes; counts < tally->lanes + scope->lane_count; counts++) {
            report.waits += counts->waits;
            report.wait_milliseconds += counts->wait_milliseconds;
            report.holds += counts->holds;
            report.hold_milliseconds += counts->hold_milliseconds;
        }
        each(context, &report);
    }
}
