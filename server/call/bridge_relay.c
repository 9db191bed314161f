/* A bridge at work: a request that one leg receives is sent on the other, and its responses come back. */
#include "call/bridge.h"

#include "call/aim.h"
#include "call/answer.h"
#include "call/command.h"
#include "call/objection.h"
#include "call/sent.h"
#include "call/subscription.h"

/* A far leg that is lost has hung this one up by now, unless the app has unlinked them. Then this one must not be told
 * that its dialog is gone. */
static bool would_end_surviving_call(const struct td_incoming *incoming, unsigned status)
{
    const td_session *session = incoming->session;
    enum td_method method = incoming->packet->method;
    return (status == 408 || status == 481) && method != TD_SUBSCRIBE && method != TD_NOTIFY && method != TD_PRACK &&
           session->state == TD_CONFIRMED && session->has_call && !session->agent->is_ending;
}

static void answer_relayed(const struct td_command *command)
{
    struct td_incoming *incoming = command->incoming;
    const struct td_letter *letter = command->letter;
    const struct td_letter failure = {.status = 500, .is_relayed = true};
    if (would_end_surviving_call(incoming, letter->status))
        letter = &failure;
    if (letter->status >= 200)
        incoming->cancelled = NULL;
    if (letter->status < 200 || td_incoming_claim(incoming, TD_CLAIMED))
        td_answer(incoming, NULL, letter);
}

void td_bridge_relay_back(struct td_incoming *relayed, unsigned status, const struct td_packet *response)
{
    char space[512];
    struct td_buffer lines = TD_BUFFER_ON(space);
    struct td_letter letter = response ? td_letter_of_relayed(response, &lines) : (struct td_letter){.status = status};
    /* These tell of the far leg's hop, and would mislead about this one. */
    if (status == 503 || status == 430 || lines.failed)
        letter = (struct td_letter){.status = 500};
    letter.is_relayed = true;
    if (!lines.failed || status >= 200)
        td_command_send(relayed->container->loop,
                        &(struct td_command){.run = answer_relayed, .incoming = relayed, .letter = &letter});
    td_buffer_free(&lines);
}

/* The id of a REFER's subscription is its CSeq, which differs from leg to leg. */
static void rename_event(const struct td_letter *letter, uint32_t id, struct td_buffer *lines)
{
    td_letter_print_except(letter, TD_H_EVENT, lines);
    td_buffer_printf(lines, "Event: refer;id=%u\r\n", id);
}

static uint32_t refer_id_of(const struct td_letter *letter)
{
    td_slice params;
    uint64_t id = 0;
    if (td_slice_equal(td_split_params(td_letter_value(letter, TD_H_EVENT), &params), TD_S("refer")))
        td_slice_to_number(td_param(params, TD_S("id")), UINT32_MAX, &id);
    return (uint32_t)id;
}

static void send_relayed(const struct td_command *command)
{
    td_session *session = command->session;
    struct td_letter letter = *command->letter;
    enum td_method method = command->incoming->packet->method;
    if (session->state == TD_TERMINATED || !session->callee_tag) {
        td_bridge_relay_back(command->incoming, session->state == TD_TERMINATED ? 481 : 491, NULL);
        return;
    }
    /* A bare UPDATE only refreshes its own leg, and the other party may not know the method. */
    if (method == TD_UPDATE && !letter.body.length && !letter.from.length && session->agent &&
        !session->agent->peer_takes_update) {
        td_bridge_relay_back(command->incoming, 200, NULL);
        return;
    }
    struct td_buffer lines = {0};
    uint32_t id = method == TD_SUBSCRIBE ? refer_id_of(&letter) : 0;
    for (const struct td_subscription *each = session->subscriptions; id && each && !lines.length; each = each->next)
        if (each->relayed_by == id)
            rename_event(&letter, each->asked_by, &lines);
    if (lines.length)
        letter.lines = td_buffer_slice(&lines);
    td_session_pin(session);
    td_agent_send(session, &letter, &(struct td_sending){.relayed = command->incoming});
    td_session_unpin(session);
    td_buffer_free(&lines);
}

static void cancel_relayed(const struct td_command *command)
{
    if (command->session->is_removed)
        return;
    td_session_pin(command->session);
    td_sent_cancel(command->session, &(struct td_sending){.relayed = command->incoming}, command->letter->lines);
    td_session_unpin(command->session);
}

/* The far party's response decides, so that both legs agree on whether the change was made. */
static void cancelled(struct td_incoming *incoming, td_slice lines)
{
    td_session *peer = incoming->session->peer;
    if (peer)
        td_command_send(td_session_loop(peer), &(struct td_command){.run = cancel_relayed,
                                                                    .session = peer,
                                                                    .incoming = incoming,
                                                                    .letter = &(struct td_letter){.lines = lines}});
}

static unsigned relay(struct td_incoming *incoming, const struct td_packet *request)
{
    td_session *session = incoming->session, *peer = session->peer;
    char space[512];
    struct td_buffer lines = TD_BUFFER_ON(space), renamed = {0};
    struct td_letter letter = td_letter_of_relayed(request, &lines);
    const struct td_subscription *subscription =
        request->method == TD_NOTIFY ? td_subscription_of(session, td_session_own_side(session), request) : NULL;
    if (subscription && subscription->relayed_by) {
        rename_event(&letter, subscription->relayed_by, &renamed);
        letter.lines = td_buffer_slice(&renamed);
    }
    td_slice from = td_packet_value(request, TD_H_FROM);
    if ((request->method == TD_INVITE || request->method == TD_UPDATE) &&
        td_dialog_is_new_address(session, incoming->side, from))
        letter.from = from;
    incoming->is_passed_on = true;
    incoming->cancelled = request->method == TD_INVITE ? cancelled : NULL;
    bool is_sent = !lines.failed && !renamed.failed &&
                   td_command_send(td_session_loop(peer),
                                   &(struct td_command){
                                       .run = send_relayed, .session = peer, .incoming = incoming, .letter = &letter});
    td_buffer_free(&lines);
    td_buffer_free(&renamed);
    return is_sent ? 0 : 500;
}

bool td_bridge_relay(struct td_incoming *incoming, struct td_packet *request)
{
    if (!incoming->session->peer)
        return false;
    struct td_buffer lines = {0};
    unsigned status = td_bridge_objection(incoming, request, &lines);
    if (!status) {
        request = td_aim_translate(request, &incoming->heading, incoming->container->settings);
        status = request ? relay(incoming, request) : 500;
        td_packet_release(request);
    }
    if (status)
        td_incoming_abort(incoming, status, lines.failed ? TD_S("") : td_buffer_slice(&lines));
    td_buffer_free(&lines);
    return true;
}

static void pay(const struct td_command *command)
{
    td_session *session = command->session;
    if (session->state == TD_TERMINATED)
        return;
    td_session_pin(session);
    if (command->letter)
        td_debt_pay(session, command->letter);
    else
        td_settle_prack(session);
    td_session_unpin(session);
}

void td_bridge_relay_ack(td_session *session, const struct td_packet *ack)
{
    td_session *peer = session->peer;
    if (!peer || (ack && !session->agent->answer_has_offer))
        return;
    struct td_buffer lines = {0};
    struct td_letter letter = ack ? td_letter_of_relayed(ack, &lines) : (struct td_letter){0};
    if (lines.failed)
        letter.lines = TD_S("");
    td_command_send(td_session_loop(peer),
                    &(struct td_command){.run = pay, .session = peer, .letter = ack ? &letter : NULL});
    td_buffer_free(&lines);
}
