/* The user agent: what a session in which the app is a party must remember so that the app need not, and what it does
 * with the requests that it receives in its dialog. Sessions must be pinned. The owning worker only. */
#ifndef TD_CALL_AGENT_H
#define TD_CALL_AGENT_H

#include "call/incoming.h"
#include "call/letter.h"

#define TD_ALLOW_LINE \
    "Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, INFO, UPDATE, PRACK, REFER, SUBSCRIBE, NOTIFY, MESSAGE\r\n"

#define TD_SUPPORTED_LINE "Supported: replaces, from-change, timer\r\n"

struct td_agent {
    /* As the one who answers (answer.h, reliable.h). The requests are pending, and borrowed. */
    struct td_incoming *invite_in, *offer_in;
    struct td_repeat *answer, *provisional; /* until their ACK and PRACK */
    struct td_queued *queue;                /* responses that wait for that PRACK */
    uint32_t sent_rseq;
    bool awaits_prack, answer_has_offer, provisional_has_offer;
    bool has_sent_media; /* in a provisional response, which ties the early dialog to its source */

    /* As the one who asks (sent.h). */
    struct td_sent *invite_out, *waiting;
    const void *offer_out; /* whoever sent an offer that has no answer yet */
    struct td_debt *debt;  /* a 2xx whose ACK needs an answer */
    struct td_letter *ack; /* the latest ACK, if it had anything to say */
    uint32_t acked_cseq, heard_rseq;
    bool owes_prack;
    bool may_try_again; /* its initial request has failed, and was the app's own */
    bool wants_offer;   /* our latest INVITE had none */

    uint32_t request_mark; /* of the initial request that it answered (td_request_mark) */

    bool has_negotiated; /* the INVITE in progress has had a description in a reliable provisional response */

    char *description;         /* the latest SDP that we sent */
    char *unfitted, *fitted;   /* the app's description, and the answer that the container has made of it; or NULL */
    struct td_letter *contact; /* has the user part and parameters of our Contact; or NULL */
    char *username, *password; /* to answer challenges with; or NULL */
    bool is_sips, peer_takes_update;
    bool is_ending;        /* our BYE is sent, or waits to be */
    bool is_ended_by_peer; /* of a bridge: the other leg ended first */
    bool is_unwanted;      /* it answered too late, so the app has never had it as a call */
    bool may_park;         /* its first offer may be answered with a placeholder while the other leg rings */
};

/* The session's agent, made on first use. NULL without memory. */
struct td_agent *td_agent_of(td_session *session);

/* Remembers the user part and parameters for our Contact, if the letter has any. */
bool td_agent_set_contact(struct td_agent *agent, const struct td_letter *letter);

bool td_agent_set_credentials(struct td_agent *agent, td_slice username, td_slice password);

/* Appends our Contact for a message that leaves on this flow, which may be NULL. */
void td_agent_print_contact(const td_session *session, const struct td_flow *flow, struct td_buffer *out);

/* The body to send for the letter's. A description is remembered, and given the origin that the party knows; then it
 * may live in `space`. */
td_slice td_agent_describe(td_session *session, enum td_method method, const struct td_letter *letter,
                           struct td_buffer *space);

/* Ends a request with that. */
void td_agent_print_body(td_session *session, enum td_method method, const struct td_letter *letter,
                         struct td_buffer *out);

/* Notes what a message of the other party says of its abilities. */
void td_agent_learn(struct td_agent *agent, const struct td_packet *packet);

/* A request inside the dialog. */
void td_agent_receive(struct td_incoming *incoming);

/* The request has had its final response. */
void td_agent_forget(const struct td_incoming *incoming);

/* Stops all that serves the call. These two do nothing to a session without an agent. */
void td_agent_end_call(td_session *session);
void td_agent_free(td_session *session);

#endif
