/* One message's stay with rtpengine, and what becomes of the call if that fails. */
#include "call/keeping.h"
#include "call/mediation_state.h"

#include "call/hangup.h"
#include "media/description.h"
#include "media/rtpengine.h"

#include <stdlib.h>

struct exchange {
    struct td_delivery *delivery;
    struct td_mediation *mediation;
    enum td_side sender;
    enum td_exchange_kind kind;
    bool is_optional;
    struct td_task task;
};

typedef void reply_handler(void *exchange, td_slice description, td_slice refusal);

static const char *const tags[] = {[TD_CALLER] = "caller", [TD_CALLEE] = "callee"};

/* A party gets what it has last spoken itself, and before that what its transport suggests. */
static void fit_to_receiver(const struct td_mediation *mediation, enum td_side receiver,
                            struct td_rtpengine_command *command)
{
    td_slice own = td_slice_of(mediation->offer && mediation->offerer == receiver ? mediation->offer
                                                                                  : mediation->agreed[receiver]);
    command->is_for_browser = own.length ? td_description_is_webrtc(own) : mediation->is_browser[receiver];
    if (own.length)
        command->protocol = td_description_protocol(own);
    else if (command->is_for_browser)
        command->protocol = TD_S("UDP/TLS/RTP/SAVPF");
    else if (td_description_is_webrtc(command->description))
        command->protocol = TD_S("RTP/AVP");
    /* Between two phones each stream keeps its own. */
    if (!command->is_for_browser && !td_description_is_webrtc(command->description) &&
        td_slice_equal(command->protocol, td_description_protocol(command->description)))
        command->protocol = (td_slice){0};
}

static bool ask(struct exchange *exchange, enum td_side sender, td_slice description, bool is_answer,
                reply_handler *done)
{
    const td_session *session = exchange->delivery->session;
    struct td_rtpengine *rtpengine = td_container_of(session)->rtpengine;
    enum td_side offerer = is_answer ? td_other_side(sender) : sender;
    char space[128];
    struct td_buffer name = TD_BUFFER_ON(space);
    td_mediation_print_name(session->visit, &name);
    struct td_rtpengine_command command = {.call = td_buffer_slice(&name),
                                           .offerer = tags[offerer],
                                           .answerer = tags[td_other_side(offerer)],
                                           .description = description,
                                           .is_answer = is_answer,
                                           .is_optional = exchange->is_optional,
                                           .done = done,
                                           .context = exchange};
    fit_to_receiver(exchange->mediation, td_other_side(sender), &command);
    bool is_asked = rtpengine && description.length && !name.failed && td_rtpengine_ask(rtpengine, &command);
    exchange->mediation->is_known |= is_asked;
    td_buffer_free(&name);
    return is_asked;
}

static void finish(struct exchange *exchange, struct td_packet *packet, enum td_handling outcome)
{
    td_call_note_change(exchange->delivery->session);
    td_delivery_finish(exchange->delivery, packet, outcome);
    td_packet_release(packet);
    free(exchange);
}

static void drop_offer(struct td_mediation *mediation)
{
    free(mediation->offer);
    mediation->offer = NULL;
}

/* Withdrawing an offer */

static void end_replay(void *exchange, td_slice description, td_slice refusal)
{
    (void)description;
    (void)refusal;
    finish(exchange, NULL, TD_HANDLED);
}

static void replay_answer(void *context, td_slice description, td_slice refusal)
{
    (void)refusal;
    struct exchange *exchange = context;
    enum td_side answerer = td_other_side(exchange->mediation->agreed_offerer);
    if (!description.data ||
        !ask(exchange, answerer, td_slice_of(exchange->mediation->agreed[answerer]), true, end_replay))
        finish(exchange, NULL, TD_HANDLED);
}

static bool replay_offer(struct exchange *exchange)
{
    struct td_mediation *mediation = exchange->mediation;
    enum td_side offerer = mediation->agreed_offerer;
    drop_offer(mediation);
    return mediation->agreed[td_other_side(offerer)] && exchange->delivery->session->has_call &&
           ask(exchange, offerer, td_slice_of(mediation->agreed[offerer]), false, replay_answer);
}

