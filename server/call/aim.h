/* Join and Replaces (RFC 3911, RFC 3891) name another dialog, which any worker may own. This finds it, and renames it
 * for the far side of a bridge, where it has other identifiers. The caller's own worker only. */
#ifndef TD_CALL_AIM_H
#define TD_CALL_AIM_H

#include "call/incoming.h"

/* Looks up the dialog that a request names, in its own header or in a REFER's Refer-To, sets `aimed` and `beyond` of
 * its heading, and calls `next` in a later task. False, and nothing is called, if it names none. */
bool td_aim_request(struct td_incoming *incoming, void (*next)(struct td_incoming *incoming));

/* True if we are a user agent in the session, and the to-tag among these parameters of its name is ours. */
bool td_aim_names_own_end(const td_session *session, td_slice params);

/* The request as it should cross a bridge: a new reference, or NULL without memory. */
struct td_packet *td_aim_translate(struct td_packet *request, const struct td_heading *heading,
                                   const struct td_settings *settings);

#endif
