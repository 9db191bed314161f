#include "call/origin_state.h"

#include "call/best.h"
#include "call/bridge.h"
#include "call/calls.h"
#include "call/observe.h"
#include "call/routing.h"
#include "call/sent.h"
#include "call/subscription.h"
#include "call/usage.h"

#include <stdlib.h>

enum { CALL_ID_DIGITS = 12 }; /* twice */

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

static void print_abilities(const struct td_origin *origin, struct td_buffer *out)
{
    /* An offer that we ask for must come in the 2xx, whose ACK can wait for the answer; a PRACK cannot. */
    bool takes_reliable = origin->letter->body.length && !origin->plan->is_for_connect;
    td_buffer_add(out, takes_reliable ? TD_S("Supported: 100rel, replaces, from-change\r\n")
                                      : TD_S("Supported: replaces, from-change\r\n"));
    if (!td_letter_value(origin->letter, TD_H_ALLOW).data)
        td_buffer_add(out, TD_S(TD_ALLOW_LINE));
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
    if (td_method_refreshes_target(visit->method))
        td_agent_print_contact(session, NULL, &out);
    if (visit->method == TD_INVITE)
        td_refresh_print_request(session, letter, origin->interval, &out);
    else
        td_buffer_add(&out, letter->lines);
    if (visit->method == TD_INVITE && !origin->is_bridge)
        print_abilities(origin, &out);
    td_buffer_add(&out, td_buffer_slice(&origin->credentials));
    td_agent_print_body(session, visit->method, letter, &out);
    out.failed |= origin->routes.failed;
    return td_compose_finish(&out);
}

void td_origin_start(struct td_origin *origin)
{
    static const struct td_branch_kind kind = {.start = start_branch, .cancel = cancel_branch, .pass = td_origin_pass};
    td_session *session = origin->session;
    td_observe_origin(session->visit);
    origin->tries++;
    session->agent->wants_offer = !origin->letter->body.length;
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
    if (first->state == TD_INITIAL)
        td_bridge_unlink(first);
    first->visit->origin = NULL;
    td_call_count(first->visit, false);
    td_search_stop(search, TD_S(""));
    td_origin_show(origin, first, best);
}

static void stop_lingering(struct td_timer *timer)
{
    td_session_unpin(td_session_pin(TD_OWNER(timer, td_session, timer)));
}

void td_origin_linger(td_session *session)
{
    if (session->state == TD_INITIAL && session->is_exposed && !session->visit->origin && session->agent &&
        session->agent->may_try_again)
        td_timer_start(td_session_loop(session), &session->timer, TD_RETRY_WINDOW, stop_lingering);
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
    first->agent->may_try_again =
        !origin->is_bridge && !origin->is_cancelled && !origin->is_answered && !origin->plan->is_for_connect;
    td_origin_linger(first);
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
