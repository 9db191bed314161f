/* What an activity does with requests: answer, proxy, bridge, or send its own. Each call is a command to the worker
 * that owns the call, and returns at once. On failure they return false or NULL, and td_activity_error says why.
 * Options may be NULL, and a zeroed field is its default. */
#ifndef TANDEM_CALL_H
#define TANDEM_CALL_H

#include "tandem/types.h"

/* A request on its way to its targets, and the best final response that comes of it. */
typedef struct td_attempt td_attempt;

typedef struct td_field {
    td_slice name, value;
} td_field;

/* What an app puts into a message of its own. */
typedef struct td_content {
    const td_field *headers;
    size_t header_count;
    td_slice content_type, body;
    td_slice contact_user;   /* the user part of the container's Contact, unescaped */
    td_slice contact_params; /* and its header parameters, as ";isfocus;a=1" */
} td_content;

/* Where a request may go. Only `uri` is needed; the location service fills in the rest. */
typedef struct td_target {
    td_slice uri;
    td_slice path;   /* Route values to go through, separated by commas */
    td_slice params; /* a contact's header parameters: q, +sip.instance, reg-id and feature tags */
    td_slice flow;   /* a flow's token */
} td_target;

typedef struct td_reply_options {
    td_slice reason;
    td_content content;
    bool reliable; /* a provisional response that wants a PRACK (RFC 3262) */
} td_reply_options;

/* False if the request was cancelled, which td_request_was_cancelled tells from a mistake. */
TD_API bool td_reply(td_message *request, unsigned status, const td_reply_options *options);
TD_API bool td_request_was_cancelled(const td_message *request);

/* True once a final response has been given, by anyone. */
TD_API bool td_request_is_answered(const td_message *request);

typedef enum td_choice { TD_DEFAULT, TD_YES, TD_NO } td_choice;

typedef enum td_directive { TD_DIRECTIVE_DEFAULT, TD_NEW, TD_CONTINUE, TD_REVERSE } td_directive;

/* TD_MEDIA_RELAY takes a call's media through the server's rtpengine, which joins browsers and ordinary phones. */
typedef enum td_media { TD_MEDIA_DIRECT, TD_MEDIA_RELAY } td_media;

/* How a request is taken to its targets. */
typedef struct td_search_options {
    td_choice parallel;     /* yes: targets with the same q are tried at once. No: one by one */
    td_choice recurse;      /* yes: the contacts of a 3xx become targets */
    double timeout;         /* seconds until a branch is cancelled and counts as 408 */
    td_slice interface;     /* the address, bound or advertised, of the listener to send from */
    td_directive directive; /* for the application router */
    td_media media;         /* of an INVITE */
} td_search_options;

typedef struct td_proxy_options {
    td_search_options search;
    td_choice record_route;       /* by default only where a side can be reached by its flow alone */
    td_slice record_route_params; /* ";a=1": they come back in the popped route of later requests */
    bool path;                    /* stay on a REGISTER's path, as an edge proxy (RFC 3327, RFC 5626) */
    bool takes_cancel;            /* a CANCEL is not passed on; the `cancelled` listener decides */
    double session_expires;       /* seconds; asks for a session timer (RFC 4028) */
} td_proxy_options;

/* Calling it again before a final response has gone upstream adds branches. No target at all counts as 480. A cancelled
 * request rings nobody, and its attempt ends in 487. */
TD_API td_attempt *td_proxy(td_message *request, const td_target *targets, size_t count,
                            const td_proxy_options *options);

/* A copy of a pending request, to be edited and then proxied or bridged as a branch of its own. */
TD_API td_message *td_request_branch(td_message *request);

/* What the container needs to call as a user agent. */
typedef struct td_caller_options {
    td_slice from;               /* an address or a URI */
    td_slice to;                 /* likewise; by default the first target, or a bridged request's own To */
    td_content content;          /* on a bridge, headers are added, and a body replaces the request's */
    td_slice username, password; /* to answer 401 and 407 with */
    double session_expires;      /* seconds; asks for a session timer (RFC 4028) */
    bool dialog_by_response;     /* a 2xx to SUBSCRIBE makes the dialog (RFC 3265), not the first NOTIFY */
} td_caller_options;

typedef struct td_bridge_options {
    td_search_options search;
    td_caller_options caller;
} td_bridge_options;

/* Calls the targets on a new leg, and links it to the request's. */
TD_API td_attempt *td_bridge(td_message *request, const td_target *targets, size_t count,
                             const td_bridge_options *options);

typedef struct td_request_options {
    td_search_options search;
    td_caller_options caller;
    td_app_session *app_session; /* by default the activity's own */
} td_request_options;

/* A request that begins something, in a new SIP session. It can be edited until td_send. */
TD_API td_message *td_request_create(td_activity *activity, td_slice method, const td_target *targets, size_t count,
                                     const td_request_options *options);

/* A request in a session's dialog, an ACK that carries an answer too. In a session whose first request failed, it is
 * the next try. */
TD_API td_message *td_session_create_request(td_activity *activity, td_session *session, td_slice method,
                                             const td_content *content);

TD_API td_attempt *td_send(td_message *request);

/* Calls two parties and joins them (RFC 3725). The attempt's response is the second's, or the first's failure; its
 * session is the first's. `options` apply to both legs; by default each sees the other as the caller. */
typedef struct td_parties {
    const td_target *first, *second;
    size_t first_count, second_count;
} td_parties;

TD_API td_attempt *td_connect(td_activity *activity, const td_parties *parties, const td_request_options *options);

/* Waits for the best final response, holding nothing meanwhile. A 2xx goes upstream at once; an awaited failure is
 * held until the activity ends, so that it can reply or try elsewhere. */
TD_API bool td_attempt_await(td_activity *activity, td_attempt *attempt, td_continuation *next, void *context);

/* NULL, with no error, until there is a final response. */
TD_API td_message *td_attempt_response(td_activity *activity, td_attempt *attempt);

/* The session that the request was sent in: for a bridge, the new leg's. */
TD_API td_session *td_attempt_session(td_activity *activity, td_attempt *attempt);

/* Cancels the branches to this URI, or all of them if it is absent. */
TD_API bool td_attempt_cancel(td_activity *activity, td_attempt *attempt, td_slice uri);

/* The attempt that a response belongs to, or the latest one of a pending request. NULL, with no error, for none. */
TD_API td_attempt *td_message_attempt(td_message *message);

/* The received request that a response's branch was made for, or else the request that the app sent. */
TD_API td_message *td_response_request(td_message *response);

/* The Request-URI of the branch that gave this response. */
TD_API td_slice td_response_target(const td_message *response);

/* Keeps a provisional response from going upstream. */
TD_API bool td_response_drop(td_message *response);

/* Hands an initial request to another module of the app, once this activity has ended. */
TD_API bool td_request_forward(td_message *request, const char *module);

typedef enum td_region { TD_NEUTRAL, TD_ORIGINATING, TD_TERMINATING } td_region;

/* Why the application router sent an initial request to this app. */
TD_API td_region td_request_region(const td_message *request);
TD_API td_slice td_request_subscriber(const td_message *request);

/* For a router that is written as an app: the request, once proxied or bridged, visits these apps and no others. */
TD_API bool td_request_set_chain(td_message *request, const char *const *apps, size_t count);

/* The Route value that brought the request here and was taken off it; absent if there was none. */
TD_API td_slice td_request_popped_route(const td_message *request);

/* The session that a request's Join or Replaces aims at; NULL, with no error, for none. */
TD_API td_session *td_request_aimed_session(td_message *request);

#endif
