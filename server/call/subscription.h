/* The subscriptions in a dialog (RFC 6665, RFC 3515): which there are, and when they expire. Where the app is the
 * notifier, the container also completes and repeats its NOTIFYs. Sessions must be pinned. The owning worker only. */
#ifndef TD_CALL_SUBSCRIPTION_H
#define TD_CALL_SUBSCRIPTION_H

#include "call/core.h"
#include "call/letter.h"
#include "store/record.h"

enum {
    TD_SUBSCRIPTION_LIMIT = 32,   /* in one dialog */
    TD_DEFAULT_EXPIRES = 3600,    /* seconds, where a SUBSCRIBE names none */
    TD_EXPIRES_LIMIT = 24 * 3600, /* the most that the container grants or waits for */
};

struct td_subscription {
    struct td_subscription *next;
    td_session *session;
    enum td_side subscriber;
    td_slice event, id;  /* "refer" has the REFER's CSeq for an id */
    uint32_t asked_by;   /* the CSeq of the request that began it */
    uint32_t relayed_by; /* and of the REFER on the other leg of a bridge; or 0 */
    uint64_t expires;    /* by the loop's clock, once it is granted */
    bool is_granted, was_notified, is_ending;
    bool is_outdated;        /* it is to begin anew, on the app's current version */
    struct td_letter *state; /* a notifier's latest NOTIFY */
    struct td_timer timer;
    char text[];
};

/* Notes the subscription that a SUBSCRIBE or REFER asks for, or a NOTIFY stands for, unless it is known. False without
 * memory, or past the limit. */
bool td_subscription_expect(td_session *session, enum td_side subscriber, const struct td_packet *request);

/* The one that a SUBSCRIBE, REFER or NOTIFY is about; or that has this Event. NULL if there is none. */
struct td_subscription *td_subscription_of(td_session *session, enum td_side subscriber,
                                           const struct td_packet *request);
struct td_subscription *td_subscription_find(td_session *session, enum td_side subscriber, td_slice event);

/* True if this NOTIFY is for what the visit's initial request has asked for. */
bool td_subscription_may_begin(struct td_visit *visit, const struct td_packet *notify);

void td_subscription_hear_notify(td_session *session, enum td_side subscriber, const struct td_packet *notify);

/* A SUBSCRIBE, REFER or NOTIFY has had its final response, which may be NULL. */
void td_subscription_outcome(td_session *session, enum td_side sender, const struct td_packet *request, unsigned status,
                             const struct td_packet *response);

/* Appends the Event and Subscription-State that a notifier's letter lacks, and remembers the letter. */
void td_subscription_complete_notify(td_session *session, const struct td_letter *letter, struct td_buffer *lines);

/* Appends the Event that a subscriber's refresh lacks. */
void td_subscription_complete_subscribe(td_session *session, const struct td_letter *letter, struct td_buffer *lines);

/* Sends the latest state again, as a refresh calls for. */
void td_subscription_repeat_notify(struct td_subscription *subscription);

/* Ends them all by a closing NOTIFY or SUBSCRIBE; or just forgets them. */
void td_subscriptions_end(td_session *session);
void td_subscriptions_clear(td_session *session);

/* Only such a one is in its dialog's record. */
static inline bool td_subscription_lasts(const struct td_subscription *subscription)
{
    return subscription->is_granted && !subscription->is_ending;
}

/* Those that have been read are started by the third. */
void td_subscriptions_encode(const td_session *session, struct td_buffer *record);
void td_subscriptions_decode(td_session *session, struct td_record_reader *reader);
void td_subscriptions_resume(td_session *session);

#endif
