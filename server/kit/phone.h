/* A scripted phone on the simulator. It sends what a test says, once, and keeps what arrives until it is expected.
 * Trailing arguments of the macros are fields of the options, and every send lets the server react before it returns:
 *
 *     struct phone *alice = phone_create(stage, "alice"), *bob = phone_create(stage, "bob", .transport = TD_TCP);
 *     send_request(alice, "INVITE", bob->contact, .body = OFFER, .lines = "Subject: lunch\r\n");
 *     const struct td_packet *invite = expect_request(bob, "INVITE");
 *     struct dialog *callee = dialog_of(bob, respond(bob, invite, 200, .body = ANSWER));
 *     struct dialog *caller = dialog_of(alice, expect_response(alice, 200));
 *     send_in(caller, "ACK");
 *     expect_request(bob, "ACK");
 *     send_in(callee, "BYE");
 *     respond(alice, expect_request(alice, "BYE"), 200);
 *     expect_response(bob, 200);
 */
#ifndef TD_KIT_PHONE_H
#define TD_KIT_PHONE_H

#include "kit/stage.h"

#define TEST_DOMAIN "example.test"
#define TEST_SDP(owner, port)                                                                 \
    "v=0\r\no=" owner " 1 1 IN IP4 198.51.100.1\r\ns=-\r\nc=IN IP4 198.51.100.1\r\nt=0 0\r\n" \
    "m=audio " port " RTP/AVP 0\r\n"
#define OFFER TEST_SDP("offerer", "4000")
#define ANSWER TEST_SDP("answerer", "5000")

struct phone_options {
    const char *name;            /* its address of record is sip:NAME@example.test */
    const char *domain;          /* another one than that */
    const char *label;           /* in the ladder; by default its name */
    enum td_transport transport; /* UDP by default. On WS and WSS its Via and Contact end in .invalid */
    const char *ip;              /* by default 198.51.100.N for the Nth phone */
    uint16_t port;               /* by default 5060, or 5061 on TLS */
    unsigned listener;           /* as in td_endpoint_options */
    bool behind_nat;             /* its Via and Contact say 10.0.0.N, and it accepts no connection */
    bool without_rport;
    bool sees_repeats; /* retransmissions are not skipped */
    bool manual_ack;   /* it does not acknowledge failures by itself */
    const char *password;
    const char *server_name, *certificate, *certificate_subject, *handshake; /* as in td_endpoint_options */
};

struct phone {
    struct stage *stage;
    struct td_sim_endpoint *endpoint; /* for td_endpoint_disconnect, td_endpoint_abandon and td_endpoint_set_mode */
    struct phone_options options;     /* a test may change the flags and the password */
    const char *aor;                  /* "sip:alice@example.test" */
    const char *contact;              /* "sip:alice@198.51.100.1:5060", with a transport parameter unless on UDP */
    const char *sent_by;              /* "198.51.100.1:5060" */
    unsigned repeats;                 /* retransmissions that have arrived */
    unsigned keep_alives;

    /* If set, it gets every message in place of the inbox. */
    void (*listen)(struct phone *phone, const struct td_packet *packet);
    void *context;

    struct td_link inbox, taken, departures, dialogs;
};

#define phone_create(stage, ...) phone_create_with(stage, (struct phone_options){.name = __VA_ARGS__})
struct phone *phone_create_with(struct stage *stage, struct phone_options options);

/* What a request or a response may be given. Each field has a default. */
struct message_options {
    const char *method;
    const char *uri;
    unsigned status;

    const char *lines;        /* further header lines; the last one's CRLF is optional */
    const char *body;         /* application/sdp if it starts with "v=", and else text/plain */
    const char *content_type; /* or this */
    size_t body_length;       /* for a body with a NUL in it */
    const char *contact;      /* the header's value; "" for none. A Contact in `lines` replaces it too */
    bool hold;                /* do not let the server run before returning */

    /* Of a request. */
    const char *from, *to; /* whole values; From gets a tag unless it has one */
    const char *call_id, *branch;
    uint32_t cseq;
    const char *max_forwards; /* "70"; "" for none */

    /* Of a response. */
    const char *reason;
    const char *tag; /* the To tag; by default the phone's name */
    uint32_t rseq;   /* makes it reliable, with Require: 100rel */
    bool without_record_route;
};

/* Each of these returns the message that it sent. */

/* send_request(alice, "MESSAGE", "sip:bob@example.test", .body = "hi"): outside a dialog, with a new Call-ID. */
#define send_request(phone, method_name, ...) \
    phone_request(phone, (struct message_options){.method = method_name, .uri = __VA_ARGS__})
const struct td_packet *phone_request(struct phone *phone, struct message_options options);

/* respond(bob, invite, 180, .tag = "fork-2"): with the request's Record-Route, and a Contact where one is due. */
#define respond(phone, request, ...) phone_respond(phone, request, (struct message_options){.status = __VA_ARGS__})
const struct td_packet *phone_respond(struct phone *phone, const struct td_packet *request,
                                      struct message_options options);

