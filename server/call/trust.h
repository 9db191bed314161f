/* P-Asserted-Identity is believed from trusted peers only (RFC 3325 §5). Any thread. */
#ifndef TD_CALL_TRUST_H
#define TD_CALL_TRUST_H

#include "message/edits.h"
#include "session/settings.h"

static inline bool td_must_screen(const struct td_settings *settings, const struct td_packet *packet)
{
    return packet->first[TD_H_P_ASSERTED_IDENTITY] && td_flow_is_wire(&packet->flow) &&
           !td_settings_trusts(settings, &packet->flow.remote);
}

/* The message without the assertion; NULL without memory. */
static inline struct td_packet *td_screen(const struct td_packet *packet)
{
    struct td_edits edits;
    td_edits_init(&edits, packet);
    td_edits_remove(&edits, TD_H_P_ASSERTED_IDENTITY);
    return td_edits_finish(&edits);
}

#endif
