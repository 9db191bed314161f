#include "call/proxy.h"

#include "call/forwarding.h"
#include "call/hangup.h"
#include "call/path.h"
#include "call/refresh.h"
#include "call/routing.h"
#include "call/usage.h"
#include "session/delivery.h"

#include <stdlib.h>

bool td_proxy_prepare(struct td_attempt *attempt)
{
    const struct td_incoming *incoming = attempt->incoming;
    td_session *session = incoming->session;
    struct td_visit *visit = session->visit;
    td_attempt_set_session(attempt, session);
    if (session->role == TD_NO_ROLE)
        session->role = TD_PROXY;
    if (attempt->session_expires)
        visit->session_interval = attempt->session_expires;
    if (!td_method_makes_dialog(incoming->packet->method))
        return true;
    if (attempt->route_params.length) {
        free(visit->route_params);
        if (!(visit->route_params = td_slice_copy(attempt->route_params)))
            return false;
    }
    if (session->party[TD_CALLER].text)
        return true;
    return td_dialog_learn_request(session, TD_CALLER, incoming->packet) &&
           td_usage_begin(session, TD_CALLER, incoming->packet);
}

void td_proxy_note_answer(td_session *session, struct td_packet *response, bool is_edited)
{
    session->awaits_ack = true;
    td_packet_release(session->edited_answer);
    session->edited_answer = is_edited && session->state != TD_TERMINATED ? td_packet_retain(response) : NULL;
}

/* False if the 2xx must not go on after all; its dialog has then been hung up. */
static bool release_answer(const struct td_delivery *delivery, bool is_wanted)
{
    td_session *session = delivery->session;
    if (!session->holds_answer)
        return true;
    session->holds_answer = false;
    if (session->is_ending || !is_wanted) {
        td_hang_up_unwanted(session, delivery->packet);
        return false;
    }
    td_proxy_note_answer(session, delivery->packet, delivery->is_edited);
    return true;
}

static void proceed(const struct td_delivery *delivery, enum td_handling outcome)
{
    struct td_branch *branch = delivery->owner;
    struct td_search *search = branch->search;
    const struct td_incoming *incoming = td_forwarding_of(branch)->incoming;
    struct td_result result = {delivery->status, delivery->packet, branch->asked, delivery->session};
    if (result.status < 200) {
        if (outcome == TD_DROPPED)
            result.response = NULL;
        td_packet_release(branch->last_passed);
        branch->last_passed = outcome == TD_UNHANDLED && !branch->last_heard ? NULL : td_packet_retain(result.response);
    } else if (result.status < 300 && !release_answer(delivery, incoming->status < 300)) {
        result = (struct td_result){.status = 487, .asked = branch->asked};
    }
    td_branch_report(branch, &result, delivery->leaf);
    td_search_release(search);
}

static bool shows_responses(const struct td_visit *visit)
{
    return visit->program ? td_program_current(visit->program)->kinds >> TD_ON_RESPONSE & 1 : visit->mediation != NULL;
}

/* The session that a response belongs to, pinned: its dialog's, or else the first. */
static td_session *session_for(struct td_branch *branch, const struct td_packet *response, struct td_visit *leaf)
{
    td_session *first = td_forwarding_of(branch)->incoming->session;
    td_session *fork = response ? td_usage_learn_fork(first->visit, response, leaf) : NULL;
    if (!fork)
        return td_session_pin(first);
    if (fork->state != TD_CONFIRMED) {
        fork->role = TD_PROXY;
        fork->is_passing = !branch->is_on_path;
        fork->holds_answer = response->method == TD_INVITE && response->status >= 200;
    }
    td_usage_establish(fork, branch->asked, response);
    return fork;
}

