/* What a message means for the media: which descriptions are offers and which are answers (RFC 6337 §2.2). */
#include "call/mediation_state.h"

#include "media/description.h"

#include <stdlib.h>

static uint8_t fork_of(const struct td_delivery *delivery)
{
    return (uint8_t)(delivery->session->number + 1);
}

void td_delivery_replace(struct td_delivery *delivery, struct td_packet *packet)
{
    if (!packet)
        return;
    td_packet_release(delivery->packet);
    delivery->packet = packet;
    delivery->is_edited = true;
}

void td_delivery_strip(struct td_delivery *delivery)
{
    td_delivery_replace(delivery, td_description_replace(delivery->packet, (td_slice){0}));
}

/* Its receiver would ignore it, or could make no use of it as it is. */
static bool pass_without_description(struct td_delivery *delivery)
{
    td_delivery_strip(delivery);
    return false;
}

static bool take_offer(struct td_delivery *delivery, struct td_mediation *mediation, enum td_side sender)
{
    free(mediation->offer);
    mediation->offer = td_slice_copy(td_description_in(delivery->packet));
    mediation->offerer = (uint8_t)sender;
    mediation->offer_cseq = delivery->packet->cseq;
    mediation->is_offer_late = delivery->kind == TD_ON_RESPONSE;
    return td_exchange_start(delivery, sender, TD_OFFER);
}

static bool step_ack(struct td_delivery *delivery, struct td_mediation *mediation, enum td_side sender)
{
    const struct td_packet *ack = delivery->packet;
    bool is_awaited = mediation->offer && mediation->is_offer_late && mediation->offerer != sender &&
                      mediation->offer_cseq == ack->cseq;
    if (!td_description_in(ack).data)
        return is_awaited && td_exchange_withdraw(delivery);
    bool is_repeat = !mediation->offer && ack->cseq >= delivery->session->party[sender].invite_cseq;
    return is_awaited || is_repeat ? td_exchange_start(delivery, sender, TD_ANSWER)
                                   : pass_without_description(delivery);
}

static bool step_request(struct td_delivery *delivery, struct td_mediation *mediation)
{
    enum td_method method = delivery->packet->method;
    enum td_side sender = delivery->incoming->side;
    if (method == TD_ACK)
        return step_ack(delivery, mediation, sender);
    if (method == TD_INVITE)
        mediation->settled_fork = 0;
    if (!td_description_in(delivery->packet).data || delivery->incoming->status)
        return false;
    if (!mediation->offer)
        return take_offer(delivery, mediation, sender);
    if (method == TD_PRACK && mediation->is_offer_late && mediation->offerer != sender) {
        mediation->settled_fork = fork_of(delivery);
        return td_exchange_start(delivery, sender, TD_ANSWER);
    }
    /* Its receiver would say the same (RFC 3261 §14.2, RFC 3311 §5.2), and rtpengine can hold only one offer. */
    if (mediation->offerer == sender)
        td_incoming_reply(delivery->incoming, 500, TD_S("Retry-After: 1\r\n"));
    else
        td_incoming_reply(delivery->incoming, 491, TD_S(""));
    return false;
}

static bool take_answer(struct td_delivery *delivery, struct td_mediation *mediation, enum td_side sender)
{
    const struct td_packet *response = delivery->packet;
    if (response->method != TD_INVITE)
        mediation->settled_fork = fork_of(delivery);
    bool is_preview = delivery->status < 200 && !response->first[TD_H_RSEQ] && !delivery->incoming->is_initial;
    return td_exchange_start(delivery, sender, is_preview ? TD_PREVIEW : TD_ANSWER);
}

static bool step_response(struct td_delivery *delivery, struct td_mediation *mediation)
{
    const struct td_packet *response = delivery->packet;
    enum td_side sender = td_other_side(delivery->incoming->side);
    bool concerns_offer = mediation->offer && mediation->offer_cseq == response->cseq &&
                          mediation->is_offer_late == (mediation->offerer == sender);
    if (delivery->status >= 300)
        return concerns_offer && td_exchange_withdraw(delivery);
    if (response->method == TD_INVITE && delivery->status >= 200)
        mediation->answered_fork = fork_of(delivery);
    if (!td_description_in(response).data) {
        if (concerns_offer && delivery->status >= 200) {
            free(mediation->offer);
            mediation->offer = NULL;
        }
        return false;
    }
    bool may_be_news =
        response->method == TD_INVITE && !mediation->offer && mediation->settled_fork != fork_of(delivery);
    if (!concerns_offer && !may_be_news)
        return pass_without_description(delivery);
    if (td_description_in(delivery->asked).data)
        return take_answer(delivery, mediation, sender);
    return take_offer(delivery, mediation, sender);
}

bool td_mediate(struct td_delivery *delivery)
{
    struct td_mediation *mediation = delivery->session->visit->mediation;
    enum td_method method = delivery->packet->method;
    bool may_negotiate = method == TD_INVITE || method == TD_ACK || method == TD_PRACK || method == TD_UPDATE;
    /* Of forks beyond us that answer, the first keeps the media. Callers hang the others up. */
    bool is_loser = !delivery->incoming || (mediation->answered_fork && mediation->answered_fork != fork_of(delivery));
    if (mediation->is_direct && delivery->kind == TD_ON_RESPONSE)
        td_mediation_explain(delivery);
    if (!may_negotiate || is_loser || mediation->is_direct)
        return false;
    return delivery->kind == TD_ON_RESPONSE ? step_response(delivery, mediation) : step_request(delivery, mediation);
}
