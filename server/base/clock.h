/* The system's time of day, for code that no loop gives it to. Code on a worker reads its loop's, which the simulator
 * sets. Any thread. */
#ifndef TD_BASE_CLOCK_H
#define TD_BASE_CLOCK_H

#include <stdint.h>

/* Milliseconds since 1970. */
uint64_t td_wall_time(void);

/* Seconds since 1970 as "2026-03-01T09:30:00Z"; empty if that is no date. */
struct td_time_text {
    char text[32];
};

struct td_time_text td_time_text(int64_t seconds);

#endif
