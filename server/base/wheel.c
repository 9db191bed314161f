/* Times are read as numbers in base 64. A timer lies at the level of the highest digit in which it differs from the
 * wheel's time, in the slot of that digit, and moves down when the time reaches that slot. */
#include "base/wheel.h"

struct slot {
    struct td_link *timers; /* NULL if the wheel is empty */
    unsigned level;
    uint64_t start;
};

void td_wheel_init(struct td_wheel *wheel)
{
    *wheel = (struct td_wheel){0};
    for (unsigned level = 0; level < TD_WHEEL_LEVELS; level++)
        for (unsigned digit = 0; digit < TD_WHEEL_SLOTS; digit++)
            td_list_init(&wheel->slots[level][digit]);
}

static struct td_link *occupy(struct td_wheel *wheel, uint64_t due)
{
    if (due < wheel->time)
        due = wheel->time;
    unsigned level = (63 - (unsigned)__builtin_clzll((due ^ wheel->time) | 1)) / TD_WHEEL_BITS;
    unsigned digit = (due >> (level * TD_WHEEL_BITS)) % TD_WHEEL_SLOTS;
    wheel->occupied[level] |= (uint64_t)1 << digit;
    return &wheel->slots[level][digit];
}

void td_wheel_add(struct td_wheel *wheel, struct td_timer *timer)
{
    td_list_append(occupy(wheel, timer->due), &timer->link);
}

static struct slot earliest(struct td_wheel *wheel)
{
    for (unsigned level = 0; level < TD_WHEEL_LEVELS; level++) {
        for (uint64_t *bits = &wheel->occupied[level]; *bits; *bits &= *bits - 1) {
            unsigned digit = (unsigned)__builtin_ctzll(*bits), shift = level * TD_WHEEL_BITS;
            if (td_list_is_empty(&wheel->slots[level][digit]))
                continue;
            uint64_t higher_digits = (wheel->time >> shift) & ~(uint64_t)(TD_WHEEL_SLOTS - 1);
            return (struct slot){&wheel->slots[level][digit], level, (higher_digits | digit) << shift};
        }
    }
    return (struct slot){.start = UINT64_MAX};
}

/* The youngest goes first, and to the front: whatever is already below was started later still. */
static void cascade_one(struct td_wheel *wheel)
{
    if (td_list_is_empty(wheel->cascading)) {
        wheel->cascading = NULL;
        return;
    }
    struct td_timer *timer = TD_OWNER(wheel->cascading->previous, struct td_timer, link);
    td_list_remove(&timer->link);
    td_list_append(occupy(wheel, timer->due)->next, &timer->link);
}

void td_wheel_run(struct td_wheel *wheel, uint64_t now, unsigned budget)
{
    while (budget--) {
        if (wheel->cascading) {
            cascade_one(wheel);
            continue;
        }
        struct slot slot = earliest(wheel);
        if (!slot.timers || slot.start > now) {
            wheel->time = now > wheel->time ? now : wheel->time;
            return;
        }
        wheel->time = slot.start;
        if (slot.level > 0) {
            wheel->cascading = slot.timers;
            continue;
        }
        struct td_timer *timer = TD_OWNER(slot.timers->next, struct td_timer, link);
        td_timer_stop(timer);
        timer->fire(timer);
    }
}

uint64_t td_wheel_deadline(struct td_wheel *wheel)
{
    return wheel->cascading ? wheel->time : earliest(wheel).start;
}

size_t td_wheel_count(const struct td_wheel *wheel)
{
    size_t count = 0;
    for (unsigned level = 0; level < TD_WHEEL_LEVELS; level++)
        for (unsigned digit = 0; digit < TD_WHEEL_SLOTS; digit++)
            TD_LIST_EACH (link, &wheel->slots[level][digit])
                count++;
    return count;
}
