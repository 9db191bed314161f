/* What a user agent does with a request inside its dialog: checks it against the dialog's state, shows it to the app,
 * and, if the app leaves it alone, relays it over the bridge or gives the obvious answer. */
#include "call/agent.h"

#include "call/aim.h"
#include "call/answer.h"
#include "call/bridge.h"
#include "call/hangup.h"
#include "call/origin.h"
#include "call/reliable.h"
#include "call/sdp.h"
#include "call/sent.h"
#include "call/subscription.h"
#include "call/usage.h"
#include "session/delivery.h"

#include <stdlib.h>

/* Answers with the app's last description, fitted to the offer. The next one is fitted from the app's again, so that a
 * hold can end. */
static void describe_again(struct td_incoming *incoming, struct td_agent *agent)
{
    const struct td_packet *request = incoming->packet;
    bool was_fitted = agent->fitted && strcmp(agent->fitted, agent->description) == 0;
    char *own = td_slice_copy(td_slice_of(was_fitted ? agent->unfitted : agent->description));
    struct td_buffer body = {.failed = !own};
    if (request->body.length && td_is_sdp(td_packet_value(request, TD_H_CONTENT_TYPE)))
        td_sdp_answer_again(td_slice_of(own), request->body, &body);
    else
        td_sdp_offer_again(td_slice_of(own), td_slice_of(agent->description), &body);
    struct td_letter letter = {.status = 200, .content_type = TD_S("application/sdp"), .body = td_buffer_slice(&body)};
    td_answer(incoming, NULL, body.failed ? &(struct td_letter){.status = 500} : &letter);
    td_buffer_free(&body);
    if (incoming->status != 200) {
        free(own);
        return;
    }
    free(agent->unfitted);
    free(agent->fitted);
    bool is_fitted = agent->description && own && strcmp(own, agent->description) != 0;
    agent->fitted = is_fitted ? td_slice_copy(td_slice_of(agent->description)) : NULL;
    agent->unfitted = is_fitted ? own : NULL;
    if (!is_fitted)
        free(own);
}

static void answer_with_description(struct td_incoming *incoming)
{
    struct td_agent *agent = incoming->session->agent;
    bool has_body = incoming->packet->body.length > 0;
    if (agent->description && (has_body || incoming->packet->method == TD_INVITE))
        describe_again(incoming, agent);
    else
        td_answer(incoming, NULL, &(struct td_letter){.status = has_body ? 488 : 200});
}

static void answer_subscribe(struct td_incoming *incoming)
{
    td_session *session = incoming->session;
    const struct td_subscription *known = td_subscription_of(session, incoming->side, incoming->packet);
    if (known && known->is_ending) {
        td_incoming_reply(incoming, 481, TD_S(""));
        return;
    }
    bool is_refresh = known && known->is_granted;
    td_answer(incoming, NULL, &(struct td_letter){.status = is_refresh ? 200 : 489});
    struct td_subscription *subscription =
        is_refresh ? td_subscription_of(session, incoming->side, incoming->packet) : NULL;
    if (subscription && incoming->status == 200)
        td_subscription_repeat_notify(subscription);
}

/* RFC 3262 §5: a description in a PRACK is an offer, unless it answers ours. */
static void answer_prack(struct td_incoming *incoming)
{
    const struct td_agent *agent = incoming->session->agent;
    if (agent->provisional_has_offer || !agent->description ||
        !td_is_sdp(td_packet_value(incoming->packet, TD_H_CONTENT_TYPE)))
        td_answer(incoming, NULL, &(struct td_letter){.status = 200});
    else
        answer_with_description(incoming);
}

/* RFC 6665 §4.1.3. Inside a call, phones also notify unasked, and a 481 would make some hang up. */
static void answer_notify(struct td_incoming *incoming)
{
    td_session *session = incoming->session;
    bool is_known = session->has_call || td_subscription_of(session, td_session_own_side(session), incoming->packet);
    td_answer(incoming, NULL, &(struct td_letter){.status = is_known ? 200 : 481});
}

static void answer_by_default(struct td_incoming *incoming)
{
    switch (incoming->packet->method) {
    case TD_INVITE:
    case TD_UPDATE:
        answer_with_description(incoming);
        break;
    case TD_SUBSCRIBE:
        answer_subscribe(incoming);
        break;
    case TD_OPTIONS:
        td_answer(incoming, NULL, &(struct td_letter){.status = 200, .lines = TD_S(TD_ALLOW_LINE)});
        break;
    case TD_PRACK:
        answer_prack(incoming);
        break;
    case TD_NOTIFY:
        answer_notify(incoming);
        break;
    case TD_BYE:
    case TD_INFO:
    case TD_MESSAGE:
        td_answer(incoming, NULL, &(struct td_letter){.status = 200});
        break;
    default:
        td_incoming_reply(incoming, 501, TD_S(""));
    }
}

static bool has_early_dialog(const struct td_visit *visit)
{
    for (const td_session *fork = &visit->first; fork; fork = fork->next_fork)
        if (fork->state == TD_EARLY)
            return true;
    return false;
}

/* RFC 3261 §15: a caller may end an early dialog by BYE too. Its other early dialogs go on. */
static void take_early_bye(td_session *session, struct td_packet *bye)
{
    struct td_visit *visit = session->visit;
    if (!visit->request || session->role != TD_UAS)
        return;
    if (visit->request->claim == TD_UNCLAIMED && session->peer && has_early_dialog(visit)) {
        td_hang_up_peer(session, NULL);
        return;
    }
    td_incoming_cancel(visit->request, bye, TD_S(""));
    /* A 2xx that was waiting for a PRACK has gone with the dialog. */
    if (visit->request && visit->request->claim == TD_CLAIMED)
        td_incoming_reply(visit->request, 487, TD_S(""));
}

