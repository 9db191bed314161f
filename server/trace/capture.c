#include "trace/capture.h"

#include "trace/mask.h"

#include <netinet/in.h>

/* Each message is an "exported PDU" that names its dissector. So Wireshark reads it as SIP whatever its ports and its
 * transport, and no TCP stream, TLS record or WebSocket frame has to be made up around it. */
enum { LINK_TYPE_UPPER_PDU = 252, SNAPSHOT_LENGTH = 1 << 18, PCAP_RECORD_HEAD = 16 };
enum { PDU_END, PDU_DISSECTOR = 12, PDU_IPV4 = 20, PDU_IPV6 = 22, PDU_PORT_TYPE = 24, PDU_PORT = 25 };
enum { PDU_TCP = 2, PDU_UDP = 3 };

enum { HEP_FAMILY = 1, HEP_PROTOCOL, HEP_IPV4, HEP_IPV6 = 5, HEP_PORT = 7, HEP_SECONDS = 9, HEP_MICROSECONDS };
enum { HEP_PAYLOAD_TYPE = 11, HEP_AGENT, HEP_PASSWORD = 14, HEP_PAYLOAD, HEP_CORRELATION = 17 };
enum { HEP_CHUNK_HEAD = 6, HEP_INET = 2, HEP_INET6 = 10, HEP_SIP = 1 };

/* In both formats the tag of a destination's address or port is one more than that of the source's. */
enum { SOURCE, DESTINATION };

static const struct td_address *end_of(const struct td_trace_event *event, const struct td_address *local, unsigned end)
{
    return (event->kind == TD_TRACE_SENT) == (end == SOURCE) ? local : &event->flow.remote;
}

static td_slice ip_of(const struct td_address *address, bool is_v6)
{
    return (td_slice){(const char *)address->ip, is_v6 ? 16 : 4};
}

/* Both with the highest byte first. */
static void add_number(struct td_buffer *out, uint64_t number, size_t size)
{
    while (size--)
        td_buffer_add_byte(out, (char)(number >> 8 * size));
}

static void set_number(struct td_buffer *out, size_t offset, uint64_t number, size_t size)
{
    if (!out->failed)
        add_number(&(struct td_buffer){.data = out->data + offset, .capacity = size}, number, size);
}

void td_pcap_add_header(struct td_buffer *out)
{
    add_number(out, 0xa1b2c3d4, 4);
    add_number(out, 2, 2); /* version 2.4 */
    add_number(out, 4, 2);
    add_number(out, 0, 8);
    add_number(out, SNAPSHOT_LENGTH, 4);
    add_number(out, LINK_TYPE_UPPER_PDU, 4);
}

static void add_tag(struct td_buffer *out, unsigned tag, td_slice value)
{
    add_number(out, tag, 2);
    add_number(out, value.length, 2);
    td_buffer_add(out, value);
}

static void add_number_tag(struct td_buffer *out, unsigned tag, uint32_t number)
{
    add_number(out, tag, 2);
    add_number(out, 4, 2);
    add_number(out, number, 4);
}

void td_pcap_add_message(struct td_buffer *out, const struct td_trace_event *event, const struct td_address *local)
{
    bool is_v6 = event->flow.remote.version == 6;
    size_t start = out->length;
    add_number(out, event->stamp.time / 1000, 4);
    add_number(out, event->stamp.time % 1000 * 1000, 4);
    add_number(out, 0, 8);
    add_tag(out, PDU_DISSECTOR, (td_slice){"sip", 4});
    add_number_tag(out, PDU_PORT_TYPE, event->flow.transport == TD_UDP ? PDU_UDP : PDU_TCP);
    for (unsigned end = SOURCE; end <= DESTINATION; end++) {
        add_tag(out, (is_v6 ? PDU_IPV6 : PDU_IPV4) + end, ip_of(end_of(event, local, end), is_v6));
        add_number_tag(out, PDU_PORT + end, end_of(event, local, end)->port);
    }
    add_tag(out, PDU_END, TD_S(""));
    td_add_masked(out, event->text);
    size_t length = out->length - start - PCAP_RECORD_HEAD;
    set_number(out, start + 8, length, 4);  /* as captured */
    set_number(out, start + 12, length, 4); /* as it was */
}

static void begin_chunk(struct td_buffer *out, unsigned type, size_t length)
{
    add_number(out, 0, 2); /* no vendor's own */
    add_number(out, type, 2);
    add_number(out, HEP_CHUNK_HEAD + length, 2);
}

static void add_chunk(struct td_buffer *out, unsigned type, td_slice value)
{
    begin_chunk(out, type, value.length);
    td_buffer_add(out, value);
}

static void add_number_chunk(struct td_buffer *out, unsigned type, uint64_t number, size_t size)
{
    begin_chunk(out, type, size);
    add_number(out, number, size);
}

/* Some readers know the chunks only in this order. */
bool td_hep_add_message(struct td_buffer *out, const struct td_trace_event *event, const struct td_address *local,
                        const struct td_hep_agent *agent, td_slice correlation)
{
    bool is_v6 = event->flow.remote.version == 6;
    size_t start = out->length;
    td_buffer_add(out, TD_S("HEP3"));
    add_number(out, 0, 2);
    add_number_chunk(out, HEP_FAMILY, is_v6 ? HEP_INET6 : HEP_INET, 1);
    add_number_chunk(out, HEP_PROTOCOL, event->flow.transport == TD_UDP ? IPPROTO_UDP : IPPROTO_TCP, 1);
    for (unsigned end = SOURCE; end <= DESTINATION; end++)
        add_number_chunk(out, HEP_PORT + end, end_of(event, local, end)->port, 2);
    add_number_chunk(out, HEP_SECONDS, event->stamp.time / 1000, 4);
    add_number_chunk(out, HEP_MICROSECONDS, event->stamp.time % 1000 * 1000, 4);
    add_number_chunk(out, HEP_PAYLOAD_TYPE, HEP_SIP, 1);
    add_number_chunk(out, HEP_AGENT, agent->id, 4);
    for (unsigned end = SOURCE; end <= DESTINATION; end++)
        add_chunk(out, (is_v6 ? HEP_IPV6 : HEP_IPV4) + end, ip_of(end_of(event, local, end), is_v6));
    if (agent->password.length)
        add_chunk(out, HEP_PASSWORD, agent->password);
    begin_chunk(out, HEP_PAYLOAD, event->text.length);
    td_add_masked(out, event->text);
    if (correlation.length)
        add_chunk(out, HEP_CORRELATION, correlation);
    set_number(out, start + 4, out->length - start, 2);
    return !out->failed && out->length - start <= UINT16_MAX;
}
