#include "call/origin.h"

#include "call/best.h"
#include "call/bridge.h"
#include "call/calls.h"
#include "call/forwarding.h"
#include "call/hangup.h"
#include "call/path.h"
#include "call/refresh.h"
#include "call/routing.h"
#include "call/sent.h"
#include "call/subscription.h"
#include "call/usage.h"
#include "session/delivery.h"

#include <stdlib.h>

enum { CALL_ID_DIGITS = 12 }; /* twice */

struct td_origin {
    struct td_search search;
    td_session *session; /* the first; pinned */
    struct td_attempt *plan, *attempt;
    struct td_branch *bridged; /* until it has had its final response */
    td_target target;          /* of that */
    struct td_letter *letter;
    struct td_packet *request; /* of this try, before a branch aims it */
    struct td_buffer routes, credentials;
    struct td_heading heading;
    struct td_interval interval;
    unsigned tries;
    bool is_bridge, is_cancelled, is_answered;
};

td_session *td_origin_create_session(struct td_container *container, struct td_loop *loop,
                                     struct td_visit_options options)
{
    char call_id[2 * CALL_ID_DIGITS];
    options.call_id = (td_slice){call_id, sizeof call_id};
    do {
        struct td_buffer digits = TD_BUFFER_ON(call_id);
        td_buffer_add_hex(&digits, td_loop_random(loop), CALL_ID_DIGITS);
        td_buffer_add_hex(&digits, td_loop_random(loop), CALL_ID_DIGITS);
    } while (td_container_for(container, options.call_id) != container);
    options.random = td_loop_random(loop);
    return td_visit_create(&container->visits, &options);
}

/* Gives a fork what the first session was told about being this caller. */
static struct td_agent *equip(td_session *session)
{
    const struct td_agent *model = session->visit->first.agent;
    bool is_new = !session->agent;
    struct td_agent *agent = td_agent_of(session);
    if (!agent || !is_new || !model)
        return agent;
    agent->is_sips = model->is_sips;
    agent->may_park = model->may_park;
    agent->description = model->description ? td_slice_copy(td_slice_of(model->description)) : NULL;
    if (model->contact)
        td_agent_set_contact(agent, model->contact);
    if (model->username)
        td_agent_set_credentials(agent, td_slice_of(model->username), td_slice_of(model->password));
    return agent;
}

static void tell_outcome(struct td_origin *origin, const struct td_result *result)
{
    struct td_branch *bridged = origin->bridged;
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

static void show(struct td_origin *origin, td_session *session, const struct td_result *result)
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
        td_end_dialog(delivery->session);
}

/* A second answer is an app's to keep if it listens to responses. Nobody else wants one (RFC 3261 §13.2.2.4). */
static void take_further_answer(td_session *session, struct td_packet *response)
{
    if (session->visit->is_second_leg)
        td_end_dialog(session);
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
    if (session && !equip(session)) {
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
        td_end_dialog(session); /* the app has been told of a failure */
    td_session_unpin(session);
}

void td_origin_hear_notify(td_session *session)
{
    struct td_origin *origin = session->visit->origin;
    equip(session);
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
        show(origin, origin->session, result);
        return;
    }
    bool is_new = fork->state == TD_INITIAL;
    td_usage_establish(fork, result->asked, result->response);
    struct td_agent *agent = equip(fork);
    if (agent && is_new && result->asked->body.length)
        agent->offer_out = origin;
    if (agent && fork->state == TD_EARLY && td_hear_provisional(fork, result->response))
        show(origin, fork, result);
    td_session_unpin(fork);
}

/* RFC 6665 §4.1.2.4: it is the NOTIFY that makes a subscription's dialog. */
static bool waits_for_notify(const struct td_origin *origin, const struct td_packet *response)
{
    return response->method != TD_INVITE && !origin->is_bridge && !origin->plan->dialog_by_response &&
           !td_visit_find_fork(origin->session->visit, response->to_tag);
}