static void hear(struct td_outgoing *outgoing, unsigned status, struct td_packet *response, struct td_visit *leaf)
{
    struct td_branch *branch = TD_OWNER(outgoing, struct td_branch, outgoing);
    struct td_incoming *incoming = td_forwarding_of(branch)->incoming;
    struct td_visit *visit = incoming->session->visit;
    if (status < 200 && (!response || incoming->status))
        return;
    if (status < 200 && shows_responses(visit) && td_branch_hears_repeat(branch, response)) {
        if (!visit->turnstile)
            td_branch_report(branch, &(struct td_result){status, branch->last_passed, branch->asked, NULL}, leaf);
        return;
    }
    struct td_packet *completed = status / 100 == 2 ? td_refresh_complete_answer(branch->asked, response) : NULL;
    td_session *session = session_for(branch, completed ? completed : response, leaf);
    td_search_hold(branch->search);
    td_deliver(&(struct td_delivery){.kind = TD_ON_RESPONSE,
                                     .session = session,
                                     .packet = completed ? completed : response,
                                     .status = status,
                                     .is_edited = completed != NULL,
                                     .leaf = leaf,
                                     .incoming = incoming,
                                     .attempt = branch->attempt,
                                     .asked = branch->asked,
                                     .proceed = proceed,
                                     .owner = branch});
    td_session_unpin(session);
    td_packet_release(completed);
}

static bool stays_on_path(const struct td_branch *branch, const struct td_heading *heading)
{
    const struct td_incoming *incoming = td_forwarding_of(branch)->incoming;
    const struct td_attempt *attempt = branch->attempt;
    if (!td_method_makes_dialog(incoming->packet->method) || attempt->record_route == TD_NO)
        return false;
    if (attempt->record_route == TD_YES || attempt->session_expires || attempt->route_params.length)
        return true;
    if (attempt->media && incoming->container->rtpengine && incoming->packet->method == TD_INVITE)
        return true;
    /* One visit on the path is enough to keep both flows. */
    if (incoming->leaf && !incoming->leaf->is_origin)
        return false;
    return heading->flow_use != TD_FLOW_UNUSED || incoming->session->party[TD_CALLER].flow_use != TD_FLOW_UNUSED;
}

static void start(struct td_branch *branch)
{
    struct td_incoming *incoming = td_forwarding_of(branch)->incoming;
    struct td_visit *visit = incoming->session->visit;
    const struct td_packet *request = branch->attempt->request;
    struct td_edits edits;
    td_edits_init(&edits, request);
    td_branch_aim(branch, &edits);
    td_edits_set_number(&edits, TD_H_MAX_BREADTH, branch->breadth);
    td_refresh_edit_request(&edits, visit->session_interval);
    branch->asked = td_edits_finish(&edits);

    struct td_heading heading = {0};
    bool is_whole = td_heading_copy(&heading, &incoming->heading) && branch->asked;
    heading.wants_path |= branch->attempt->wants_path;
    td_branch_steer(branch, incoming->packet, &heading);
    branch->is_on_path = stays_on_path(branch, &heading);
    branch->outgoing.hear = hear;
    td_outgoing_init(&branch->outgoing, incoming->container, branch->asked,
                     branch->is_on_path ? visit : incoming->leaf);
    if (is_whole)
        td_route_onward(&branch->outgoing, &heading, visit->program);
    else
        td_outgoing_refuse(&branch->outgoing, 500);
    td_heading_clear(&heading);
}

static void cancel(struct td_branch *branch, td_slice lines)
{
    td_outgoing_cancel(&branch->outgoing, lines);
}

static void pass(struct td_branch *branch, const struct td_result *result, struct td_visit *leaf)
{
    struct td_forwarding *forwarding = td_forwarding_of(branch);
    if (result->status >= 200)
        td_forwarding_succeed(forwarding, result);
    td_incoming_respond(forwarding->incoming, result->status, result->response, leaf);
}

const struct td_branch_kind td_proxied_branch = {.start = start, .cancel = cancel, .pass = pass};

static void proceed_late(const struct td_delivery *delivery, enum td_handling outcome)
{
    (void)outcome;
    if (release_answer(delivery, true))
        td_path_answer_late(td_container_of(delivery->session), delivery->session->visit, delivery->packet,
                            delivery->leaf);
}

void td_proxy_hear_late(struct td_visit *visit, struct td_packet *response, struct td_visit *leaf)
{
    struct td_container *container = td_container_of(&visit->first);
    td_session *session = td_usage_learn_fork(visit, response, leaf);
    if (!session) {
        td_path_answer_late(container, visit, response, leaf);
        return;
    }
    session->role = TD_PROXY;
    session->is_passing = false;
    session->holds_answer = true;
    td_usage_establish(session, NULL, response);
    td_deliver(&(struct td_delivery){.kind = TD_ON_RESPONSE,
                                     .session = session,
                                     .packet = response,
                                     .status = response->status,
                                     .leaf = leaf,
                                     .proceed = proceed_late});
    td_session_unpin(session);
}
