#include "session/delivery.h"

#include "session/sip_session.h"

#include <stdlib.h>

/* Exists only while a handler is at work or messages wait. */
struct td_turnstile {
    struct td_visit *visit;
    struct td_delivery *holder;
    struct td_link waiting;
    unsigned waiting_count;
    struct td_task task;
    bool is_turning; /* the task is queued or running */
};

static bool may_be_handled(const struct td_delivery *delivery)
{
    struct td_program *program = delivery->session->visit->program;
    if (!program || !delivery->packet)
        return delivery->packet && delivery->session->visit->mediation;
    /* Even without a handler, an initial request is the dispatcher's to judge. */
    return delivery->kind == TD_ON_REQUEST || (td_program_current(program)->kinds >> delivery->kind & 1);
}

static enum td_handling dispatch(const struct td_visit *visit, struct td_delivery *delivery)
{
    if (visit->mediation)
        return visit->visits->hooks->mediate(delivery) ? TD_HANDLED : TD_UNHANDLED;
    return visit->visits->dispatcher->dispatch(delivery);
}

static struct td_delivery *copy_of(const struct td_delivery *delivery)
{
    struct td_delivery *copy = malloc(sizeof *copy);
    if (!copy)
        return NULL;
    *copy = *delivery;
    td_session_pin(copy->session);
    td_packet_retain(copy->packet);
    td_visit_retain(copy->leaf);
    return copy;
}

static void conclude(struct td_delivery *copy, enum td_handling outcome)
{
    copy->proceed(copy, outcome);
    td_visit_release(copy->leaf);
    td_packet_release(copy->packet);
    td_session_unpin(copy->session);
    free(copy);
}

static void free_if_idle(struct td_turnstile *turnstile)
{
    if (turnstile->holder || turnstile->waiting_count || turnstile->is_turning)
        return;
    turnstile->visit->turnstile = NULL;
    td_visit_release(turnstile->visit);
    free(turnstile);
}

static void turn(struct td_task *task)
{
    struct td_turnstile *turnstile = TD_OWNER(task, struct td_turnstile, task);
    turnstile->is_turning = true;
    while (!turnstile->holder && turnstile->waiting_count) {
        struct td_delivery *next = TD_OWNER(td_list_take_first(&turnstile->waiting), struct td_delivery, link);
        turnstile->waiting_count--;
        turnstile->holder = next;
        enum td_handling outcome = may_be_handled(next) ? dispatch(turnstile->visit, next) : TD_UNHANDLED;
        if (outcome != TD_HANDLED) {
            turnstile->holder = NULL;
            conclude(next, outcome);
        }
    }
    turnstile->is_turning = false;
    free_if_idle(turnstile);
}

static struct td_turnstile *turnstile_of(struct td_visit *visit)
{
    if (visit->turnstile)
        return visit->turnstile;
    struct td_turnstile *turnstile = calloc(1, sizeof *turnstile);
    if (!turnstile)
        return NULL;
    turnstile->visit = td_visit_retain(visit);
    turnstile->task.run = turn;
    td_list_init(&turnstile->waiting);
    return visit->turnstile = turnstile;
}

void td_deliver(const struct td_delivery *delivery)
{
    struct td_visit *visit = delivery->session->visit;
    if (!visit->turnstile && !may_be_handled(delivery)) {
        td_session_pin(delivery->session);
        delivery->proceed(delivery, TD_UNHANDLED);
        td_session_unpin(delivery->session);
        return;
    }
    struct td_turnstile *turnstile = turnstile_of(visit);
    struct td_delivery *copy = turnstile && turnstile->waiting_count < TD_TURNSTILE_LIMIT ? copy_of(delivery) : NULL;
    if (!copy) {
        if (turnstile)
            free_if_idle(turnstile);
        td_session_pin(delivery->session);
        delivery->proceed(delivery, TD_FAILED);
        td_session_unpin(delivery->session);
        return;
    }
    td_list_append(&turnstile->waiting, &copy->link);
    turnstile->waiting_count++;
    if (!turnstile->holder && !turnstile->is_turning)
        turn(&turnstile->task);
}

/* What waits goes on in a task of its own, since the caller may be in the middle of changing the session. */
static void open_turnstile(struct td_turnstile *turnstile)
{
    turnstile->holder = NULL;
    if (turnstile->waiting_count && !turnstile->is_turning) {
        turnstile->is_turning = true;
        td_loop_post(turnstile->visit->visits->loop, &turnstile->task);
    }
    free_if_idle(turnstile);
}

void td_delivery_step_aside(struct td_delivery *delivery)
{
    struct td_turnstile *turnstile = delivery->session->visit->turnstile;
    if (turnstile && turnstile->holder == delivery)
        open_turnstile(turnstile);
}

void td_delivery_step_aside_for(struct td_visit *visit, const struct td_incoming *incoming)
{
    struct td_turnstile *turnstile = visit->turnstile;
    if (turnstile && turnstile->holder && turnstile->holder->kind != TD_ON_RESPONSE &&
        turnstile->holder->incoming == incoming)
        open_turnstile(turnstile);
}

void td_delivery_finish(struct td_delivery *delivery, struct td_packet *packet, enum td_handling outcome)
{
    if (packet && packet != delivery->packet) {
        delivery->is_edited = true;
        td_packet_retain(packet);
        td_packet_release(delivery->packet);
        delivery->packet = packet;
    }
    td_delivery_step_aside(delivery);
    conclude(delivery, outcome);
}

void td_announce(td_session *session, enum td_event event, struct td_incoming *request, struct td_packet *packet)
{
    struct td_visit *visit = session->visit;
    if (visit->app_session && td_program_listens(td_program_current(visit->program), event))
        visit->visits->dispatcher->announce(session, event, request, packet);
}