static void pass(struct td_branch *branch, const struct td_result *result, struct td_visit *leaf)
{
    struct td_origin *origin = TD_OWNER(branch->search, struct td_origin, search);
    td_session *first = origin->session;
    if (result->status < 200) {
        pass_provisional(origin, branch, result, leaf);
        return;
    }
    bool makes_dialog = td_method_makes_dialog(result->response->method), is_first = !origin->search.is_stopped;
    td_session *session = NULL;
    if (makes_dialog && waits_for_notify(origin, result->response))
        td_subscription_outcome(first, TD_CALLER, result->asked, result->status, result->response);
    else if (makes_dialog)
        session = take_answer(first->visit, result->asked, result->response, leaf);

    struct td_result told = *result;
    if (origin->is_cancelled || (!is_first && !origin->is_answered)) {
        td_end_dialog(session ? session : first);
        told = (struct td_result){.status = 487, .asked = result->asked};
    } else if (!is_first && session) {
        take_further_answer(session, result->response);
    } else if (origin->search.is_invite && !session) {
        told = (struct td_result){.status = 500, .asked = result->asked};
    }
    if (is_first) {
        origin->is_answered = told.status < 300;
        td_search_stop(&origin->search, TD_S("Reason: SIP;cause=200;text=\"Call completed elsewhere\"\r\n"));
        show(origin, session && told.status < 300 ? session : first, &told);
    }
    if (session)
        td_session_unpin(session);
}

static void hear(struct td_outgoing *outgoing, unsigned status, struct td_packet *response, struct td_visit *leaf)
{
    struct td_branch *branch = TD_OWNER(outgoing, struct td_branch, outgoing);
    if (!response && status / 100 == 2)
        status = 500;
    td_branch_report(branch, &(struct td_result){status, response, branch->asked, NULL}, leaf);
}

static void start_branch(struct td_branch *branch)
{
    struct td_origin *origin = TD_OWNER(branch->search, struct td_origin, search);
    struct td_visit *visit = origin->session->visit;
    if (origin->request) {
        struct td_edits edits;
        td_edits_init(&edits, origin->request);
        td_branch_aim(branch, &edits);
        branch->asked = td_edits_finish(&edits);
    }
    struct td_heading heading = {0};
    bool is_whole = td_heading_copy(&heading, &origin->heading) && branch->asked;
    branch->outgoing.hear = hear;
    td_outgoing_init(&branch->outgoing, origin->search.container, branch->asked, visit);
    if (!is_whole) {
        td_outgoing_refuse(&branch->outgoing, 500);
    } else if (visit->generation > TD_GENERATION_LIMIT) {
        td_outgoing_refuse(&branch->outgoing, 482);
    } else {
        td_branch_steer(branch, origin->is_bridge ? origin->plan->incoming->packet : origin->request, &heading);
        td_route_onward(&branch->outgoing, &heading, visit->program);
    }
    td_heading_clear(&heading);
}

static void cancel_branch(struct td_branch *branch, td_slice lines)
{
    td_outgoing_cancel(&branch->outgoing, lines);
}

static struct td_packet *compose(struct td_origin *origin)
{
    td_session *session = origin->session;
    struct td_visit *visit = session->visit;
    const struct td_letter *letter = origin->letter;
    /* Its early dialogs may have used some numbers. */
    uint32_t cseq = 0;
    for (const td_session *fork = session; fork; fork = fork->next_fork)
        cseq = fork->party[TD_CALLER].cseq > cseq ? fork->party[TD_CALLER].cseq : cseq;
    session->party[TD_CALLER].cseq = session->party[TD_CALLER].invite_cseq = ++cseq;

    char space[2048];
    struct td_buffer out = TD_BUFFER_ON(space);
    td_dialog_compose(session,
                      &(struct td_dialog_request){.sender = TD_CALLER,
                                                  .method = letter->method,
                                                  .cseq = cseq,
                                                  .max_forwards = letter->hops ? letter->hops - 1 : 70,
                                                  .initial_uri = origin->plan->request->uri.text},
                      &out);
    td_buffer_add(&out, td_buffer_slice(&origin->routes));
    if (td_method_makes_dialog(visit->method))
        td_agent_print_contact(session, NULL, &out);
    if (visit->method == TD_INVITE)
        td_refresh_print_request(session, letter, origin->interval, &out);
    else
        td_buffer_add(&out, letter->lines);
    /* The offer for td_connect must come in the 2xx, where the other party's answer can follow it. */
    if (visit->method == TD_INVITE && !origin->is_bridge)
        td_buffer_add(&out, origin->plan->is_for_connect ? TD_S("Supported: replaces\r\n")
                                                         : TD_S("Supported: 100rel, replaces, from-change\r\n"));
    if (visit->method == TD_INVITE && !origin->is_bridge && !td_letter_value(letter, TD_H_ALLOW).data)
        td_buffer_add(&out, TD_S(TD_ALLOW_LINE));
    td_buffer_add(&out, td_buffer_slice(&origin->credentials));
    td_agent_print_body(session, visit->method, letter, &out);
    out.failed |= origin->routes.failed;
    return td_compose_finish(&out);
}

