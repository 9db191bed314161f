/* A received request, until its final response: from the wire, with a server transaction behind it, or from the app
 * before this one. It belongs to the worker that owns its Call-ID; other threads may count references, claim it, and
 * read what was set before its handler started. */
#ifndef TD_CALL_INCOMING_H
#define TD_CALL_INCOMING_H

#include "call/core.h"
#include "call/notes.h"
#include "message/compose.h"
#include "session/dialog.h"

enum {
    TD_RINGING_LIMIT = 180000, /* milliseconds that an INVITE may go without any response from its app */
    TD_ANSWER_LIMIT = 30000,   /* and any other request, whose sender gives up after 32 s */
};

/* Who gives the final response. An app's reply and a CANCEL race for it from different threads. */
enum td_answerer { TD_UNCLAIMED, TD_CLAIMED, TD_CANCELLED };

/* Whether an INVITE's media is to be relayed and, if so, what its caller seems to be. */
enum td_media_wish { TD_NO_RELAY, TD_RELAY_FOR_PHONE, TD_RELAY_FOR_BROWSER };

/* What an initial request carries from one app to the next. */
struct td_heading {
    struct td_progress progress;
    td_session *aimed;   /* what its Join or Replaces names, with a reference; or NULL */
    td_session *beyond;  /* the other leg of that, likewise */
    struct td_flow flow; /* the way to its Request-URI, if `flow_use` says so */
    uint8_t flow_use;    /* enum td_flow_use */
    uint8_t listener;    /* as in td_client_options */
    uint8_t depth;       /* visits so far */
    uint8_t directive;   /* td_directive */
    uint8_t media;       /* enum td_media_wish */
    bool is_internal;    /* an app sent it */
    bool wants_path;     /* an app stays on the path of a REGISTER */
    bool is_returning;   /* it was sent out in the middle of its chain, and has come back */
    bool is_leaving;     /* the router has said so: it visits no further app */
    uint8_t generation;  /* as in td_visit */
    uint32_t loop_mark;  /* of the request as it came from the wire */
    struct td_request_notes notes;
};

/* `to` must be zeroed. False without memory; `to` must be cleared either way. */
bool td_heading_copy(struct td_heading *to, const struct td_heading *from);
void td_heading_clear(struct td_heading *heading);

struct td_incoming {
    struct td_ref ref;
    _Atomic uint8_t claim;
    uint8_t side;    /* enum td_side of its sender */
    uint16_t status; /* of its final response; 0 until then */
    bool is_initial;
    bool is_passed_on;           /* a proxy or bridge waits for a response to it, with timers of its own */
    bool has_rung;               /* it has had a provisional response */
    bool is_from_wire, is_timed; /* for call/observe.h, like `sender_name` */
    bool was_sought;             /* no other node of the cluster has its dialog (call/handover.h) */
    uint16_t pause_count;        /* likewise */
    unsigned refusals;           /* the keeper's count when it came */
    uint16_t estates_edition;    /* when its dialog was last sought */
    uint8_t region;              /* td_region */
    struct td_container *container;
    struct td_packet *packet;
    td_session *session;        /* pinned until the final response; NULL before it has reached an app */
    struct td_visit *leaf;      /* of its dialog's path; of an initial request, the path so far */
    struct td_program *program; /* that it is about to visit */
    char *popped_route, *subscriber;
    struct td_heading heading;

    struct td_server *server;
    struct td_outgoing *sender;
    const char *sender_name;
    struct td_forwarding *forwarding; /* the search for its targets */
    struct td_attempt *attempt;       /* the latest of that, under the visit's latch */

    /* Takes a CANCEL in place of the usual 487. `lines` are the CANCEL's Reason. */
    void (*cancelled)(struct td_incoming *incoming, td_slice lines);
    struct td_outgoing *onward; /* for `cancelled` */

    struct td_task task;
    struct td_timer deadline;
    struct td_link link;
};

/* It keeps itself until its final response. `server` is NULL for an ACK, and for a request from an app. */
struct td_incoming *td_incoming_create(struct td_container *container, struct td_packet *request,
                                       struct td_server *server);

/* Both accept NULL. */
struct td_incoming *td_incoming_retain(struct td_incoming *incoming);
void td_incoming_release(struct td_incoming *incoming);

/* Gives it its session, which it pins. */
void td_incoming_settle(struct td_incoming *incoming, td_session *session);

/* Takes a new packet, and the caller's reference to it. False if that is NULL. */
bool td_incoming_replace(struct td_incoming *incoming, struct td_packet *packet);

/* Sends a response back the way that the request came; after the final one, only a further 2xx to an INVITE. `leaf` is
 * the end of the dialog's path, for the apps upstream. Without a packet, one is composed from the status. The incoming
 * may be gone afterwards, unless the caller holds a reference. */
void td_incoming_respond(struct td_incoming *incoming, unsigned status, struct td_packet *response,
                         struct td_visit *leaf);

/* The same with a response of the container's own, which makes no dialog. */
void td_incoming_reply(struct td_incoming *incoming, unsigned status, td_slice lines);

/* The same where the app may still mean to reply: to it, the request then looks cancelled. */
void td_incoming_abort(struct td_incoming *incoming, unsigned status, td_slice lines);

/* Ends an ACK, which gets no response. */
void td_incoming_finish(struct td_incoming *incoming);

/* The request has been cancelled. `cancel` is NULL if an app did it. */
void td_incoming_cancel(struct td_incoming *incoming, struct td_packet *cancel, td_slice lines);

/* Starts the wait for its app's next response anew. */
void td_incoming_extend(struct td_incoming *incoming);

/* True if the caller now has the right to give the final response. Any thread. */
bool td_incoming_claim(struct td_incoming *incoming, enum td_answerer claim);

#endif
