#include "message/check.h"

#include "message/characters.h"

typedef char block __attribute__((vector_size(16)));

/* A CR or LF on its own ends the line for some readers and not for others, which is how headers are smuggled. A NUL
 * may stand in a quoted pair only. This looks at a block of bytes, each with the one after it. */
static block find_strays(const char *at)
{
    block bytes, next;
    memcpy(&bytes, at, sizeof bytes);
    memcpy(&next, at + 1, sizeof next);
    return (block)(((bytes == '\r') ^ (next == '\n')) | ((next == '\0') & (bytes != '\\')));
}

static bool has_stray_bytes(td_slice head)
{
    /* What is shorter than a block lacks the headers that it must have. */
    if (head.length <= sizeof(block))
        return false;
    size_t last = head.length - sizeof(block) - 1;
    block found = find_strays(head.data + last);
#pragma GCC unroll 2
    for (size_t at = 0; at < last; at += sizeof(block))
        found |= find_strays(head.data + at);
    uint64_t halves[2];
    memcpy(halves, &found, sizeof halves);
    return halves[0] || halves[1];
}

static void check_counts(struct td_packet *packet)
{
    static const struct {
        enum td_header_id id;
        const char *if_missing, *if_repeated;
    } rules[] = {
        {TD_H_VIA, "Missing Via", NULL},
        {TD_H_FROM, "Missing From", "Repeated From"},
        {TD_H_TO, "Missing To", "Repeated To"},
        {TD_H_CALL_ID, "Missing Call-ID", "Repeated Call-ID"},
        {TD_H_CSEQ, "Missing CSeq", "Repeated CSeq"},
        {TD_H_MAX_FORWARDS, NULL, "Repeated Max-Forwards"},
        {TD_H_CONTENT_LENGTH, NULL, "Repeated Content-Length"},
        {TD_H_CONTENT_TYPE, NULL, "Repeated Content-Type"},
    };
#pragma GCC unroll 8
    for (size_t i = 0; i < TD_COUNT(rules); i++) {
        const struct td_header *header = td_packet_first(packet, rules[i].id);
        if (!header && rules[i].if_missing)
            td_packet_blame(packet, 400, rules[i].if_missing);
        else if (header && header->next && rules[i].if_repeated)
            td_packet_blame(packet, 400, rules[i].if_repeated);
    }
}

/* `kept` gets the URI of the first value, if it is sound. */
static bool are_addresses(const struct td_packet *packet, enum td_header_id id, struct td_uri *kept)
{
    bool takes_star = id == TD_H_CONTACT && packet->method == TD_REGISTER;
    struct td_uri other;
    for (struct td_values values = td_packet_values(packet, id); td_values_next(&values); kept = NULL) {
        if (td_uri_of_address(values.value, kept ? kept : &other))
            continue;
        if (kept)
            kept->text = (td_slice){0};
        if (!takes_star || !td_slice_equal(values.value, TD_S("*")))
            return false;
    }
    return true;
}

static void check_address_lists(struct td_packet *packet)
{
    static const struct {
        enum td_header_id id;
        const char *reason;
    } lists[] = {
        {TD_H_CONTACT, "Malformed Contact"},
        {TD_H_ROUTE, "Malformed Route"},
        {TD_H_RECORD_ROUTE, "Malformed Record-Route"},
        {TD_H_PATH, "Malformed Path"},
    };
    for (size_t i = 0; i < TD_COUNT(lists); i++) {
        enum td_header_id id = lists[i].id;
        if (packet->first[id] && !are_addresses(packet, id, id == TD_H_CONTACT ? &packet->contact : NULL))
            td_packet_blame(packet, 400, lists[i].reason);
    }
}

static void check_vias(struct td_packet *packet)
{
    struct td_via via;
    struct td_values vias = td_packet_values(packet, TD_H_VIA);
    if (packet->via.text.data) /* the top one has been read */
        vias.rest =
            td_slice_between(packet->via.text.data + packet->via.text.length, vias.rest.data + vias.rest.length);
    while (td_values_next(&vias))
        if (!td_via_parse(vias.value, &via))
            td_packet_blame(packet, 400, "Malformed Via");
}

static void check_request_uri(struct td_packet *packet)
{
    if (packet->uri.headers.data)
        td_packet_blame(packet, 400, "Headers in Request-URI");
    /* Emergency calls are addressed to a service URN (RFC 5031), which an app may know where to send. */
    if (packet->uri.scheme == TD_OTHER_SCHEME && !td_slice_starts_with_fold(packet->uri.text, TD_S("urn:service:")))
        td_packet_blame(packet, 416, "Unsupported URI Scheme");
}

void td_packet_check(struct td_packet *packet)
{
    if (has_stray_bytes(td_slice_between(packet->text.data, packet->body.data)))
        td_packet_blame(packet, 400, "Stray CR, LF or NUL");
    check_counts(packet);
    if (!td_is_all(packet->call_id, TD_C_VISIBLE))
        td_packet_blame(packet, 400, "Malformed Call-ID");
    check_vias(packet);
    check_address_lists(packet);
    if (packet->status == 0)
        check_request_uri(packet);
}
