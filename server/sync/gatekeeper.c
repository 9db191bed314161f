/* One claim at a time is at the gate and collects its locks. The others stand in line and have nothing, so a waiter
 * at the gate delays even those whose locks are free. */
#include "sync/agenda.h"
#include "sync/negotiator.h"

static bool is_at_gate(const struct td_claim *claim)
{
    return claim->arbiter->line.next == &claim->line;
}

/* A claim that keeps locks skips the gate, since the one that is there may be waiting for it. */
static bool detains(const struct td_claim *claim)
{
    return !claim->keeps && atomic_load_explicit(&claim->arbiter->has_line, memory_order_relaxed);
}

static bool advance(struct td_claim *claim)
{
    struct td_arbiter *arbiter = claim->arbiter;
    if (!claim->keeps && !claim->line.next) {
        td_list_append(&arbiter->line, &claim->line);
        atomic_store_explicit(&arbiter->has_line, true, memory_order_relaxed);
    }
    /* Alone, it could collect in any order. During a swap it is not alone. */
    return (claim->keeps || is_at_gate(claim)) && td_ordered_negotiator.advance(claim);
}

static void finish(struct td_claim *claim)
{
    struct td_arbiter *arbiter = claim->arbiter;
    bool was_at_gate = is_at_gate(claim);
    td_list_remove(&claim->line);
    if (td_list_is_empty(&arbiter->line))
        atomic_store_explicit(&arbiter->has_line, false, memory_order_relaxed);
    else if (was_at_gate)
        td_agenda_add(TD_OWNER(arbiter->line.next, struct td_claim, line));
}

const struct td_negotiator td_gatekeeper_negotiator = {
    .name = "gatekeeper",
    .advance = advance,
    .finish = finish,
    .detains = detains,
};
