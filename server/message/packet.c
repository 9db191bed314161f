/* Making packets: one pass over the lines, one allocation, and then the fields that every message needs. */
#include "message/packet.h"

#include "message/check.h"
#include "message/lines.h"

#include <stdlib.h>

/* The lines of a message, before there is a packet to put them in. */
struct outline {
    struct td_header headers[TD_PACKET_HEADER_LIMIT];
    unsigned count;
    size_t start_line_end, body_start;
    bool has_malformed_line, has_too_many_lines, has_blank_line;
};

/* The names of every call's headers as nearly every sender writes them, with their colon. With a constant length, a
 * comparison is one or two instructions. Returns the name's length, or 0 for any other line. */
static size_t read_usual_name(const char *at, const char *end, enum td_header_id *id)
{
#define USUAL(name, name_id) (memcmp(at, name ":", sizeof(name)) == 0 ? (*id = (name_id), sizeof(name) - 1) : 0)
    if ((size_t)(end - at) < sizeof "Content-Length")
        return 0;
    switch (at[0]) {
    case 'V':
        return USUAL("Via", TD_H_VIA);
    case 'F':
        return USUAL("From", TD_H_FROM);
    case 'T':
        return USUAL("To", TD_H_TO);
    case 'M':
        return at[4] == 'F' ? USUAL("Max-Forwards", TD_H_MAX_FORWARDS) : USUAL("Max-Breadth", TD_H_MAX_BREADTH);
    case 'R':
        return at[1] == 'o' ? USUAL("Route", TD_H_ROUTE) : USUAL("Record-Route", TD_H_RECORD_ROUTE);
    case 'C':
        if (at[1] != 'o')
            return at[1] == 'S' ? USUAL("CSeq", TD_H_CSEQ) : USUAL("Call-ID", TD_H_CALL_ID);
        if (at[4] == 'a')
            return USUAL("Contact", TD_H_CONTACT);
        return at[8] == 'L' ? USUAL("Content-Length", TD_H_CONTENT_LENGTH) : USUAL("Content-Type", TD_H_CONTENT_TYPE);
    default:
        return 0;
    }
#undef USUAL
}

/* As td_line_read, and tells the header. */
static bool read_line(const char *at, const char *end, struct td_line *line, enum td_header_id *id)
{
    size_t name_length = read_usual_name(at, end, id);
    if (name_length) {
        line->name = (td_slice){at, name_length};
        td_line_read_value(at + name_length + 1, end, line);
        return true;
    }
    if (!td_line_read(at, end, line))
        return false;
    *id = td_header_id_parse(line->name);
    return true;
}

static void scan_lines(td_slice bytes, struct outline *outline)
{
    const char *text = bytes.data, *end = text + bytes.length, *at = td_line_end(text, end);
    outline->start_line_end = (size_t)(at - text);
    outline->count = 0;
    outline->has_malformed_line = outline->has_too_many_lines = false;
    enum td_header_id id = TD_H_OTHER;
    for (struct td_line line; read_line(at, end, &line, &id); at = line.end) {
        if (line.name.length == 0)
            outline->has_malformed_line = true;
        else if (outline->count == TD_PACKET_HEADER_LIMIT)
            outline->has_too_many_lines = true;
        else
            outline->headers[outline->count++] = (struct td_header){
                .start = (uint16_t)(at - text),
                .end = (uint16_t)(line.end - text),
                .name_length = (uint16_t)line.name.length,
                .value_start = (uint16_t)(line.value.data - text),
                .value_length = (uint16_t)line.value.length,
                .id = (uint8_t)id,
            };
    }
    outline->has_blank_line = at < end;
    outline->body_start = (size_t)(at - text) + td_blank_line(at, end);
}

static struct td_packet *allocate(td_slice bytes, const struct outline *outline)
{
    struct td_packet *packet = malloc(sizeof *packet + outline->count * sizeof(struct td_header) + bytes.length);
    if (!packet)
        return NULL;
    /* In this order: without header lines, the text begins in the struct's padding. */
    memset(packet, 0, sizeof *packet);
    char *text = memcpy(packet->headers + outline->count, bytes.data, bytes.length);
    td_ref_init(&packet->ref);
    packet->text = (td_slice){text, bytes.length};
    packet->body = (td_slice){text + outline->body_start, bytes.length - outline->body_start};
    packet->max_forwards = -1;
    packet->header_count = outline->count;
    for (unsigned i = outline->count; i-- > 0;) {
        struct td_header *header = &packet->headers[i];
        *header = outline->headers[i];
        header->next = packet->first[header->id];
        packet->first[header->id] = (uint8_t)(i + 1);
    }
    return packet;
}

static bool is_version(td_slice text)
{
    return text.length >= 4 && (memcmp(text.data, "SIP/", 4) == 0 || td_slice_starts_with_fold(text, TD_S("SIP/")));
}

