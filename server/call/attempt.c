#include "call/attempt.h"

#include "call/forwarding.h"
#include "session/activity.h"

#include <stdlib.h>

/* Goes to the attempt's worker twice: to wait, and when its activity has ended. */
struct td_waiter {
    struct td_task task;
    struct td_waiter *next;
    struct td_attempt *attempt;
    td_activity *activity;
    struct td_forwarding *held; /* whose failure it keeps from going upstream */
};

void td_result_clear(struct td_result *result)
{
    td_packet_release(result->response);
    td_packet_release(result->asked);
    td_session_release(result->session);
    *result = (struct td_result){0};
}

void td_result_set(struct td_result *result, const struct td_result *from)
{
    struct td_result former = *result;
    *result = (struct td_result){from->status, td_packet_retain(from->response), td_packet_retain(from->asked),
                                 td_session_retain(from->session)};
    td_result_clear(&former);
}

struct td_attempt *td_attempt_create(enum td_attempt_kind kind, struct td_container *container,
                                     struct td_packet *request)
{
    struct td_attempt *attempt = malloc(sizeof *attempt);
    if (!attempt)
        return NULL;
    memset(attempt, 0, offsetof(struct td_attempt, space));
    td_ref_init(&attempt->ref);
    attempt->kind = kind;
    attempt->container = container;
    attempt->request = td_packet_retain(request);
    attempt->directive = kind == TD_PROXYING || kind == TD_BRIDGING ? TD_CONTINUE : TD_NEW;
    td_arena_init(&attempt->arena, attempt->space, sizeof attempt->space);
    return attempt;
}

struct td_attempt *td_attempt_retain(struct td_attempt *attempt)
{
    if (attempt)
        td_ref_retain(&attempt->ref);
    return attempt;
}

void td_attempt_release(struct td_attempt *attempt)
{
    while (attempt && td_ref_release(&attempt->ref)) {
        struct td_attempt *partner = attempt->partner;
        td_packet_release(attempt->request);
        td_packet_release(attempt->received);
        td_incoming_release(attempt->incoming);
        td_incoming_release(attempt->continued);
        td_session_release(attempt->session);
        td_session_release(attempt->answered_by);
        td_result_clear(&attempt->result);
        td_arena_free(&attempt->arena);
        free(attempt);
        attempt = partner;
    }
}

bool td_attempt_keep(struct td_attempt *attempt, td_slice *kept, td_slice text)
{
    *kept = text.length ? (td_slice){td_arena_copy(&attempt->arena, text), text.length} : (td_slice){0};
    return kept->data || !text.length;
}

bool td_attempt_set_targets(struct td_attempt *attempt, const td_target *targets, size_t count)
{
    td_target *kept = td_arena_allocate(&attempt->arena, count * sizeof *kept);
    if (!kept)
        return false;
    for (size_t i = 0; i < count; i++)
        if (!td_attempt_keep(attempt, &kept[i].uri, targets[i].uri) ||
            !td_attempt_keep(attempt, &kept[i].path, targets[i].path) ||
            !td_attempt_keep(attempt, &kept[i].params, targets[i].params) ||
            !td_attempt_keep(attempt, &kept[i].flow, targets[i].flow))
            return false;
    attempt->targets = kept;
    attempt->target_count = count;
    return true;
}

void td_attempt_set_session(struct td_attempt *attempt, td_session *session)
{
    if (!atomic_load_explicit(&attempt->session, memory_order_relaxed))
        atomic_store_explicit(&attempt->session, td_session_retain(session), memory_order_release);
}

void td_attempt_publish(struct td_incoming *incoming, struct td_attempt *attempt)
{
    struct td_attempt *former = incoming->attempt;
    if (former == attempt)
        return;
    td_attempt_retain(attempt);
    td_latch_close(&incoming->session->visit->latch);
    incoming->attempt = attempt;
    td_latch_open(&incoming->session->visit->latch);
    td_attempt_release(former);
}

void td_attempt_resolve(struct td_attempt *attempt, const struct td_result *result)
{
    if (attempt->is_done)
        return;
    td_result_set(&attempt->result, result);
    atomic_store_explicit(&attempt->is_done, true, memory_order_release);
    struct td_incoming *incoming = attempt->incoming;
    while (attempt->waiters) {
        struct td_waiter *waiter = attempt->waiters;
        attempt->waiters = waiter->next;
        if (incoming && incoming->forwarding && !incoming->status && result->status >= 300)
            waiter->held = td_forwarding_hold_failure(incoming->forwarding);
        td_activity_resume(waiter->activity);
    }
    if (attempt->done)
        attempt->done(attempt);
}

void td_attempt_fail(struct td_attempt *attempt, unsigned status)
{
    if (attempt->is_done)
        return;
    struct td_result result = {.status = status,
                               .response =
                                   td_response_create(attempt->request, &(struct td_response_parts){.status = status}),
                               .asked = attempt->request,
                               .session = attempt->session};
    td_attempt_resolve(attempt, &result);
    td_packet_release(result.response);
}

static void begin_waiting(struct td_task *task)
{
    struct td_waiter *waiter = TD_OWNER(task, struct td_waiter, task);
    struct td_attempt *attempt = waiter->attempt;
    if (attempt->is_done) {
        td_activity_resume(waiter->activity);
        return;
    }
    waiter->next = attempt->waiters;
    attempt->waiters = waiter;
}

static void let_go(struct td_task *task)
{
    struct td_waiter *waiter = TD_OWNER(task, struct td_waiter, task);
    if (waiter->held)
        td_forwarding_release_failure(waiter->held);
    td_attempt_release(waiter->attempt);
    free(waiter);
}

static void activity_ended(void *object)
{
    struct td_waiter *waiter = object;
    waiter->task.run = let_go;
    td_loop_call(waiter->attempt->container->loop, &waiter->task);
}

bool td_attempt_wait(struct td_attempt *attempt, td_activity *activity, td_continuation *next, void *context)
{
    struct td_waiter *waiter = malloc(sizeof *waiter);
    if (!waiter)
        return td_activity_refuse(activity, "out of memory");
    *waiter =
        (struct td_waiter){.task.run = begin_waiting, .attempt = td_attempt_retain(attempt), .activity = activity};
    if (!td_activity_keep(activity, waiter, activity_ended) ||
        !td_activity_wait(activity, TD_WAIT_RELEASED, next, context))
        return false;
    td_loop_call(attempt->container->loop, &waiter->task);
    return true;
}
