/* Reading a packet's headers on demand. */
#include "message/packet.h"

#include "message/lines.h"

size_t td_packet_headers_start(const struct td_packet *packet)
{
    if (packet->header_count > 0)
        return packet->headers[0].start;
    return (size_t)(td_line_end(packet->text.data, packet->text.data + packet->text.length) - packet->text.data);
}

size_t td_packet_headers_end(const struct td_packet *packet)
{
    return packet->header_count > 0 ? packet->headers[packet->header_count - 1].end : td_packet_headers_start(packet);
}

const struct td_header *td_packet_find(const struct td_packet *packet, td_slice name, const struct td_header *after)
{
    enum td_header_id id = td_header_id_parse(name);
    const struct td_header *header =
        after && after->id == id ? td_packet_next(packet, after) : td_packet_first(packet, id);
    for (; header; header = td_packet_next(packet, header))
        if ((!after || header > after) &&
            (id != TD_H_OTHER || td_slice_equal_fold(td_header_name(packet, header), name)))
            return header;
    return NULL;
}

struct td_values td_packet_values(const struct td_packet *packet, enum td_header_id id)
{
    return (struct td_values){
        .packet = packet, .header = td_packet_first(packet, id), .rest = td_packet_value(packet, id)};
}

bool td_values_next(struct td_values *values)
{
    while (values->header) {
        if (td_list_next(&values->rest, &values->value))
            return true;
        values->header = td_packet_next(values->packet, values->header);
        if (values->header)
            values->rest = td_header_value(values->packet, values->header);
    }
    return false;
}

bool td_packet_lists(const struct td_packet *packet, enum td_header_id id, td_slice token)
{
    for (struct td_values values = td_packet_values(packet, id); td_values_next(&values);)
        if (td_slice_equal_fold(values.value, token))
            return true;
    return false;
}

bool td_packet_address(const struct td_packet *packet, enum td_header_id id, struct td_name_addr *address,
                       struct td_uri *uri)
{
    if (id == TD_H_CONTACT && !address && packet->contact.text.data) {
        *uri = packet->contact;
        return true;
    }
    struct td_name_addr unwanted;
    if (!address)
        address = &unwanted;
    struct td_values values = td_packet_values(packet, id);
    return td_values_next(&values) && td_name_addr_parse(values.value, address) && td_uri_parse(address->uri, uri);
}

bool td_packet_number(const struct td_packet *packet, enum td_header_id id, uint32_t *number)
{
    struct td_values values = td_packet_values(packet, id);
    if (!td_values_next(&values))
        return false;
    td_slice params, digits = td_split_params(values.value, &params);
    if (!td_is_all(digits, TD_C_DIGIT))
        return false;
    uint64_t value;
    *number = td_slice_to_number(digits, UINT32_MAX, &value) ? (uint32_t)value : UINT32_MAX;
    return true;
}
