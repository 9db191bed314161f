/* Memory that is set aside for work which cannot be refused any more, such as storing what a handler has committed.
 * Nothing touches it, so it costs only address space. There is one for the process. Any thread. */
#ifndef TD_BASE_RESERVE_H
#define TD_BASE_RESERVE_H

#include <stdbool.h>
#include <stddef.h>

enum { TD_RESERVE_SIZE = 8 << 20 };

/* Sets it aside unless it is. False without memory, and then no more of such work should begin. */
bool td_reserve_fill(void);

/* The thread does such work between these two. They may nest. */
void td_reserve_enter(void);
void td_reserve_leave(void);

/* After an allocation has failed. In such work it frees the reserve, and returns true for another try. */
bool td_reserve_spend(void);

/* malloc, with that other try. */
void *td_reserve_allocate(size_t size);

#endif
