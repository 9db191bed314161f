#include "call/forwarding.h"

#include "call/best.h"
#include "call/bridge.h"
#include "call/objection.h"
#include "call/proxy.h"
#include "session/delivery.h"

#include <stdlib.h>

static void resolve_attempts(struct td_forwarding *forwarding, const struct td_result *result)
{
    while (forwarding->attempts) {
        struct td_attempt *attempt = forwarding->attempts;
        forwarding->attempts = attempt->next;
        if (result->response)
            td_attempt_resolve(attempt, result);
        else
            td_attempt_fail(attempt, result->status);
        td_attempt_release(attempt);
    }
}

void td_forwarding_succeed(struct td_forwarding *forwarding, const struct td_result *result)
{
    resolve_attempts(forwarding, result);
}

/* What the caller is told in place of a failure that is not its business. */
static unsigned status_upstream(const struct td_forwarding *forwarding)
{
    const struct td_incoming *incoming = forwarding->incoming;
    unsigned status = forwarding->search.best.status;
    if (incoming->claim == TD_CANCELLED && (status == 408 || status == 430 || status == 503))
        return 487;
    if (incoming->session->visit->mediation)
        return status; /* the branch is really the app's before it */
    if (status == 503)
        return 500; /* RFC 3261 §16.7: it would say that we are out of service ourselves */
    if (status == 430 && incoming->session->visit->program)
        return 480; /* RFC 5626 §11.5: only an edge proxy says so, and only to the registrar's proxy */
    return status;
}

static void exhausted(struct td_search *search)
{
    struct td_forwarding *forwarding = TD_OWNER(search, struct td_forwarding, search);
    struct td_incoming *incoming = forwarding->incoming;
    if (forwarding->is_starting || (forwarding->pauses && incoming->claim != TD_CANCELLED))
        return;
    if (incoming->is_passed_on)
        td_incoming_extend(incoming);
    incoming->is_passed_on = false;
    td_best_complete(search, incoming->packet);
    if (!search->best.session)
        search->best.session = td_session_retain(incoming->session);
    resolve_attempts(forwarding, &search->best);
    if (forwarding->failure_holds && incoming->claim != TD_CANCELLED)
        return;
    if (incoming->claim == TD_CLAIMED)
        return; /* a reply is on its way */
    unsigned status = status_upstream(forwarding);
    if (status != search->best.status || !search->best_kind)
        td_incoming_reply(incoming, status, TD_S(""));
    else if (search->best_kind == &td_bridged_branch)
        td_bridge_respond(incoming, NULL, search->best.response);
    else
        td_incoming_respond(incoming, status, search->best.response, incoming->leaf);
}

static void ended(struct td_search *search)
{
    struct td_forwarding *forwarding = TD_OWNER(search, struct td_forwarding, search);
    struct td_incoming *incoming = forwarding->incoming;
    incoming->forwarding = NULL;
    free(forwarding);
    td_visit_end_early_forks(incoming->session->visit);
    td_session_unpin(incoming->session);
    td_incoming_release(incoming);
}

static struct td_forwarding *create(struct td_incoming *incoming)
{
    static const struct td_search_events events = {.exhausted = exhausted, .ended = ended};
    struct td_forwarding *forwarding = calloc(1, sizeof *forwarding);
    if (!forwarding)
        return NULL;
    uint32_t breadth = TD_DEFAULT_BREADTH;
    if (incoming->packet->first[TD_H_MAX_BREADTH])
        td_packet_number(incoming->packet, TD_H_MAX_BREADTH, &breadth);
    forwarding->search.container = incoming->container;
    forwarding->search.events = &events;
    forwarding->search.breadth = breadth < TD_DEFAULT_BREADTH ? breadth : TD_DEFAULT_BREADTH;
    forwarding->search.is_invite = incoming->packet->method == TD_INVITE;
    forwarding->incoming = td_incoming_retain(incoming);
    td_session_pin(incoming->session);
    return incoming->forwarding = forwarding;
}

