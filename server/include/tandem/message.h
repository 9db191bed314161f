/* Reading and changing SIP messages. A change shows in this activity's view at once, and in what is sent on from it.
 * What these calls return stays valid, and as it was, until the activity ends. On failure they return false, NULL or an
 * absent slice, and td_activity_error says why. */
#ifndef TANDEM_MESSAGE_H
#define TANDEM_MESSAGE_H

#include "tandem/activity.h"
#include "tandem/call.h"

/* Parameters or headers in their order. A parameter without a value, such as ";lr", has an absent one. */
typedef struct td_fields {
    const td_field *items;
    size_t count;
} td_fields;

/* The first field with this name, in any case; NULL if there is none. */
TD_API const td_field *td_fields_find(td_fields fields, td_slice name);

/* The parsed forms have no escapes and no quotes. Printing puts them back; from `text`, which may be absent, it
 * takes only which parameters stood in quotes. */

typedef struct td_parsed_uri {
    td_slice text;
    td_slice scheme; /* in lower case */
    td_slice user;   /* the number of a tel URI; in another scheme than sip, sips and tel, all after the colon as is */
    td_slice password;
    td_slice host; /* an IPv6 address keeps its brackets */
    unsigned port; /* 0 if there is none */
    td_fields params, headers;
} td_parsed_uri;

/* A value of From, To, Contact and their like. */
typedef struct td_parsed_address {
    td_slice text;
    td_slice display_name;
    td_parsed_uri uri;
    td_fields params;
} td_parsed_address;

/* A value with parameters, as of Content-Type, Event or Session-Expires. */
typedef struct td_parsed_value {
    td_slice text;
    td_slice value;
    td_fields params;
} td_parsed_value;

TD_API const td_parsed_uri *td_parse_uri(td_activity *activity, td_slice text);
TD_API const td_parsed_address *td_parse_address(td_activity *activity, td_slice text);
TD_API const td_parsed_value *td_parse_value(td_activity *activity, td_slice text);

TD_API td_slice td_print_uri(td_activity *activity, const td_parsed_uri *uri);
TD_API td_slice td_print_address(td_activity *activity, const td_parsed_address *address);
TD_API td_slice td_print_value(td_activity *activity, const td_parsed_value *value);

/* Compares by RFC 3261 §19.1.4 and RFC 3966 §4. What is no URI equals nothing. */
TD_API bool td_same_uri(td_slice left, td_slice right);

TD_API td_activity *td_message_activity(const td_message *message);

/* A response has the method of its request. */
TD_API td_slice td_message_method(const td_message *message);

/* 0, and absent, in a request. */
TD_API unsigned td_message_status(const td_message *message);
TD_API td_slice td_message_reason(const td_message *message);

/* NULL, with no error, in a response. */
TD_API const td_parsed_uri *td_message_uri(td_message *message);

TD_API const td_parsed_address *td_message_from(td_message *message);
TD_API const td_parsed_address *td_message_to(td_message *message);
TD_API td_slice td_message_call_id(const td_message *message);
TD_API uint32_t td_message_cseq(const td_message *message);

/* Each is absent, with no error, if the message has none. */
TD_API td_slice td_message_body(const td_message *message);
TD_API td_slice td_message_content_type(td_message *message);

/* Names are long or compact, in any case, and folded lines come unfolded. In a header that is a list, such as Contact
 * or Allow, each element is a value; in any other, such as Date, WWW-Authenticate or an unknown one, each line is. */

/* The first value; absent, with no error, if there is none. */
TD_API td_slice td_message_header(td_message *message, td_slice name);

/* Every value; and every name, once and in its long form. NULL on failure only. */
TD_API const td_slice *td_message_headers(td_message *message, td_slice name, size_t *count);
TD_API const td_slice *td_message_header_names(td_message *message, size_t *count);

/* A message that was sent or finally answered cannot be changed, and no value may hold CR, LF or NUL. Call-ID, CSeq,
 * Via, Record-Route, Route, Path, RSeq, RAck and Content-Length are the container's. So is Contact, except in a
 * REGISTER and its responses, a 3xx, a 485 and a 200 to OPTIONS. From and To can be set, and keep their tags. */
TD_API bool td_message_set_header(td_message *message, td_slice name, td_slice value);
TD_API bool td_message_set_headers(td_message *message, td_slice name, const td_slice *values, size_t count);
TD_API bool td_message_add_header(td_message *message, td_slice name, td_slice value);
TD_API bool td_message_remove_header(td_message *message, td_slice name);

/* A body needs a type, but an absent one keeps the message's. An empty body takes the type with it. */
TD_API bool td_message_set_body(td_message *message, td_slice content_type, td_slice body);

TD_API bool td_message_set_reason(td_message *response, td_slice reason);

/* Makes a SIP URI or address the first hop of a request that is outside a dialog. */
TD_API bool td_message_push_route(td_message *request, td_slice route);

/* The app's notes on a message. They are never sent, and last as long as the activity. */
TD_API td_table *td_message_attributes(td_message *message);

/* One end of the hop that a message came over. */
typedef struct td_endpoint {
    td_slice transport; /* "udp", "tcp", "tls", "ws" or "wss" */
    td_slice host;      /* an IP address, without brackets */
    unsigned port;
} td_endpoint;

/* NULL, with no error, for a message that was made inside the server. */
TD_API const td_endpoint *td_message_source(td_message *message);
TD_API const td_endpoint *td_message_local(td_message *message);

/* What the sender showed when it connected. */
typedef struct td_credentials {
    td_slice certificate;         /* PEM; absent unless a TLS client sent one that could be verified */
    td_slice certificate_subject; /* RFC 2253 */
    td_fields handshake;          /* the request headers of a WebSocket's handshake */
} td_credentials;

/* All is absent if the sender showed nothing, or its connection has closed. NULL on failure only. */
TD_API const td_credentials *td_message_credentials(td_message *message);

enum { TD_PART_DEPTH_LIMIT = 8, TD_PART_COUNT_LIMIT = 256 };

/* A body, or a part of one (RFC 5621). */
typedef struct td_body_part {
    td_slice content_type;            /* a part that names none is "text/plain" */
    td_fields headers;                /* a part's others, such as Content-ID and Content-Disposition */
    td_slice body;                    /* its exact bytes */
    const struct td_body_part *parts; /* if the type is multipart */
    size_t part_count;
} td_body_part;

/* The message's body with the parts that it has, at every depth. */
TD_API const td_body_part *td_message_parts(td_message *message);

/* Joins `whole->parts` into a body, and returns it with its type, which now names a boundary. The type is
 * multipart/mixed if it is absent. A part that has parts is joined likewise, and its own body is ignored. */
TD_API const td_body_part *td_join_parts(td_activity *activity, const td_body_part *whole);

#endif
