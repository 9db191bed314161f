#include "session/flow_record.h"

void td_address_encode(const struct td_address *address, struct td_buffer *record)
{
    size_t size = address->version == 6 ? 16 : address->version;
    td_record_add_bytes(record, (td_slice){(const char *)address->ip, size});
    td_record_add_number(record, address->port);
}

struct td_address td_address_decode(struct td_record_reader *reader)
{
    td_slice ip = td_record_read_bytes(reader);
    struct td_address address = {.port = (uint16_t)td_record_read_number(reader, UINT16_MAX)};
    reader->failed |= ip.length != 0 && ip.length != 4 && ip.length != 16;
    if (!reader->failed) {
        address.version = ip.length == 16 ? 6 : (uint16_t)ip.length;
        memcpy(address.ip, ip.data, ip.length);
    }
    return address;
}

int td_listeners_find_again(const struct td_listeners *listeners, const struct td_flow *flow,
                            const struct td_address *local)
{
    for (unsigned i = 0; i < listeners->count; i++)
        if (listeners->listener[i].transport == flow->transport &&
            td_address_equal(&listeners->listener[i].address, local))
            return (int)i;
    return td_listeners_pick(listeners, flow->transport, &flow->remote, TD_ANY_LISTENER);
}

void td_flow_encode(const struct td_flow *flow, const struct td_listeners *listeners, struct td_buffer *record)
{
    td_record_add_bytes(record, td_flow_is_wire(flow) ? td_transport_name(flow->transport) : TD_S(""));
    if (!td_flow_is_wire(flow))
        return;
    td_address_encode(&flow->remote, record);
    td_address_encode(&listeners->listener[flow->listener].address, record);
    td_record_add_number(record, flow->listening_port);
    td_record_add_number(record, flow->connection);
}

struct td_flow td_flow_decode(struct td_record_reader *reader, const struct td_listeners *listeners)
{
    td_slice transport = td_record_read_bytes(reader);
    if (!transport.length)
        return (struct td_flow){0};
    struct td_flow flow = {.transport = (uint8_t)td_transport_parse(transport), .remote = td_address_decode(reader)};
    struct td_address local = td_address_decode(reader);
    flow.listening_port = (uint16_t)td_record_read_number(reader, UINT16_MAX);
    flow.connection = td_record_read_number(reader, UINT64_MAX);
    reader->failed |= !td_flow_is_wire(&flow);
    int listener = reader->failed ? -1 : td_listeners_find_again(listeners, &flow, &local);
    flow.listener = (uint8_t)listener;
    return listener < 0 ? (struct td_flow){0} : flow;
}
