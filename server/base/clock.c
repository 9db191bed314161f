#include "base/clock.h"

#include <time.h>

uint64_t td_wall_time(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

struct td_time_text td_time_text(int64_t seconds)
{
    struct td_time_text time;
    struct tm parts;
    if (!gmtime_r(&(time_t){seconds}, &parts) || !strftime(time.text, sizeof time.text, "%FT%TZ", &parts))
        time.text[0] = '\0';
    return time;
}
