/* What a session remembers of a dialog's two parties (RFC 3261 §12), and the requests that can be built from that. A
 * user agent is one of the parties; a proxy stands between them, and can speak for either. The owning worker only. */
#ifndef TD_SESSION_DIALOG_H
#define TD_SESSION_DIALOG_H

#include "session/visit.h"
#include "transaction/client.h"

/* How the sender of this message must be reached later, given that no route leads to it: by the flow that it came on,
 * or by its Contact. */
enum td_flow_use td_flow_use_of(const struct td_packet *packet);

/* Learns a party from the request that makes the dialog. All of these return false without memory. */
bool td_dialog_learn_request(td_session *session, enum td_side sender, const struct td_packet *request);

/* Learns the callee from a response. The last `skipped` Record-Route values are not between us and it. */
bool td_dialog_learn_response(td_session *session, const struct td_packet *response, unsigned skipped);

/* Notes a later request's CSeq and flow and, of a target refresh or its 2xx, the Contact. */
bool td_dialog_refresh(td_session *session, enum td_side sender, const struct td_packet *packet);

/* True if a party's From or To is, but for its tag, not the one that the dialog has (RFC 4916); and makes it that. */
bool td_dialog_is_new_address(const td_session *session, enum td_side side, td_slice address);
bool td_dialog_follow_address(td_session *session, enum td_side side, td_slice address);

/* Appends a party's From or To, with its tag. */
void td_dialog_print_address(const td_session *session, enum td_side side, struct td_buffer *out);

/* Appends an address with this tag, which may be absent, in place of its own. */
void td_print_with_tag(td_slice address, td_slice tag, struct td_buffer *out);

struct td_dialog_request {
    enum td_side sender;
    td_slice method;
    uint32_t cseq;
    unsigned max_forwards;
    td_slice from;        /* in place of the sender's address, or absent */
    td_slice initial_uri; /* of a request that is yet to make the dialog, or absent */
};

/* Appends a request's start line, Route, Max-Forwards, From, To, Call-ID and CSeq. */
void td_dialog_compose(const td_session *session, const struct td_dialog_request *request, struct td_buffer *out);

static inline td_slice td_party_target(const struct td_party *party)
{
    return (td_slice){party->text, party->target_length};
}

static inline td_slice td_party_routes(const struct td_party *party)
{
    return party->text ? (td_slice){party->text + party->target_length, party->routes_length} : (td_slice){0};
}

static inline bool td_method_refreshes_target(enum td_method method)
{
    return method == TD_INVITE || method == TD_UPDATE || method == TD_SUBSCRIBE || method == TD_NOTIFY ||
           method == TD_REFER;
}

static inline bool td_method_makes_dialog(enum td_method method)
{
    return method == TD_INVITE || method == TD_SUBSCRIBE || method == TD_REFER;
}

/* Appends the Record-Route values of a response but the last `skipped`, in reverse, as a route set. */
void td_print_reversed_routes(const struct td_packet *response, unsigned skipped, struct td_buffer *out);

/* Gives a party the texts that the store has of it. False without memory. */
bool td_party_restore(struct td_party *party, td_slice target, td_slice routes, td_slice address);

/* Starts a fork, which must be zeroed, from what is known of the caller and of the callee's address. */
bool td_dialog_copy(td_session *fork, const td_session *first);
void td_dialog_free(td_session *session);

#endif
