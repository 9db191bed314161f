#include "call/handover.h"

#include "call/arrival.h"
#include "call/core.h"
#include "call/hangup.h"
#include "call/mediation.h"
#include "call/parking.h"
#include "call/pass.h"
#include "call/path.h"
#include "session/estates.h"

#include <stdlib.h>

/* Tens of thousands of requests may be waiting. If they all asked Redis again and again, they would hold up the heir;
 * and if they all went on at once, they would overrun the connection to it. */
enum { RETRIES_PER_PAUSE = 500 };

struct seeker {
    struct td_estate_search search;
    struct td_incoming *incoming;
    struct td_token token;
};

static void wait_for(struct td_incoming *incoming, unsigned delay, void (*then)(struct td_timer *timer))
{
    incoming->is_passed_on = false;
    if (incoming->status)
        return;
    incoming->pause_count += delay / TD_HANDOVER_PAUSE;
    if (incoming->pause_count > TD_ANSWER_LIMIT / TD_HANDOVER_PAUSE)
        td_incoming_reply(incoming, 504, TD_S(""));
    else
        td_timer_start(incoming->container->loop, &incoming->deadline, delay, then);
}

static bool has_room_for_retry(struct td_container *container)
{
    uint64_t pause = container->loop->now / TD_HANDOVER_PAUSE;
    container->retry_count = pause == container->retry_pause ? container->retry_count + 1 : 1;
    container->retry_pause = pause;
    return container->retry_count <= RETRIES_PER_PAUSE;
}

static void arrive_again(struct td_timer *timer)
{
    struct td_incoming *incoming = TD_OWNER(timer, struct td_incoming, deadline);
    if (!has_room_for_retry(incoming->container)) {
        wait_for(incoming, TD_HANDOVER_PAUSE, arrive_again);
        return;
    }
    td_incoming_retain(incoming);
    td_incoming_extend(incoming);
    td_request_proceed(incoming);
    td_incoming_release(incoming);
}

void td_handover_retry(struct td_incoming *incoming)
{
    wait_for(incoming, TD_HANDOVER_PAUSE, arrive_again);
}

static void watch_estates(struct td_timer *timer)
{
    struct td_incoming *incoming = TD_OWNER(timer, struct td_incoming, deadline);
    if (incoming->estates_edition == td_estates_edition(td_keeper_estates(incoming->container->keeping.keeper)))
        wait_for(incoming, TD_HANDOVER_WATCH, watch_estates);
    else
        arrive_again(timer);
}

/* A 481 would end the call, so where nobody can tell, only what we have record-routed goes on. */
static void follow(struct td_incoming *incoming, const struct td_estate_search *search, const struct td_token *token)
{
    if (search->whereabouts == TD_UNKNOWABLE && !token) {
        td_incoming_reply(incoming, 503, TD_S("Retry-After: 1\r\n"));
    } else if (search->whereabouts == TD_NOWHERE || search->whereabouts == TD_UNKNOWABLE) {
        incoming->was_sought = true;
        td_path_arrive(incoming, token);
    } else if (search->whereabouts == TD_IN_TRANSIT || !td_pass_to_node(incoming, search->node)) {
        wait_for(incoming, TD_HANDOVER_WATCH, watch_estates);
    }
}

static void conclude(struct td_estate_search *search)
{
    struct seeker *seeker = TD_OWNER(search, struct seeker, search);
    if (!seeker->incoming->status)
        follow(seeker->incoming, search, seeker->token.kind == TD_DIALOG_TOKEN ? &seeker->token : NULL);
    td_incoming_release(seeker->incoming);
    free(seeker);
}

bool td_handover_seek(struct td_incoming *incoming, const struct td_token *token)
{
    struct td_container *container = incoming->container;
    struct td_keeper *keeper = container->keeping.keeper;
    if (!keeper || !td_keeper_estates(keeper) || incoming->was_sought)
        return false;
    struct seeker *seeker = container->pending_count <= TD_PARKING_LIMIT ? calloc(1, sizeof *seeker) : NULL;
    if (!seeker) {
        td_incoming_reply(incoming, 503, TD_S("Retry-After: 1\r\n"));
        return true;
    }
    seeker->search = (struct td_estate_search){container->loop, conclude, TD_UNKNOWABLE, 0};
    seeker->incoming = td_incoming_retain(incoming);
    incoming->estates_edition = td_estates_edition(td_keeper_estates(keeper));
    if (token)
        seeker->token = *token;
    if (!td_estates_search(td_keeper_estates(keeper), td_keeper_copy_estate(keeper).text, "calls",
                           incoming->packet->call_id, &seeker->search))
        conclude(&seeker->search);
    return true;
}

static void forget_visit(struct td_visit *visit)
{
    visit->is_stored = false;
    if (visit->mediation)
        td_mediation_let_go(visit);
    for (td_session *fork = &visit->first; fork; fork = fork->next_fork)
        td_forget_dialog(fork);
}

/* Its path may have visits that are not durable. They would hang the call up when it reaches the limit of its length.
 */
static void forget_if_stored(struct td_visit *visit, const void *context)
{
    (void)context;
    if (!visit->is_stored)
        return;
    for (td_session *fork = &visit->first; fork; fork = fork->next_fork) {
        struct td_visit *leaf = fork->state == TD_CONFIRMED ? td_visit_retain(fork->leaf) : NULL;
        for (struct td_visit *each = leaf; each; each = each->parent)
            forget_visit(each);
        td_visit_release(leaf);
    }
    forget_visit(visit);
}

void td_handover_give_up(struct td_container *container)
{
    td_visits_each(&container->visits, forget_if_stored, NULL);
}