bool td_exchange_withdraw(struct td_delivery *delivery)
{
    struct td_mediation *mediation = delivery->session->visit->mediation;
    struct exchange *exchange = malloc(sizeof *exchange);
    if (exchange) {
        *exchange = (struct exchange){.delivery = delivery, .mediation = mediation};
        if (replay_offer(exchange))
            return true;
    }
    drop_offer(mediation);
    free(exchange);
    return false;
}

/* Offers and answers */

/* A request can be refused, and so can the call that is not answered yet. Else the parties now disagree on where their
 * media goes, and nothing is left but to hang up. */
static void give_up(struct td_delivery *delivery, enum td_exchange_kind kind, td_slice refusal)
{
    const char *why =
        refusal.data ? "the media relay has refused the session description" : "the media relay does not answer";
    struct td_incoming *incoming = delivery->incoming;
    td_session *session = delivery->session;
    if (kind == TD_OFFER)
        drop_offer(session->visit->mediation);
    td_delivery_strip(delivery);
    if (incoming->is_initial || (kind == TD_OFFER && delivery->kind != TD_ON_RESPONSE)) {
        if (!incoming->status)
            td_mediation_refuse(incoming, refusal.data ? 488 : 504, why, refusal);
        return;
    }
    td_mediation_log(session->visit, why, refusal);
    if (delivery->packet->method == TD_ACK)
        session->is_ending = true; /* once this ACK has gone on */
    else
        td_hang_up(session, NULL);
}

static void agree(struct td_mediation *mediation, enum td_side answerer, td_slice answer)
{
    enum td_side offerer = td_other_side(answerer);
    if (mediation->offer) {
        free(mediation->agreed[offerer]);
        mediation->agreed[offerer] = mediation->offer;
        mediation->offer = NULL;
    }
    free(mediation->agreed[answerer]);
    mediation->agreed[answerer] = td_slice_copy(answer);
    mediation->agreed_offerer = (uint8_t)offerer;
}

static void take_reply(void *context, td_slice description, td_slice refusal)
{
    struct exchange *exchange = context;
    struct td_delivery *delivery = exchange->delivery;
    struct td_mediation *mediation = exchange->mediation;
    struct td_packet *packet = description.data ? td_description_replace(delivery->packet, description) : NULL;
    bool was_cancelled = exchange->kind == TD_OFFER && delivery->kind != TD_ON_RESPONSE && delivery->incoming->status;
    if (!packet && exchange->is_optional) {
        td_mediation_log(delivery->session->visit, "the call goes on without the media relay",
                         refusal.data ? refusal : TD_S("it does not answer"));
        mediation->is_direct = true;
        drop_offer(mediation);
    } else if (!packet) {
        give_up(delivery, exchange->kind, description.data ? TD_S("the message would be too large") : refusal);
    } else if (was_cancelled && replay_offer(exchange)) {
        td_packet_release(packet);
        return;
    } else if (exchange->kind == TD_ANSWER) {
        agree(mediation, exchange->sender, td_description_in(delivery->packet));
    }
    finish(exchange, packet, TD_HANDLED);
}

static void fail_later(struct td_task *task)
{
    take_reply(TD_OWNER(task, struct exchange, task), (td_slice){0}, (td_slice){0});
}

bool td_exchange_start(struct td_delivery *delivery, enum td_side sender, enum td_exchange_kind kind)
{
    struct td_mediation *mediation = delivery->session->visit->mediation;
    struct exchange *exchange = malloc(sizeof *exchange);
    if (!exchange) {
        give_up(delivery, kind, TD_S("out of memory"));
        return false;
    }
    *exchange = (struct exchange){.delivery = delivery,
                                  .mediation = mediation,
                                  .sender = sender,
                                  .kind = kind,
                                  .is_optional = !mediation->is_needed && !mediation->is_known,
                                  .task.run = fail_later};
    td_slice description = kind == TD_OFFER ? td_slice_of(mediation->offer) : td_description_in(delivery->packet);
    if (!ask(exchange, sender, description, kind != TD_OFFER, take_reply))
        td_loop_post(td_session_loop(delivery->session), &exchange->task);
    return true;
}