void td_origin_start(struct td_origin *origin)
{
    static const struct td_branch_kind kind = {.start = start_branch, .cancel = cancel_branch, .pass = pass};
    td_session *session = origin->session;
    origin->tries++;
    td_packet_release(origin->request);
    origin->request = compose(origin);
    if (origin->request && !td_usage_begin(session, TD_CALLER, origin->request)) {
        td_packet_release(origin->request);
        origin->request = NULL;
    }
    td_call_count(session->visit, !session->visit->is_second_leg);
    td_search_add(&origin->search,
                  &(struct td_targets){.attempt = origin->plan,
                                       .kind = &kind,
                                       .list = origin->is_bridge ? &origin->target : origin->plan->targets,
                                       .count = origin->is_bridge ? 1 : origin->plan->target_count,
                                       .request = origin->plan->request,
                                       .is_nested = origin->is_bridge});
}

/* After a failure the first session is as it was before the request, and its other early dialogs are over. */
static void start_afresh(td_session *first)
{
    struct td_visit *visit = first->visit;
    visit->notify_until = 0;
    if (first->state <= TD_EARLY) {
        td_subscriptions_clear(first);
        td_bridge_unlink(first);
        td_latch_close(&visit->latch);
        char *tag = first->callee_tag;
        first->callee_tag = NULL;
        td_latch_open(&visit->latch);
        free(tag);
        first->has_call = false;
        first->agent->offer_out = NULL;
        first->agent->heard_rseq = 0;
        first->agent->owes_prack = first->agent->has_negotiated = false;
        td_session_set_state(first, TD_INITIAL);
        td_sent_resume(first);
    }
    td_visit_end_early_forks(visit);
}

static void exhausted(struct td_search *search)
{
    struct td_origin *origin = TD_OWNER(search, struct td_origin, search);
    td_session *first = origin->session;
    td_best_complete(search, origin->request ? origin->request : origin->plan->request);
    const struct td_result *best = &search->best;
    start_afresh(first);
    bool may_retry =
        best->response && !origin->is_cancelled && origin->tries < TD_TRY_LIMIT && first->state == TD_INITIAL;
    if (may_retry &&
        (best->status == 422 ? td_refresh_raise(&origin->interval, best->response)
                             : td_agent_answer_challenge(first, best->asked, best->response, &origin->credentials))) {
        td_origin_start(origin);
        return;
    }
    first->visit->origin = NULL;
    td_call_count(first->visit, false);
    td_search_stop(search, TD_S(""));
    show(origin, first, best);
}

static void stop_lingering(struct td_timer *timer)
{
    td_session_unpin(td_session_pin(TD_OWNER(timer, td_session, timer)));
}

static void ended(struct td_search *search)
{
    struct td_origin *origin = TD_OWNER(search, struct td_origin, search);
    td_session *first = origin->session;
    struct td_visit *visit = first->visit;
    if (visit->origin == origin) {
        visit->origin = NULL;
        if (visit->notify_until)
            visit->notify_until = search->container->loop->now + TD_TRANSACTION_TIMEOUT;
        td_visit_end_early_forks(visit);
    }
    if (first->state == TD_INITIAL && first->is_exposed && !origin->is_bridge && !origin->is_cancelled &&
        !origin->plan->is_for_connect && !visit->origin)
        td_timer_start(search->container->loop, &first->timer, TD_RETRY_WINDOW, stop_lingering);
    if (first->state != TD_INITIAL && !visit->origin) {
        td_attempt_release(visit->plan);
        visit->plan = NULL;
    }
    td_attempt_release(origin->plan);
    td_attempt_release(origin->attempt);
    td_packet_release(origin->request);
    td_buffer_free(&origin->routes);
    td_buffer_free(&origin->credentials);
    td_heading_clear(&origin->heading);
    free(origin->letter);
    free(origin);
    td_session_unpin(first);
}

