/* Those who wait until the store has a ticket. */
#include "session/keeper_state.h"

static bool must_wait(const struct td_keeper *keeper, uint64_t ticket)
{
    return ticket > keeper->saved && ticket <= keeper->written && !keeper->is_failing &&
           (!keeper->cluster || td_cluster_is_connected(keeper->cluster));
}

static void wake_lane(struct td_task *task)
{
    struct td_keeper_lane *lane = TD_OWNER(task, struct td_keeper_lane, task);
    struct td_keeper *keeper = lane->keeper;
    struct td_link over;
    td_list_init(&over);
    pthread_mutex_lock(&keeper->mutex);
    TD_LIST_EACH (link, &lane->waits) {
        if (!must_wait(keeper, TD_OWNER(link, struct td_keeper_wait, link)->ticket)) {
            td_list_remove(link);
            td_list_append(&over, link);
        }
    }
    lane->is_posted = false;
    lane->is_waiting = !td_list_is_empty(&lane->waits);
    pthread_mutex_unlock(&keeper->mutex);
    for (struct td_link *link; (link = td_list_take_first(&over));) {
        struct td_keeper_wait *wait = TD_OWNER(link, struct td_keeper_wait, link);
        wait->over(wait);
    }
}

void td_keeper_wake_lanes(struct td_keeper *keeper)
{
    for (unsigned i = 0; i < keeper->loops->count; i++) {
        struct td_keeper_lane *lane = &keeper->lanes[i];
        if (lane->is_waiting && !lane->is_posted) {
            lane->is_posted = true;
            td_loop_post(keeper->loops->loop[i], &lane->task);
        }
    }
}

static void on_redis_lost(struct td_cluster_observer *observer)
{
    struct td_keeper *keeper = TD_OWNER(observer, struct td_keeper, observer);
    pthread_mutex_lock(&keeper->mutex);
    td_keeper_wake_lanes(keeper);
    pthread_mutex_unlock(&keeper->mutex);
}

void td_keeper_init_waits(struct td_keeper *keeper)
{
    for (unsigned i = 0; i < keeper->loops->count; i++) {
        keeper->lanes[i] = (struct td_keeper_lane){.keeper = keeper, .task.run = wake_lane};
        td_list_init(&keeper->lanes[i].waits);
    }
    keeper->observer.lost = on_redis_lost;
    if (keeper->cluster)
        td_cluster_observe(keeper->cluster, &keeper->observer);
}

bool td_keeper_wait(struct td_keeper *keeper, struct td_loop *loop, struct td_keeper_wait *wait)
{
    if (td_keeper_has_saved(keeper, wait->ticket))
        return false;
    pthread_mutex_lock(&keeper->mutex);
    bool waits = must_wait(keeper, wait->ticket);
    if (waits) {
        td_list_append(&keeper->lanes[loop->index].waits, &wait->link);
        keeper->lanes[loop->index].is_waiting = true;
    }
    if (waits && wait->is_urgent && !keeper->is_urgent && wait->ticket == keeper->open_number) {
        keeper->is_urgent = true;
        td_keeper_ask_for_turn(keeper);
    }
    pthread_mutex_unlock(&keeper->mutex);
    return waits;
}
