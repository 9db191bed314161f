/* What must be known of a session description to relay its media. Any thread. */
#ifndef TD_MEDIA_DESCRIPTION_H
#define TD_MEDIA_DESCRIPTION_H

#include "message/packet.h"

/* The message's SDP: its body, or the first such part of a multipart one. Absent if it has none. */
td_slice td_description_in(const struct td_packet *packet);

/* The message with another description in place of that one; with an absent one, without a body. NULL without memory,
 * or past the size limit. */
struct td_packet *td_description_replace(const struct td_packet *packet, td_slice description);

/* True if it has both ICE and DTLS, as WebRTC demands. */
bool td_description_is_webrtc(td_slice description);

/* Of its first RTP stream, such as "RTP/AVP"; absent if it has none. */
td_slice td_description_protocol(td_slice description);

#endif
