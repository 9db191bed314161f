/* Shows a SIP message to its app, in order. A visit's next message, handled or not, waits at its turnstile until the
 * activity before it ends, answers or forwards its message, or awaits. The owning worker only. */
#ifndef TD_SESSION_DELIVERY_H
#define TD_SESSION_DELIVERY_H

#include "session/visit.h"

enum { TD_TURNSTILE_LIMIT = 256 }; /* messages that may wait at one turnstile */

enum td_handling {
    TD_UNHANDLED, /* the app has no handler for it */
    TD_HANDLED,
    TD_DROPPED, /* the handler keeps it from going on */
    TD_FAILED,  /* the handler failed, or could not be run */
};

struct td_delivery {
    td_handler_kind kind;
    td_session *session;
    struct td_packet *packet; /* as the handler has left it; NULL for a response that there was no memory for */
    unsigned status;          /* of a response */
    bool is_edited;
    struct td_visit *leaf; /* or NULL */

    /* For the handler's view of the message. The owner keeps them alive until `proceed`. */
    struct td_incoming *incoming;
    struct td_attempt *attempt;
    struct td_packet *asked;

    /* Does what the container does with the message. Called exactly once, maybe inside td_deliver. */
    void (*proceed)(const struct td_delivery *delivery, enum td_handling outcome);
    void *owner;
    struct td_link link;
};

/* The app layer's side. */
struct td_dispatcher {
    /* Returns TD_HANDLED if it has started an activity, whose end must call td_delivery_finish; never inside this call.
     */
    enum td_handling (*dispatch)(struct td_delivery *delivery);

    /* Asks an initial request's app for its session key. `found` gets it, absent for none, in a later task; false if it
     * never will. */
    bool (*find_key)(struct td_incoming *request,
                     void (*found)(struct td_incoming *request, td_slice key, bool failed));

    /* Tells the app's listeners of an event in a session. `request` and `packet` make their message, and may be NULL.
     */
    void (*announce)(td_session *session, enum td_event event, struct td_incoming *request, struct td_packet *packet);
};

/* Copies the delivery if it has to wait, and pins its session meanwhile. */
void td_deliver(const struct td_delivery *delivery);

/* Lets the visit's next message pass, if it is this delivery, or one of this request, that holds the turnstile. */
void td_delivery_step_aside(struct td_delivery *delivery);
void td_delivery_step_aside_for(struct td_visit *visit, const struct td_incoming *incoming);

/* `packet` is the message as the handler has left it, or NULL for no change. */
void td_delivery_finish(struct td_delivery *delivery, struct td_packet *packet, enum td_handling outcome);

/* Tells the app's listeners, if it has any. */
void td_announce(td_session *session, enum td_event event, struct td_incoming *request, struct td_packet *packet);

#endif