static void take_bye(struct td_incoming *incoming, struct td_packet *bye)
{
    td_session *session = incoming->session;
    if (incoming->status == 401 || incoming->status == 407)
        return;
    if (incoming->claim == TD_UNCLAIMED)
        answer_by_default(incoming);
    if (!session->answered) {
        take_early_bye(session, bye);
    } else if (session->peer) {
        char space[512];
        struct td_buffer lines = TD_BUFFER_ON(space);
        struct td_letter farewell = td_letter_of_relayed(bye, &lines);
        td_hang_up_peer(session, lines.failed ? NULL : &farewell);
        td_buffer_free(&lines);
    }
}

static void proceed(const struct td_delivery *delivery, enum td_handling outcome)
{
    struct td_incoming *incoming = delivery->incoming;
    td_session *session = delivery->session;
    enum td_method method = incoming->packet->method;
    if (method == TD_ACK) {
        td_bridge_relay_ack(session, delivery->packet);
        td_incoming_finish(incoming);
        td_sent_resume(session);
    } else if (method == TD_BYE) {
        take_bye(incoming, delivery->packet);
    } else if (incoming->claim != TD_UNCLAIMED) {
        /* The app has answered. The other leg must still have its PRACK. */
        if (method == TD_PRACK)
            td_bridge_relay_ack(session, NULL);
    } else if (outcome == TD_FAILED) {
        td_incoming_reply(incoming, 500, TD_S(""));
    } else if (!td_bridge_relay(incoming, delivery->packet)) {
        answer_by_default(incoming);
    }
    if (method == TD_PRACK)
        td_reliable_flush(session);
    td_incoming_release(incoming);
}

static void show(struct td_incoming *incoming)
{
    if (!incoming->status)
        td_deliver(&(struct td_delivery){.kind = TD_ON_DIALOG,
                                         .session = incoming->session,
                                         .packet = incoming->packet,
                                         .incoming = td_incoming_retain(incoming),
                                         .proceed = proceed});
}

static bool has_offer(const struct td_packet *request)
{
    return (request->method == TD_INVITE || request->method == TD_UPDATE) && request->body.length &&
           td_may_describe_session(td_packet_value(request, TD_H_CONTENT_TYPE));
}

/* RFC 3261 §14.2, RFC 3311 §5.2: 491 where it crosses something of ours, and 500 where it overtakes its sender's own.
 */
static unsigned overlap(const td_session *session, const struct td_packet *request)
{
    const struct td_agent *agent = session->agent;
    bool is_invite = request->method == TD_INVITE;
    if (!is_invite && !has_offer(request))
        return 0;
    if (agent->offer_in || (is_invite && agent->invite_in) || (agent->answer && agent->answer_has_offer))
        return 500;
    if (agent->offer_out || agent->invite_out || agent->debt || (agent->provisional && agent->provisional_has_offer) ||
        (is_invite && session->state != TD_CONFIRMED))
        return 491;
    return 0;
}

static unsigned check(struct td_incoming *incoming)
{
    td_session *session = incoming->session;
    const struct td_packet *request = incoming->packet;
    enum td_method method = request->method;
    bool is_over = !td_session_has_dialog(session) && !(method == TD_NOTIFY && session->state == TD_INITIAL);
    if (method == TD_BYE && (is_over || !session->has_call))
        return session->agent->is_ending ? 200 : 481;
    bool has_call = session->has_call && !session->agent->is_ending;
    if (is_over || (!has_call && (method == TD_INVITE || method == TD_UPDATE || method == TD_INFO)))
        return 481;
    if (request->cseq < session->party[incoming->side].cseq && method != TD_BYE)
        return 500; /* RFC 3261 §12.2.2 */
    if (method == TD_PRACK && !td_reliable_take_prack(session, request))
        return 481;
    unsigned status = overlap(session, request);
    if (!status &&
        !(td_dialog_refresh(session, incoming->side, request) && td_usage_begin(session, incoming->side, request)))
        return 500;
    return status;
}

static void refuse(struct td_incoming *incoming, unsigned status)
{
    char space[32];
    struct td_buffer lines = TD_BUFFER_ON(space);
    if (status == 500)
        td_buffer_printf(&lines, "Retry-After: %u\r\n", (unsigned)(td_loop_random(incoming->container->loop) % 10 + 1));
    td_incoming_reply(incoming, status, td_buffer_slice(&lines));
}

void td_agent_receive(struct td_incoming *incoming)
{
    td_session *session = incoming->session;
    const struct td_packet *request = incoming->packet;
    struct td_agent *agent = td_agent_of(session);
    if (request->method == TD_ACK) {
        if (agent && td_reliable_take_ack(session, request))
            show(incoming);
        else
            td_incoming_finish(incoming);
        return;
    }
    unsigned status = agent ? check(incoming) : 500;
    if (status) {
        refuse(incoming, status);
        return;
    }
    td_agent_learn(agent, request);
    if (request->method == TD_INVITE) {
        /* It shows that our last 2xx has arrived, even if its ACK has not. */
        td_reliable_stop(agent);
        agent->invite_in = incoming;
        agent->has_negotiated = false;
        session->party[incoming->side].invite_cseq = request->cseq;
    }
    if (has_offer(request))
        agent->offer_in = incoming;
    if (request->method == TD_NOTIFY && session->visit->origin)
        td_origin_hear_notify(session);
    if (!session->peer || !td_aim_request(incoming, show))
        show(incoming);
}