/* send_cancel(alice, invite, .lines = "Reason: ..."). */
#define send_cancel(phone, ...) phone_cancel(phone, (struct cancel_options){.invite = __VA_ARGS__})
struct cancel_options {
    const struct td_packet *invite;
    const char *lines;
    bool hold;
};
const struct td_packet *phone_cancel(struct phone *phone, struct cancel_options options);

/* Acknowledges a failure, for a phone with `manual_ack`. */
const struct td_packet *send_failure_ack(struct phone *phone, const struct td_packet *response);

/* Sends the request that got this 401 or 407 again, with the next CSeq and the phone's name and password. */
const struct td_packet *send_credentials(struct phone *phone, const struct td_packet *challenge);

/* Retransmits a message that the phone has sent. */
const struct td_packet *send_again(struct phone *phone, const struct td_packet *message);

/* Sends bytes as they are. Returns NULL if they are nothing like SIP. */
const struct td_packet *send_raw(struct phone *phone, const char *text);

/* phone_register(alice) or phone_register(alice, .lines = "Expires: 60"): registers its contact, answers a challenge if
 * it has a password, and expects 200 or the `.status` that is given. Returns that response. */
#define phone_register(phone, ...) \
    phone_register_at(phone, (struct message_options){.method = "REGISTER", __VA_ARGS__}, HERE)
const struct td_packet *phone_register_at(struct phone *phone, struct message_options options, struct place place);

/* These take the phone's next message, waiting up to 40 s of virtual time, and fail if it is another one. Unless that
 * is what they expect, they skip 100 Trying and the ACK of a failure. A well-formed message is part of the deal. */
#define expect_request(phone, method) phone_expect(phone, method, 0, HERE)
#define expect_response(phone, status) phone_expect(phone, NULL, status, HERE)
#define expect_message(phone) phone_expect(phone, NULL, 0, HERE)

/* The same, but responses to other methods stay where they are: for the 200 and 487 that follow a CANCEL. */
#define expect_response_to(phone, method, status) phone_expect(phone, method, status, HERE)
const struct td_packet *phone_expect(struct phone *phone, const char *method, unsigned status, struct place place);

/* Lets so much time pass, and fails if anything is waiting then that an expectation would not skip. */
#define expect_silence(phone, milliseconds) phone_expect_silence(phone, milliseconds, HERE)
void phone_expect_silence(struct phone *phone, uint64_t milliseconds, struct place place);

/* The next message if one is waiting, and else NULL. No time passes. */
const struct td_packet *phone_take(struct phone *phone);

/* The virtual time at which a message arrived. */
uint64_t arrival_time(const struct phone *phone, const struct td_packet *message);

/* The request that the phone sent and that this response answers. */
const struct td_packet *request_of(const struct phone *phone, const struct td_packet *response);

/* The value of a header's first line, or absent; and the number of elements in all its lines. */
td_slice header_of(const struct td_packet *message, const char *name);
unsigned count_values(const struct td_packet *message, enum td_header_id id);

/* One side's view of a dialog. A test may change any field. */
struct dialog {
    struct phone *phone;
    const char *call_id;
    const char *local, *remote; /* the values of From and To in its requests */
    const char *target;         /* the Request-URI */
    const char *routes;         /* Route lines */
    uint32_t cseq;              /* the last that it used */
    uint32_t invite_cseq;       /* for the ACK */

    struct td_link link;
    td_slice local_tag, remote_tag;
    bool is_confirmed;
};

/* The dialog that a message makes: a response with a To tag that the phone received or sent, or a NOTIFY that it
 * received. Asking again, with a later message of the same dialog, gives the same one with its target refreshed; a 2xx
 * to the first INVITE also renews the route set. */
struct dialog *dialog_of(struct phone *phone, const struct td_packet *message);

/* send_in(dialog, "INVITE", .body = OFFER). "ACK" is for the 2xx to the last INVITE. Without a route set, a request for
 * another phone's contact goes straight there. */
#define send_in(dialog, ...) dialog_request(dialog, (struct message_options){.method = __VA_ARGS__})
const struct td_packet *dialog_request(struct dialog *dialog, struct message_options options);

/* send_prack(alice, provisional) or send_prack(alice, provisional, .body = ANSWER). */
#define send_prack(phone, provisional, ...) \
    phone_prack(phone, provisional, (struct message_options){.method = "PRACK", __VA_ARGS__})
const struct td_packet *phone_prack(struct phone *phone, const struct td_packet *provisional,
                                    struct message_options options);

/* An answered and acknowledged call, with OFFER and ANSWER. */
struct call {
    struct dialog *caller, *callee;
    const struct td_packet *invite; /* as the callee got it */
    const struct td_packet *answer; /* as the caller got it */
};

/* establish_call(alice, bob, "sip:bob@example.test", .lines = ...). The caller answers a challenge if it can. */
#define establish_call(caller, callee, ...) \
    phone_establish(caller, callee, (struct message_options){.method = "INVITE", .uri = __VA_ARGS__}, HERE)
struct call phone_establish(struct phone *caller, struct phone *callee, struct message_options options,
                            struct place place);

/* hang_up(call.caller, bob): BYE reaches the other phone, and its 200 comes back. */
#define hang_up(dialog, other) dialog_hang_up(dialog, other, HERE)
void dialog_hang_up(struct dialog *dialog, struct phone *other, struct place place);

#endif
