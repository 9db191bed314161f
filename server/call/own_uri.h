/* The URIs by which we name ourselves to peers: in Contact, Record-Route and Path, and in the route by which a request
 * comes back to its chain. The routes carry signed state in their user part, whose case peers must keep, and use only
 * characters that need no escape. Any thread, except where a container is involved. */
#ifndef TD_CALL_OWN_URI_H
#define TD_CALL_OWN_URI_H

#include "call/letter.h"
#include "call/outgoing.h"

/* Appends our Contact line for a message that leaves on this flow. If that is not known yet (NULL, or no wire), the
 * line has a stand-in for the host, which td_complete_contact replaces. */
void td_print_contact(const struct td_settings *settings, const struct td_flow *flow, const struct td_letter *letter,
                      bool is_sips, struct td_buffer *out);
void td_complete_contact(const struct td_settings *settings, struct td_edits *edits, const struct td_flow *flow);

/* Two of them where the transport or interface changes (RFC 5658). */
void td_add_record_route(const struct td_outgoing *outgoing, struct td_edits *edits, const struct td_flow *flow);

void td_add_path(const struct td_settings *settings, struct td_edits *edits, const struct td_flow *flow);

/* Appends a Route value that brings the request back, with these bytes. */
void td_print_way_back(const struct td_settings *settings, const struct td_packet *request, td_slice state,
                       struct td_buffer *out);

enum td_token_kind { TD_NO_TOKEN, TD_DIALOG_TOKEN, TD_PATH_TOKEN, TD_WAY_BACK_TOKEN };

/* What one of our routes says. */
struct td_token {
    enum td_token_kind kind;
    uint32_t leaf;          /* dialog: the id of the path's last visit */
    uint64_t issued;        /* dialog: milliseconds since 1970 */
    uint8_t sender;         /* dialog: the td_side that this request comes from */
    struct td_flow flow[2]; /* dialog: by side, for those that need one. Path: the first is the client's */
    size_t state_length;    /* way back */
    char state[128];
};

/* False if the URI's user part is no token, or is not signed by us for this request. */
bool td_token_read(const struct td_settings *settings, const struct td_packet *request, const struct td_uri *uri,
                   struct td_token *token);

/* How many of a response's Record-Route values, from the last, are not between this visit and the callee: those that
 * the request came with, and our own for this path. */
unsigned td_routes_behind(const struct td_visit *visit, const struct td_packet *response, const struct td_visit *leaf);

/* The user part of a Path that leads to this flow. */
void td_print_path_token(const struct td_settings *settings, const struct td_flow *flow, struct td_buffer *out);

#endif