static void check_version(struct td_packet *packet, td_slice version)
{
    if (td_slice_equal(version, TD_S("SIP/2.0")) || td_slice_equal_fold(version, TD_S("SIP/2.0")))
        return;
    td_slice minor = {version.data + 4, version.length - 4}, major = td_slice_cut(&minor, '.');
    if (td_is_all(major, TD_C_DIGIT) && td_is_all(minor, TD_C_DIGIT))
        td_packet_blame(packet, 505, "Version Not Supported");
    else
        td_packet_blame(packet, 400, "Malformed Start Line");
}

static void read_status_line(struct td_packet *packet, td_slice line)
{
    check_version(packet, td_slice_cut(&line, ' '));
    td_slice code = td_slice_cut(&line, ' ');
    uint64_t status = 0;
    if (code.length != 3 || !td_slice_to_number(code, 699, &status) || status < 100) {
        td_packet_blame(packet, 400, "Malformed Status Code");
        status = 500; /* it must not pass for a request */
    }
    packet->status = (uint16_t)status;
    packet->reason = line.data ? line : (td_slice){code.data ? code.data + code.length : packet->text.data, 0};
}

/* False if the line does not even end in a SIP version. */
static bool read_request_line(struct td_packet *packet, td_slice line)
{
    td_slice trimmed = td_trim_between(line.data, line.data + line.length);
    const char *space = memrchr(trimmed.data, ' ', trimmed.length);
    if (!space || !is_version(td_slice_between(space + 1, trimmed.data + trimmed.length)))
        return false;
    check_version(packet, td_slice_between(space + 1, line.data + line.length));

    td_slice target = td_slice_between(line.data, space);
    packet->method_name = td_slice_cut(&target, ' ');
    packet->method = td_method_parse(packet->method_name);
    if (packet->method == TD_OTHER_METHOD && !td_is_token(packet->method_name))
        td_packet_blame(packet, 400, "Malformed Method");
    if (!td_uri_parse(target, &packet->uri))
        td_packet_blame(packet, 400, "Malformed Request-URI");
    return true;
}

static bool read_start_line(struct td_packet *packet, size_t length)
{
    td_slice line = {packet->text.data, length};
    while (line.length > 0 && (line.data[line.length - 1] == '\n' || line.data[line.length - 1] == '\r'))
        line.length--;
    if (!is_version(line))
        return read_request_line(packet, line);
    read_status_line(packet, line);
    return true;
}

/* Cuts the body to its Content-Length. What follows that in a datagram is ignored (RFC 3261 §18.3). */
static void read_body(struct td_packet *packet, bool is_stream)
{
    td_slice value = td_packet_value(packet, TD_H_CONTENT_LENGTH);
    size_t head_length = packet->text.length - packet->body.length;
    uint64_t length = 0;
    if (!value.data) {
        if (is_stream)
            td_packet_blame(packet, 400, "Missing Content-Length");
    } else if (!td_is_all(value, TD_C_DIGIT)) {
        td_packet_blame(packet, 400, "Malformed Content-Length");
    } else if (td_slice_to_number(value, packet->body.length, &length)) {
        packet->body.length = length;
        packet->text.length = head_length + length;
    } else if (is_stream && !td_slice_to_number(value, TD_PACKET_SIZE_LIMIT - head_length, &length)) {
        td_packet_blame(packet, 513, "Message Too Large");
    } else {
        td_packet_blame(packet, 400, "Body Shorter Than Content-Length");
    }
}

static void read_cseq(struct td_packet *packet)
{
    td_slice value = td_packet_value(packet, TD_H_CSEQ);
    if (!value.data)
        return;
    const char *end = value.data + value.length, *digits_end = td_skip(value.data, end, TD_C_DIGIT);
    td_slice method = td_trim_between(digits_end, end);
    uint64_t number = 0;
    /* The RFC stops at 2^31, but there are phones that start from any 32 random bits. */
    if (!td_slice_to_number(td_slice_between(value.data, digits_end), UINT32_MAX, &number) ||
        method.data == digits_end || !td_is_token(method))
        td_packet_blame(packet, 400, "Malformed CSeq");
    packet->cseq = (uint32_t)number;

    if (packet->status) {
        packet->method_name = method;
        packet->method = td_method_parse(method);
    } else if (!td_slice_equal(method, packet->method_name)) {
        /* RFC 4475 §3.1.2.17 and §3.1.2.18. */
        td_packet_blame(packet, packet->method == TD_OTHER_METHOD ? 501 : 400, "CSeq Names Another Method");
    }
}

/* A part of one text, in an equal text. */
static td_slice carried_over(td_slice part, td_slice from, td_slice to)
{
    return part.data ? (td_slice){to.data + (part.data - from.data), part.length} : part;
}

