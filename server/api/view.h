/* What stands behind a td_message: a packet as one activity sees it. An edit replaces the view's packet with an edited
 * one, and the former lives on until the activity ends, so that slices of it stay valid. The activity's thread only. */
#ifndef TD_API_VIEW_H
#define TD_API_VIEW_H

#include "call/notes.h"
#include "message/edits.h"
#include "session/activity.h"
#include "tandem/message.h"

struct td_message {
    td_activity *activity;
    struct td_packet *packet;
    bool is_sealed; /* it was sent or finally answered */

    td_session *session;          /* or NULL */
    struct td_incoming *incoming; /* a received request, or the one that a response's branch was made for */
    struct td_attempt *attempt;   /* of a response */
    struct td_packet *asked;      /* of a response: the request as its branch had it */
    bool is_draft;                /* a request that the app has made; `attempt` is the order to send it */
    bool is_dropped;              /* a provisional response that is not to go on */
    bool is_handlers_own;         /* the initial request that the activity was started for */
    const char *forwarded_to;     /* the module that is to have that next */

    /* Made when first asked for. */
    td_table *attributes;
    const td_parsed_uri *uri;
    const td_parsed_address *from, *to;
};

/* A view with nothing but its packet, which it retains. NULL after a refusal. */
td_message *td_view_create(td_activity *activity, struct td_packet *packet);

/* False, after a refusal, if the message was sent or finally answered. */
bool td_view_may_change(td_message *message);

/* Makes the edits, which it frees, the view's packet. */
bool td_view_apply(td_message *message, struct td_edits *edits);

/* False, after a refusal, if an app may not put this header into a request (`status` 0) or response of this method:
 * it is the container's, it is From, To or Content-Type, or its name or value breaks the grammar. */
bool td_view_check_header(td_activity *activity, enum td_method method, unsigned status, const struct td_field *field);

/* The notes of a received request, which its activity may change until it sends the request on; else NULL. */
struct td_request_notes *td_view_notes(td_message *message);

#endif
