#include "call/flow_name.h"

void td_flow_name_print(const struct td_settings *settings, const struct td_flow *flow, uint32_t seat,
                        struct td_buffer *out)
{
    td_flow_token_print(&settings->secret, flow, out);
    if (!seat && !settings->seat)
        return;
    td_buffer_add_byte(out, '.');
    td_buffer_add_hex(out, seat ? seat : settings->seat, TD_SEAT_DIGITS);
}

bool td_flow_name_parse(const struct td_settings *settings, td_slice name, struct td_flow *flow, uint32_t *seat)
{
    uint64_t named = 0;
    td_slice token = td_slice_cut(&name, '.');
    if (name.data && (name.length != TD_SEAT_DIGITS || !td_slice_to_hex(name, &named)))
        return false;
    *seat = named == settings->seat ? 0 : (uint32_t)named;
    return td_flow_token_parse(&settings->secret, token, flow);
}
