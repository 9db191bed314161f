/* The responses to an initial request of our own: the dialogs that they make, who is told, and which answers are hung
 * up because nobody wants them. */
#include "call/origin_state.h"

#include "call/best.h"
#include "call/bridge.h"
#include "call/hangup.h"
#include "call/observe.h"
#include "call/path.h"
#include "call/sent.h"
#include "call/subscription.h"
#include "call/usage.h"
#include "session/delivery.h"

static void tell_outcome(struct td_origin *origin, const struct td_result *result)
{
    struct td_branch *bridged = origin->bridged;
    td_observe_outcome(origin->session->visit, result->status, origin->is_bridge);
    if (bridged) {
        origin->bridged = NULL;
        bridged->leg = NULL;
        td_branch_report(bridged, result, NULL);
    } else if (origin->attempt && result->response) {
        td_attempt_resolve(origin->attempt, result);
    } else if (origin->attempt) {
        td_attempt_fail(origin->attempt, result->status);
    }
}

static void proceed(const struct td_delivery *delivery, enum td_handling outcome)
{
    struct td_origin *origin = delivery->owner;
    td_session *session = delivery->session;
    struct td_result result = {delivery->status, delivery->packet, delivery->asked, session};
    if (result.status >= 200) {
        /* The handler may have hung up. */
        if (origin->bridged && result.status < 300 && origin->search.is_invite &&
            (!session->has_call || session->agent->is_ending))
            result = (struct td_result){.status = 487};
        tell_outcome(origin, &result);
    } else {
        if (origin->bridged && outcome != TD_DROPPED)
            td_branch_report(origin->bridged, &result, NULL);
        if (outcome == TD_DROPPED || !origin->is_bridge || !td_bridge_expects_prack(session))
            td_settle_prack(session);
    }
    td_packet_release(delivery->asked);
    td_search_release(&origin->search);
}

void td_origin_show(struct td_origin *origin, td_session *session, const struct td_result *result)
{
    td_search_hold(&origin->search);
    td_deliver(&(struct td_delivery){.kind = TD_ON_RESPONSE,
                                     .session = session,
                                     .packet = result->response,
                                     .status = result->status,
                                     .incoming = origin->is_bridge ? origin->plan->incoming : NULL,
                                     .attempt = origin->is_bridge ? origin->plan : origin->attempt,
                                     .asked = td_packet_retain(result->asked),
                                     .proceed = proceed,
                                     .owner = origin});
}

static void keep_if_handled(const struct td_delivery *delivery, enum td_handling outcome)
{
    if (outcome != TD_HANDLED)
        td_end_unwanted(delivery->session);
}

/* A second answer is an app's to keep if it listens to responses. Nobody else wants one (RFC 3261 §13.2.2.4). */
static void take_further_answer(td_session *session, struct td_packet *response)
{
    if (session->visit->is_second_leg || session->agent->may_park)
        td_end_unwanted(session);
    else
        td_deliver(&(struct td_delivery){.kind = TD_ON_RESPONSE,
                                         .session = session,
                                         .packet = response,
                                         .status = response->status,
                                         .proceed = keep_if_handled});
}

/* The session of an answer's dialog, pinned, with its ACK sent or owed. NULL if it has none. */
static td_session *take_answer(struct td_visit *visit, const struct td_packet *request, struct td_packet *response,
                               struct td_visit *leaf)
{
    td_session *session = td_usage_learn_fork(visit, response, leaf);
    if (session && !td_agent_of(session)) {
        td_session_set_state(session, TD_TERMINATED);
        td_session_unpin(session);
        session = NULL;
    }
    if (!session) {
        if (response->method == TD_INVITE)
            td_path_refuse_answer(td_container_of(&visit->first), response, leaf);
        return NULL;
    }
    bool is_new = session->state != TD_CONFIRMED;
    session->agent->offer_out = NULL;
    td_usage_establish(session, request, response);
    if (response->method == TD_INVITE && is_new) {
        td_hear_answer(session, request, response);
        td_sent_resume(session);
    }
    return session;
}