/* True if the request may go on. If not, it has been answered. */
static bool is_fit(struct td_attempt *attempt)
{
    struct td_incoming *incoming = attempt->incoming;
    struct td_buffer lines = {0};
    unsigned status = attempt->kind == TD_PROXYING ? td_proxy_objection(incoming, attempt->request, &lines)
                                                   : td_bridge_objection(incoming, attempt->request, &lines);
    if (!status && attempt->kind == TD_PROXYING && !td_proxy_prepare(attempt))
        status = 500;
    if (status) {
        td_incoming_abort(incoming, status, lines.failed ? TD_S("") : td_buffer_slice(&lines));
        td_attempt_fail(attempt, status);
    }
    td_buffer_free(&lines);
    return !status;
}

static void end_starting(struct td_task *task)
{
    struct td_forwarding *forwarding = TD_OWNER(task, struct td_forwarding, started);
    forwarding->is_starting = false;
    td_search_release(&forwarding->search);
}

/* Targets that fail at once, as an empty list does, have their outcome only after the activity's step, which may yet
 * await it. */
static void add_targets(struct td_forwarding *forwarding, const struct td_targets *targets)
{
    if (forwarding->is_starting) {
        td_search_add(&forwarding->search, targets);
        return;
    }
    forwarding->is_starting = true;
    forwarding->started.run = end_starting;
    td_search_hold(&forwarding->search);
    td_search_add(&forwarding->search, targets);
    if (td_search_is_running(&forwarding->search, NULL))
        end_starting(&forwarding->started);
    else
        td_loop_post(forwarding->search.container->loop, &forwarding->started);
}

void td_forwarding_start(struct td_attempt *attempt)
{
    struct td_incoming *incoming = attempt->incoming;
    bool is_taken = incoming->claim == TD_CANCELLED && incoming->forwarding && incoming->forwarding->app_takes_cancel;
    if (incoming->status || (incoming->claim != TD_UNCLAIMED && !is_taken)) {
        td_attempt_fail(attempt, 487);
        return;
    }
    if (!is_fit(attempt))
        return;
    struct td_forwarding *forwarding = incoming->forwarding ? incoming->forwarding : create(incoming);
    if (!forwarding) {
        td_incoming_abort(incoming, 500, TD_S(""));
        td_attempt_fail(attempt, 500);
        return;
    }
    forwarding->app_takes_cancel |= attempt->takes_cancel;
    attempt->next = forwarding->attempts;
    forwarding->attempts = td_attempt_retain(attempt);
    td_attempt_publish(incoming, attempt);
    incoming->is_passed_on = true;
    td_delivery_step_aside_for(incoming->session->visit, incoming);
    add_targets(forwarding,
                &(struct td_targets){.attempt = attempt,
                                     .kind = attempt->kind == TD_PROXYING ? &td_proxied_branch : &td_bridged_branch,
                                     .list = attempt->targets,
                                     .count = attempt->target_count,
                                     .request = attempt->request});
}

void td_forwarding_pause(struct td_attempt *attempt)
{
    attempt->paused = attempt->incoming->forwarding;
    if (!attempt->paused)
        return;
    attempt->paused->pauses++;
    td_search_hold(&attempt->paused->search);
}

void td_forwarding_unpause(struct td_attempt *attempt)
{
    if (!attempt->paused)
        return;
    attempt->paused->pauses--;
    td_search_release(&attempt->paused->search);
}

bool td_forwarding_cancel(struct td_forwarding *forwarding, td_slice lines)
{
    struct td_search *search = &forwarding->search;
    bool is_proxied = td_search_is_running(search, &td_proxied_branch);
    if (is_proxied && forwarding->app_takes_cancel)
        return true;
    td_search_cancel(search, NULL, (td_slice){0}, lines);
    return is_proxied;
}

void td_forwarding_stop(struct td_forwarding *forwarding)
{
    bool was_answered = forwarding->incoming->status < 300;
    resolve_attempts(forwarding, &(struct td_result){.status = 487});
    td_search_stop(&forwarding->search,
                   was_answered ? TD_S("Reason: SIP;cause=200;text=\"Call completed elsewhere\"\r\n") : TD_S(""));
}

struct td_forwarding *td_forwarding_hold_failure(struct td_forwarding *forwarding)
{
    forwarding->failure_holds++;
    td_search_hold(&forwarding->search);
    return forwarding;
}

void td_forwarding_release_failure(struct td_forwarding *forwarding)
{
    forwarding->failure_holds--;
    td_search_release(&forwarding->search);
}
