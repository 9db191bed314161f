#include "exec/gathering.h"

/* A small burst does not begin it, and a large one is forgotten in a few milliseconds. */
enum { BUSY_LEVEL = 5 * TD_GATHERING_RATE, LEVEL_LIMIT = 7 * TD_GATHERING_RATE };

bool td_gathering_note(struct td_gathering *gathering, unsigned count, uint64_t now)
{
    uint64_t leaked = (now - gathering->time) * TD_GATHERING_RATE;
    unsigned level = count + (leaked < gathering->level ? gathering->level - (unsigned)leaked : 0);
    *gathering = (struct td_gathering){.time = now, .level = level < LEVEL_LIMIT ? level : LEVEL_LIMIT};
    return level > BUSY_LEVEL;
}