void td_origin_hear_late(struct td_visit *visit, struct td_packet *response, struct td_visit *leaf)
{
    td_session *session = take_answer(visit, visit->origin ? visit->origin->request : NULL, response, leaf);
    if (!session)
        return;
    bool has_sibling = false;
    for (const td_session *fork = &visit->first; fork; fork = fork->next_fork)
        has_sibling |= fork != session && fork->answered;
    if (has_sibling)
        take_further_answer(session, response);
    else
        td_end_unwanted(session); /* the app has been told of a failure */
    td_session_unpin(session);
}

void td_origin_hear_notify(td_session *session)
{
    struct td_origin *origin = session->visit->origin;
    if (origin->bridged && !session->peer)
        td_bridge_link_early(origin->bridged, session);
}

static void pass_provisional(struct td_origin *origin, struct td_branch *branch, const struct td_result *result,
                             struct td_visit *leaf)
{
    struct td_visit *visit = origin->session->visit;
    if (td_branch_hears_repeat(branch, result->response))
        return;
    td_session *fork = td_usage_learn_fork(visit, result->response, leaf);
    if (!fork) {
        td_origin_show(origin, origin->session, result);
        return;
    }
    bool is_new = fork->state == TD_INITIAL;
    td_usage_establish(fork, result->asked, result->response);
    struct td_agent *agent = td_agent_of(fork);
    if (agent && is_new && result->asked->body.length)
        agent->offer_out = origin;
    if (agent && fork->state == TD_EARLY && td_hear_provisional(fork, result->response))
        td_origin_show(origin, fork, result);
    td_session_unpin(fork);
}

/* RFC 6665 §4.1.2.4: it is the NOTIFY that makes a subscription's dialog. */
static bool waits_for_notify(const struct td_origin *origin, const struct td_packet *response)
{
    return response->method != TD_INVITE && !origin->is_bridge && !origin->plan->dialog_by_response &&
           !td_visit_find_fork(origin->session->visit, response->to_tag);
}

/* The session of a 2xx's dialog, pinned. NULL if it makes none, or not yet. */
static td_session *take_success(struct td_origin *origin, const struct td_result *result, struct td_visit *leaf)
{
    if (!td_method_makes_dialog(result->response->method))
        return NULL;
    td_session *session = waits_for_notify(origin, result->response)
                              ? NULL
                              : take_answer(origin->session->visit, result->asked, result->response, leaf);
    /* Without a dialog, the subscription has until timer N to get one. */
    if (!session && result->response->method != TD_INVITE)
        td_subscription_outcome(origin->session, TD_CALLER, result->asked, result->status, result->response);
    return session;
}

static void conclude(struct td_origin *origin, td_session *session, const struct td_result *result)
{
    struct td_result told = *result;
    if (origin->is_cancelled) {
        td_end_unwanted(session ? session : origin->session);
        told = (struct td_result){.status = 487, .asked = result->asked};
    } else if (origin->search.is_invite && !session) {
        told = (struct td_result){.status = 500, .asked = result->asked};
    }
    origin->is_answered = told.status < 300;
    td_search_stop(&origin->search, TD_S("Reason: SIP;cause=200;text=\"Call completed elsewhere\"\r\n"));
    td_origin_show(origin, session && origin->is_answered ? session : origin->session, &told);
}

void td_origin_pass(struct td_branch *branch, const struct td_result *result, struct td_visit *leaf)
{
    struct td_origin *origin = TD_OWNER(branch->search, struct td_origin, search);
    if (result->status < 200) {
        pass_provisional(origin, branch, result, leaf);
        return;
    }
    td_session *session = take_success(origin, result, leaf);
    bool has_crossed_cancel = origin->search.is_invite && branch->is_cancelled;
    if (!origin->search.is_stopped && (origin->is_cancelled || !has_crossed_cancel)) {
        conclude(origin, session, result);
    } else if (session && origin->is_answered && !has_crossed_cancel) {
        take_further_answer(session, result->response);
    } else if (session) {
        td_end_unwanted(session);
        if (!origin->search.is_stopped && !origin->search.best.status)
            td_best_consider(&origin->search, &(struct td_result){.status = 487, .asked = result->asked}, NULL);
    }
    if (session)
        td_session_unpin(session);
}
