#include "session/selector.h"

void td_selector_release(struct td_selector *selector)
{
    if (selector && td_ref_release(&selector->ref))
        selector->operations->free(selector);
}

uint32_t td_progress_mark(const char *app)
{
    /* FNV-1a: names come from the operator, and a mark must mean the same after a restart. */
    uint32_t mark = 2166136261U;
    for (; *app; app++)
        mark = (mark ^ (uint8_t)*app) * 16777619U;
    return mark;
}

bool td_progress_see(struct td_progress *progress, const char *app)
{
    if (progress->seen_count == TD_CHAIN_LIMIT)
        return false;
    progress->seen[progress->seen_count++] = td_progress_mark(app);
    return true;
}

void td_progress_copy(struct td_progress *to, const struct td_progress *from)
{
    *to = *from;
    if (to->plan)
        td_ref_retain(&to->plan->ref);
}

void td_progress_clear(struct td_progress *progress)
{
    if (progress->plan && td_ref_release(&progress->plan->ref))
        progress->plan->free(progress->plan);
    *progress = (struct td_progress){0};
}