/* `original` is what the packet was edited from, or NULL. What the edits have left alone is not read again. */
static td_slice read_tag(struct td_packet *packet, enum td_header_id id, bool is_checked,
                         const struct td_packet *original)
{
    td_slice value = td_packet_value(packet, id);
    struct td_name_addr address;
    struct td_uri uri;
    if (!value.data)
        return value;
    if (original && td_slice_equal(value, td_packet_value(original, id)))
        return carried_over(id == TD_H_FROM ? original->from_tag : original->to_tag, td_packet_value(original, id),
                            value);
    bool is_address = td_name_addr_parse(value, &address);
    if (!is_address || (is_checked && !td_uri_parse(address.uri, &uri)))
        td_packet_blame(packet, 400, id == TD_H_FROM ? "Malformed From" : "Malformed To");
    td_slice tag = is_address ? address.tag : td_param(address.params, TD_S("tag"));
    if (tag.data && tag.length == 0)
        td_packet_blame(packet, 400, "Empty Tag");
    return tag;
}

static void read_via(struct td_packet *packet, const struct td_packet *original)
{
    td_slice vias = td_packet_value(packet, TD_H_VIA), former = original ? td_packet_value(original, TD_H_VIA) : vias,
             top;
    if (!vias.data)
        return;
    if (original && td_slice_equal(vias, former)) {
        struct td_via *via = &packet->via;
        *via = original->via;
        td_slice *parts[] = {&via->text, &via->transport, &via->host, &via->params, &via->branch};
        for (size_t i = 0; i < TD_COUNT(parts); i++)
            *parts[i] = carried_over(*parts[i], former, vias);
    } else if (!td_list_next(&vias, &top) || !td_via_parse(top, &packet->via)) {
        td_packet_blame(packet, 400, "Malformed Via");
    }
}

static void read_fields(struct td_packet *packet, bool is_checked, const struct td_packet *original)
{
    packet->call_id = td_packet_value(packet, TD_H_CALL_ID);
    read_cseq(packet);
    packet->from_tag = read_tag(packet, TD_H_FROM, is_checked, original);
    packet->to_tag = read_tag(packet, TD_H_TO, is_checked, original);
    read_via(packet, original);

    td_slice hops = td_packet_value(packet, TD_H_MAX_FORWARDS);
    uint64_t number;
    if (td_slice_to_number(hops, 255, &number))
        packet->max_forwards = (int)number;
    else if (hops.data && !packet->status)
        td_packet_blame(packet, 400, "Malformed Max-Forwards");
}

/* Without the line ends before it (RFC 3261 §7.5), and past the size limit only its whole lines. */
static td_slice readable_part(td_slice bytes, bool *is_too_large)
{
    while (bytes.length > 0 && (bytes.data[0] == '\r' || bytes.data[0] == '\n'))
        bytes = (td_slice){bytes.data + 1, bytes.length - 1};
    *is_too_large = bytes.length > TD_PACKET_SIZE_LIMIT;
    if (!*is_too_large)
        return bytes;
    const char *feed = memrchr(bytes.data, '\n', TD_PACKET_SIZE_LIMIT);
    return td_slice_between(bytes.data, feed ? feed + 1 : bytes.data);
}

/* `wire` is NULL for a message that was made here. */
static struct td_packet *create(td_slice bytes, const struct td_flow *wire, const struct td_packet *original)
{
    bool is_too_large;
    bytes = readable_part(bytes, &is_too_large);
    if (bytes.length == 0)
        return NULL;
    struct outline outline;
    scan_lines(bytes, &outline);
    is_too_large |= outline.has_too_many_lines;
    struct td_packet *packet = is_too_large && !wire ? NULL : allocate(bytes, &outline);
    if (!packet || !read_start_line(packet, outline.start_line_end)) {
        free(packet);
        return NULL;
    }
    if (is_too_large)
        td_packet_blame(packet, 513, "Message Too Large");
    if (outline.has_malformed_line)
        td_packet_blame(packet, 400, "Malformed Header Line");
    if (!outline.has_blank_line)
        td_packet_blame(packet, 400, "Missing Blank Line");
    read_body(packet, wire && (wire->transport == TD_TCP || wire->transport == TD_TLS));
    read_fields(packet, wire != NULL, original);
    return packet;
}

struct td_packet *td_packet_derive(td_slice bytes, const struct td_packet *original)
{
    struct td_packet *packet = create(bytes, NULL, original);
    if (!packet)
        return NULL;
    packet->fault = original ? original->fault : 0;
    packet->fault_reason = original ? original->fault_reason : NULL;
    packet->was_steered = original && original->was_steered;
    if (original)
        packet->flow = original->flow;
    return packet;
}

struct td_packet *td_packet_parse(td_slice bytes, const struct td_flow *flow)
{
    if (!flow || !td_flow_is_wire(flow))
        return td_packet_derive(bytes, NULL);
    struct td_packet *packet = create(bytes, flow, NULL);
    if (packet) {
        packet->flow = *flow;
        td_packet_check(packet);
    }
    return packet;
}

struct td_packet *td_packet_retain(struct td_packet *packet)
{
    if (packet)
        td_ref_retain(&packet->ref);
    return packet;
}

void td_packet_release(struct td_packet *packet)
{
    /* Nothing finds a packet but through a reference, so the holder of the only one needs no locked instruction. */
    if (packet && (atomic_load_explicit(&packet->ref.count, memory_order_acquire) == 1 || td_ref_release(&packet->ref)))
        free(packet);
}
