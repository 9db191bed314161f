#include "call/usage.h"

#include "call/agent.h"
#include "call/calls.h"
#include "call/hangup.h"
#include "call/observe.h"
#include "call/own_uri.h"
#include "call/refresh.h"
#include "call/subscription.h"
#include "session/delivery.h"

static bool makes_dialog(const struct td_packet *response)
{
    if (!response->to_tag.length || response->status >= 300 || !td_method_makes_dialog(response->method))
        return false;
    return response->status >= 200 || (response->method == TD_INVITE && response->status > 100);
}

td_session *td_usage_learn_fork(struct td_visit *visit, const struct td_packet *response, struct td_visit *leaf)
{
    if (!makes_dialog(response))
        return NULL;
    td_session *session = td_visit_find_fork(visit, response->to_tag);
    if (session && session->state != TD_TERMINATED)
        td_session_pin(session);
    else if (!session || (!session->answered && response->status >= 200))
        session = td_visit_add_fork(visit, response->to_tag);
    else
        return NULL;
    if (!session || session->state == TD_CONFIRMED)
        return session;
    /* RFC 3261 §13.2.2.4: the 2xx has the last word on the route set. */
    td_session_set_leaf(session, leaf);
    if (td_dialog_learn_response(session, response, td_routes_behind(visit, response, leaf)))
        return session;
    td_session_set_state(session, TD_TERMINATED);
    td_session_unpin(session);
    return NULL;
}

td_session *td_usage_learn_notifier(struct td_visit *visit, const struct td_packet *notify, struct td_visit *leaf)
{
    if (visit->visits->loop->now >= visit->notify_until || !td_subscription_may_begin(visit, notify))
        return NULL;
    td_session *session = td_visit_add_fork(visit, notify->from_tag);
    if (!session)
        return NULL;
    if (!visit->is_origin)
        session->role = TD_PROXY;
    td_session_set_leaf(session, leaf);
    if (td_dialog_learn_request(session, TD_CALLEE, notify) && td_subscription_expect(session, TD_CALLER, notify)) {
        td_usage_confirm(session);
        return session;
    }
    td_session_set_state(session, TD_TERMINATED);
    td_session_unpin(session);
    return NULL;
}

static void run_out(struct td_timer *timer)
{
    td_session *session = TD_OWNER(timer, td_session, timer);
    const struct td_program *program = session->visit->program;
    td_log_about(td_session_loop(session)->all->log,
                 (struct td_log_entry){
                     .level = TD_LOG_INFO, .app = program ? program->name : NULL, .call_id = session->visit->call_id},
                 "the call has reached the limit of its length, and is hung up");
    td_hang_up(session, NULL);
}

void td_usage_confirm(td_session *session)
{
    td_timer_stop(&session->timer);
    td_session_set_state(session, TD_CONFIRMED);
    td_call_note_change(session);
}

static void begin_call(td_session *session, const struct td_packet *request, const struct td_packet *response)
{
    struct td_visit *visit = session->visit;
    uint32_t limit = td_container_of(session)->settings->call_length_limit;
    if (session->is_passing)
        return;
    if (limit)
        td_timer_start(td_session_loop(session), &session->timer, (uint64_t)limit * 1000, run_out);
    if (!visit->parent && !visit->is_second_leg)
        td_call_count(visit, true);
    td_refresh_update(session, TD_CALLER, request, response);
}

void td_usage_resume(td_session *session)
{
    struct td_loop *loop = td_session_loop(session);
    uint64_t limit = (uint64_t)td_container_of(session)->settings->call_length_limit * 1000;
    if (!session->has_call) {
        td_session_become_subscription(session);
        return;
    }
    if (limit)
        td_timer_start(loop, &session->timer,
                       session->answered + limit > loop->wall ? session->answered + limit - loop->wall : 0, run_out);
    if (!session->visit->parent && !session->visit->is_second_leg)
        td_call_count(session->visit, true);
}

void td_usage_establish(td_session *session, const struct td_packet *request, const struct td_packet *response)
{
    if (session->state == TD_TERMINATED)
        return;
    if (response->method != TD_INVITE) {
        bool is_new = session->state != TD_CONFIRMED;
        td_usage_confirm(session);
        if (request && is_new)
            td_subscription_expect(session, TD_CALLER, request);
        if (request)
            td_subscription_outcome(session, TD_CALLER, request, response->status, response);
        td_usage_check(session);
    } else if (session->state != TD_CONFIRMED) {
        session->has_call = true;
        if (response->status < 200) {
            td_session_set_state(session, TD_EARLY);
            return;
        }
        td_usage_confirm(session);
        begin_call(session, request, response);
    }
}

