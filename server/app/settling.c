/* What a restoration writes. That can be a write for each record, so it goes in steps, and a step waits until the store
 * has the one before. After a crash in between, the next restoration finds the same work to do. */
#include "app/node.h"
#include "app/restoration_state.h"
#include "session/app_session_state.h"

enum { STEP_BYTES = 64 << 10 };

struct settling {
    struct td_restoration *restoration;
    const struct td_batch *settlement; /* until it is written */
    unsigned next_list;
    const struct td_remains *next; /* in the list before that one */
    struct td_keeper_wait wait;
};

/* True of a head whose session this node had too, or has written or ended while it was coming back. */
static bool is_outdated(const struct td_remains *remains)
{
    if (remains->shelf != TD_SHELF_HEADS)
        return false;
    td_app_session *app_session = remains->app_session;
    td_latch_close(&app_session->latch);
    bool is_changed = app_session->was_encoded || app_session->life != TD_LIFE_LIVE;
    td_latch_open(&app_session->latch);
    return is_changed || remains->is_further;
}

/* Passes over the records that can stay as they are. False if none is left. */
static bool find_work(struct settling *settling)
{
    const struct td_restoration *restoration = settling->restoration;
    for (;;) {
        for (; settling->next; settling->next = settling->next->next)
            if (!settling->next->is_damaged && (settling->next->is_stale || is_outdated(settling->next)))
                return true;
        if (settling->next_list == restoration->node->loops->count * TD_REMAINS_LIST_COUNT)
            return false;
        const struct td_restoration_lane *lane = &restoration->lanes[settling->next_list / TD_REMAINS_LIST_COUNT];
        settling->next = lane->lists[settling->next_list++ % TD_REMAINS_LIST_COUNT];
    }
}

static void settle_record(const struct td_restoration *restoration, const struct td_remains *remains,
                          struct td_batch *batch)
{
    char name[TD_COLLECTION_SIZE];
    td_remains_print_collection(remains->program, remains->shelf, td_restoration_source(restoration), name);
    td_batch_delete(batch, name, remains->key);
    if (!remains->is_stale)
        td_batch_put_head(batch, remains->app_session, restoration->node->loops->loop[0]);
}

static void end_step(struct td_keeper_wait *wait)
{
    td_errands_finish(TD_OWNER(wait, struct settling, wait)->restoration->errands);
}

static void take_step(struct td_loop *loop, void *context)
{
    struct settling *settling = context;
    struct td_keeper *keeper = settling->restoration->node->keeper;
    struct td_batch *batch = td_keeper_begin(keeper);
    size_t end = batch->writes.length + STEP_BYTES;
    if (settling->settlement)
        td_buffer_add(&batch->writes, td_buffer_slice(&settling->settlement->writes));
    settling->settlement = NULL;
    for (; batch->writes.length < end && find_work(settling); settling->next = settling->next->next)
        settle_record(settling->restoration, settling->next, batch);
    settling->wait = (struct td_keeper_wait){.ticket = td_keeper_end(keeper), .is_urgent = true, .over = end_step};
    if (find_work(settling) && td_keeper_wait(keeper, loop, &settling->wait))
        td_errands_prolong(settling->restoration->errands);
}

void td_restoration_settle(struct td_restoration *restoration)
{
    struct settling settling = {.restoration = restoration, .settlement = restoration->options.settlement};
    while (settling.settlement || find_work(&settling))
        td_errands_run(restoration->errands, 1, take_step, &settling);
}
