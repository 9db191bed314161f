/* Things in transit: each waits on a timer of the outside, and what is for the server then becomes a worker's task. */
#include "sim/world.h"

#include <stdlib.h>

enum { DETOUR_LIMIT = 300 };

struct journey {
    struct td_link link;
    struct td_sim *sim;
    struct td_timer timer;
    struct td_task task;
    struct td_parcel parcel;
    char bytes[];
};

static void end(struct td_task *task)
{
    struct journey *journey = TD_OWNER(task, struct journey, task);
    td_list_remove(&journey->link);
    journey->parcel.arrive(journey->sim, &journey->parcel);
    free(journey);
}

static void on_due(struct td_timer *timer)
{
    struct journey *journey = TD_OWNER(timer, struct journey, timer);
    if (journey->parcel.worker)
        td_loop_post(journey->parcel.worker->network.loop, &journey->task);
    else
        end(&journey->task);
}

void td_parcel_send(struct td_sim *sim, const struct td_parcel *parcel, uint64_t delay)
{
    struct journey *journey = malloc(sizeof *journey + parcel->bytes.length);
    if (!journey)
        return;
    *journey = (struct journey){.sim = sim, .task.run = end, .parcel = *parcel};
    if (parcel->bytes.length)
        journey->parcel.bytes.data = memcpy(journey->bytes, parcel->bytes.data, parcel->bytes.length);
    td_list_append(&sim->parcels, &journey->link);
    td_timer_start(td_sim_outside(sim), &journey->timer, delay, on_due);
}

void td_parcel_send_in_order(struct td_sim *sim, const struct td_parcel *parcel)
{
    uint64_t now = td_sim_now(sim), *arrival = &parcel->connection->last_arrival;
    if (*arrival < now + sim->conditions.delay)
        *arrival = now + sim->conditions.delay;
    td_parcel_send(sim, parcel, *arrival - now);
}

static bool happens(struct td_sim *sim, unsigned percent)
{
    return percent && td_sim_random(sim, 100) < percent;
}

bool td_parcel_send_datagram(struct td_sim *sim, const struct td_parcel *parcel)
{
    if (happens(sim, sim->conditions.loss))
        return false;
    for (unsigned copies = 1 + happens(sim, sim->conditions.duplication); copies > 0; copies--) {
        uint64_t detour = happens(sim, sim->conditions.reordering) ? 1 + td_sim_random(sim, DETOUR_LIMIT) : 0;
        td_parcel_send(sim, parcel, sim->conditions.delay + detour);
    }
    return true;
}

void td_parcels_free(struct td_sim *sim)
{
    TD_LIST_EACH (link, &sim->parcels)
        free(TD_OWNER(link, struct journey, link));
}
