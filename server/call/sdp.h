/* The little that the container itself does to session descriptions. It edits lines, so that all else stays as it was
 * written. Any thread. */
#ifndef TD_CALL_SDP_H
#define TD_CALL_SDP_H

#include "base/buffer.h"

bool td_is_sdp(td_slice content_type);

/* True for SDP, and for multipart, which may hold some. */
bool td_may_describe_session(td_slice content_type);

/* Appends an answer that refuses every stream of the offer (RFC 3264 §6), or that takes them and sends nothing. */
void td_sdp_refuse(td_slice offer, struct td_buffer *out);
void td_sdp_park(td_slice offer, struct td_buffer *out);

/* Appends our own description as the answer to a new offer (RFC 3264 §6): it follows a hold, and refuses the streams
 * that it does not have. */
void td_sdp_answer_again(td_slice own, td_slice offer, struct td_buffer *out);

/* The same as an offer, which must keep the streams that the latest answer has refused (RFC 3264 §8). */
void td_sdp_offer_again(td_slice own, td_slice latest, struct td_buffer *out);

/* A party must see one origin with a version that counts its changes (RFC 3264 §8), also when the descriptions come
 * from a new leg. Appends `next` with such an origin, or returns false if it has one already. */
bool td_sdp_continue(td_slice former, td_slice next, struct td_buffer *out);

#endif