bool td_usage_begin(td_session *session, enum td_side sender, const struct td_packet *request)
{
    if (request->method == TD_NOTIFY)
        td_subscription_hear_notify(session, td_other_side(sender), request);
    if (request->method != TD_SUBSCRIBE && request->method != TD_REFER)
        return true;
    if (!request->to_tag.length)
        session->visit->notify_until = UINT64_MAX;
    return td_subscription_expect(session, sender, request);
}

void td_usage_check(td_session *session)
{
    td_call_note_change(session);
    if (session->state != TD_CONFIRMED || session->has_call)
        return;
    if (session->subscriptions)
        td_session_become_subscription(session);
    else
        td_session_set_state(session, TD_TERMINATED);
}

void td_usage_end_call(td_session *session)
{
    if (!session->has_call)
        return;
    td_observe_end(session);
    session->has_call = false;
    td_timer_stop(&session->timer);
    td_refresh_stop(session);
    td_agent_end_call(session);
    /* Linked legs are one call, which the first of them to end announces. */
    const struct td_agent *agent = session->agent;
    if (session->answered && !session->is_passing && !(agent && (agent->is_ended_by_peer || agent->is_unwanted)))
        td_announce(session, TD_EVENT_CALL_ENDED, NULL, NULL);
    if (session->state == TD_EARLY)
        td_session_set_state(session, TD_TERMINATED);
    td_usage_check(session);
}

/* RFC 3261 §12.2.1.2: one party has no such dialog, or cannot be reached, and the other gives it up. */
static void lose_dialog(td_session *session, enum td_side sender)
{
    if (session->state != TD_CONFIRMED)
        return;
    if (!td_session_is_agent(session)) {
        td_usage_end_call(session);
        td_session_set_state(session, TD_TERMINATED);
    } else {
        if (sender == td_session_own_side(session))
            td_subscriptions_clear(session);
        td_hang_up(session, NULL);
        td_usage_check(session);
    }
}

void td_usage_outcome(td_session *session, enum td_side sender, const struct td_packet *request, unsigned status,
                      const struct td_packet *response)
{
    if (session->state == TD_TERMINATED)
        return;
    enum td_method method = request->method;
    td_call_note_change(session);
    if (response && status < 300 && td_method_refreshes_target(method) && response->first[TD_H_CONTACT] &&
        !(td_session_is_agent(session) && sender != td_session_own_side(session)))
        td_dialog_refresh(session, td_other_side(sender), response);
    if (method == TD_SUBSCRIBE || method == TD_REFER || method == TD_NOTIFY) {
        td_subscription_outcome(session, sender, request, status, response);
        td_usage_check(session);
    } else if (method == TD_BYE) {
        if (status != 401 && status != 407)
            td_usage_end_call(session);
    } else if (status == 408 || status == 430 || (status == 481 && method != TD_PRACK)) {
        lose_dialog(session, sender);
    } else if (response && status < 300 && (method == TD_INVITE || method == TD_UPDATE) && session->has_call &&
               session->state == TD_CONFIRMED) {
        td_refresh_update(session, sender, request, response);
    }
}

void td_usage_initial_outcome(struct td_visit *visit, const struct td_packet *request, unsigned status)
{
    td_session *first = &visit->first;
    if (visit->notify_until)
        visit->notify_until = status < 300 ? visit->visits->loop->now + TD_TRANSACTION_TIMEOUT : 0;
    if (first->state == TD_INITIAL) {
        td_subscriptions_clear(first);
        if (td_method_makes_dialog(request->method))
            td_session_set_state(first, TD_TERMINATED);
    } else if (status >= 300 && request->method != TD_INVITE) {
        td_subscription_outcome(first, TD_CALLER, request, 481, NULL);
        td_usage_check(first);
    }
    /* A proxy's early dialogs last as long as their branches; our own are over now. */
    for (td_session *fork = first; fork; fork = fork->next_fork) {
        if (fork->state == TD_EARLY && fork->role == TD_UAS) {
            td_session_pin(fork);
            td_session_set_state(fork, TD_TERMINATED);
            td_session_unpin(fork);
        }
    }
    if (status >= 300)
        td_call_count(visit, false);
}
