/* When a queue of new work turns newcomers away. It bears a burst until its oldest has waited for the whole delay. That
 * shows overload, and from then on the queue is kept short, since waiting would only make every caller late. Overload
 * is over when nobody has been refused for as long as the delay. Times are milliseconds. */
#ifndef TD_EXEC_OVERLOAD_H
#define TD_EXEC_OVERLOAD_H

#include <stdbool.h>
#include <stdint.h>

enum { TD_DEFAULT_OVERLOAD_DELAY = 2000, TD_OVERLOADED_DELAY_DIVISOR = 20 };

struct td_overload {
    uint32_t delay;
    uint64_t until;
};

/* A delay of 0 stands for the default. */
static inline struct td_overload td_overload_after(uint32_t delay)
{
    return (struct td_overload){.delay = delay ? delay : TD_DEFAULT_OVERLOAD_DELAY};
}

static inline bool td_overload_refuses(const struct td_overload *overload, uint64_t longest_wait, uint64_t now)
{
    return longest_wait > overload->delay / (now < overload->until ? TD_OVERLOADED_DELAY_DIVISOR : 1);
}

/* True if the overload begins with this refusal. */
static inline bool td_overload_note_refusal(struct td_overload *overload, uint64_t now)
{
    bool begins = now >= overload->until;
    overload->until = now + overload->delay;
    return begins;
}

#endif
