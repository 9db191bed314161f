/* The inside of a mediation: for mediation.c, its life; mediation_step.c, which tells offers from answers; and
 * mediation_exchange.c, which takes them to rtpengine. */
#ifndef TD_CALL_MEDIATION_STATE_H
#define TD_CALL_MEDIATION_STATE_H

#include "call/mediation.h"

struct td_mediation {
    char *agreed[2]; /* by td_side: the descriptions of the last offer and answer, as the parties wrote them */
    char *offer;     /* that has no answer yet, or NULL */
    uint32_t offer_cseq;
    uint32_t serial;                 /* tells its call from the other branches' in rtpengine */
    uint8_t offerer, agreed_offerer; /* enum td_side */
    bool is_offer_late;              /* it came in a response */

    /* 1 + the number of a session, or 0. */
    uint8_t answered_fork; /* has the media, since it was the first with a 2xx */
    uint8_t settled_fork;  /* has negotiated by PRACK or UPDATE during the latest INVITE */

    bool is_browser[2]; /* by td_side: our guess, until it has described itself */
    bool is_needed;     /* the parties cannot talk without the relay */
    bool is_direct;     /* they do without it */
    bool is_known;      /* rtpengine may have heard of the call */
};

/* Appends rtpengine's name for the call. */
void td_mediation_print_name(const struct td_visit *visit, struct td_buffer *out);

/* Refuses a request with a Warning, and logs the same words with the `detail`, which may be absent. */
void td_mediation_refuse(struct td_incoming *incoming, unsigned status, const char *why, td_slice detail);
void td_mediation_log(const struct td_visit *visit, const char *why, td_slice detail);

/* Says why, if a party that needed the relay has refused an offer that went to it directly. */
void td_mediation_explain(struct td_delivery *response);

/* Each returns true if it has taken the delivery, and will finish it. */

/* Has the message's description rewritten, as the offer that the mediation holds, or as an answer. A preview is an
 * answer that may yet be taken back. */
enum td_exchange_kind { TD_OFFER, TD_ANSWER, TD_PREVIEW };
bool td_exchange_start(struct td_delivery *delivery, enum td_side sender, enum td_exchange_kind kind);

/* The offer has come to nothing: rtpengine is told again of what was agreed before it. */
bool td_exchange_withdraw(struct td_delivery *delivery);

/* Takes over a packet in place of the message. NULL leaves it as it is. */
void td_delivery_replace(struct td_delivery *delivery, struct td_packet *packet);

/* Takes the description out of a message. */
void td_delivery_strip(struct td_delivery *delivery);

#endif