static bool inherit_heading(struct td_origin *origin)
{
    const struct td_incoming *before = origin->is_bridge ? origin->plan->incoming : origin->plan->continued;
    struct td_heading *heading = &origin->heading;
    if (before && !td_heading_copy(heading, &before->heading))
        return false;
    /* A bridge vouches for its caller no more than a proxy would. */
    heading->notes.is_inside |= !origin->is_bridge;
    heading->flow_use = origin->is_bridge ? heading->flow_use : TD_FLOW_UNUSED;
    heading->depth = 0;
    heading->loop_mark = 0;
    heading->wants_path = false;
    heading->generation = origin->session->visit->generation;
    /* Across the bridge the request names the far party's dialog, which is none of ours. */
    if (heading->beyond) {
        td_session_release(heading->aimed);
        td_session_release(heading->beyond);
        heading->aimed = heading->beyond = NULL;
    }
    return true;
}

struct td_origin *td_origin_create(const struct td_origin_options *options)
{
    static const struct td_search_events events = {.exhausted = exhausted, .ended = ended};
    td_session *session = options->session;
    struct td_attempt *plan = options->plan;
    struct td_agent *agent = td_agent_of(session);
    struct td_origin *origin = agent ? calloc(1, sizeof *origin) : NULL;
    if (!origin)
        return NULL;
    origin->session = session;
    origin->plan = plan;
    origin->is_bridge = options->bridged != NULL;
    if (!inherit_heading(origin) || !(origin->letter = td_letter_copy(options->letter)) ||
        !td_agent_set_contact(agent, options->letter) ||
        (plan->username.length && !td_agent_set_credentials(agent, plan->username, plan->password))) {
        td_heading_clear(&origin->heading);
        free(origin->letter);
        free(origin);
        return NULL;
    }
    origin->search.container = td_container_of(session);
    origin->search.events = &events;
    origin->search.breadth = TD_BRANCH_LIMIT;
    origin->search.is_invite = session->visit->method == TD_INVITE;
    origin->attempt = td_attempt_retain(options->attempt);
    origin->bridged = options->bridged;
    origin->target = options->bridged ? options->bridged->target : (td_target){0};
    origin->interval.wanted = plan->session_expires;
    agent->is_sips = plan->request->uri.scheme == TD_SIPS;
    agent->may_park = plan->is_for_connect;
    td_compose_copy(&origin->routes, options->model, TD_H_ROUTE);
    td_attempt_retain(plan);
    td_session_pin(session);
    td_timer_stop(&session->timer);
    return session->visit->origin = origin;
}

void td_origin_cancel(struct td_origin *origin, td_slice uri, td_slice lines)
{
    origin->is_cancelled |= !uri.data;
    td_search_cancel(&origin->search, NULL, uri, lines);
}

/* An app may have changed the addresses since its session was made. */
static bool follow_addresses(td_session *session, const struct td_packet *draft)
{
    return td_dialog_follow_address(session, TD_CALLER, td_packet_value(draft, TD_H_FROM)) &&
           td_dialog_follow_address(session, TD_CALLEE, td_packet_value(draft, TD_H_TO));
}

static unsigned send_initial(td_session *session, struct td_attempt *attempt, const struct td_letter *letter)
{
    struct td_visit *visit = session->visit;
    if (attempt->target_count && !visit->plan)
        visit->plan = td_attempt_retain(attempt);
    if (!visit->plan || visit->origin || !td_slice_equal(letter->method, visit->plan->request->method_name))
        return 481;
    struct td_origin_options options = {
        .session = session, .plan = visit->plan, .model = visit->plan->request, .letter = letter, .attempt = attempt};
    struct td_origin *origin = follow_addresses(session, attempt->request) ? td_origin_create(&options) : NULL;
    if (!origin)
        return 500;
    td_origin_start(origin);
    return 0;
}

void td_origin_send(td_session *session, struct td_attempt *attempt)
{
    if (session->state == TD_TERMINATED || td_container_of(session)->is_closed) {
        td_attempt_fail(attempt, attempt->target_count ? 503 : 481);
        return;
    }
    struct td_buffer lines = {0};
    struct td_letter letter = td_letter_of_draft(attempt->request, &lines);
    letter.contact_user = attempt->contact_user;
    letter.contact_params = attempt->contact_params;
    letter.hops = attempt->request->max_forwards >= 0 ? (unsigned)attempt->request->max_forwards + 1 : 0;
    unsigned status = lines.failed ? 500 : 0;
    td_session_pin(session);
    if (!status && session->role == TD_UAC && session->state == TD_INITIAL) {
        status = send_initial(session, attempt, &letter);
    } else if (!status) {
        letter.from = attempt->new_from;
        td_agent_send(session, &letter, &(struct td_sending){.attempt = attempt});
    }
    if (status)
        td_attempt_fail(attempt, status);
    td_session_unpin(session);
    td_buffer_free(&lines);
}
