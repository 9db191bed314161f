/* A packet is one SIP message and an index of its lines, in one allocation. It never changes, so any thread that holds
 * a reference may read it. Only what every message needs is read eagerly. */
#ifndef TD_MESSAGE_PACKET_H
#define TD_MESSAGE_PACKET_H

#include "base/flow.h"
#include "base/loop.h"
#include "base/ref.h"
#include "message/names.h"
#include "message/syntax.h"
#include "message/uri.h"

enum { TD_PACKET_SIZE_LIMIT = 65535, TD_PACKET_HEADER_LIMIT = 254 };

/* One header line, with its folds, as offsets into the packet's text. */
struct td_header {
    uint16_t start, end; /* `end` is past the line's end */
    uint16_t name_length;
    uint16_t value_start, value_length; /* trimmed */
    uint8_t id;                         /* enum td_header_id */
    uint8_t next;                       /* 1 + the index of the next line with this id, or 0 */
};

struct td_packet {
    struct td_ref ref;
    uint16_t status; /* 0 in a request */
    uint16_t fault;  /* 0 if well formed; else the status that a request deserves */
    const char *fault_reason;
    struct td_flow flow;            /* where it came from; edited copies keep it */
    struct td_task task;            /* for the transport, which hands it to its worker */
    struct td_network *destination; /* likewise */
    uint64_t match_key;             /* or 0; the transaction layer may set it before anyone else has the packet */

    td_slice text, body;
    enum td_method method; /* of a response too, from its CSeq */
    td_slice method_name;
    struct td_uri uri; /* of a request */
    td_slice reason;   /* of a response */
    struct td_via via; /* the topmost; a request made in this process has none until it leaves */
    td_slice call_id, from_tag, to_tag;
    struct td_uri contact; /* the first, where the check has come across it; td_packet_address knows */
    uint32_t cseq;
    int max_forwards; /* -1 if there is none */

    /* Of a response: its request was steered onto `flow`, past what the URI says. The transaction layer sets it before
     * anyone else has the packet, and edited copies keep it. */
    bool was_steered;

    uint8_t first[TD_HEADER_ID_COUNT]; /* 1 + the index of the first line with each id, or 0 */
    unsigned header_count;
    struct td_header headers[];
};

/* Copies and indexes one message. If `flow` is a wire, it is checked too and may come back with a `fault`; pass NULL
 * for a message made here. Returns NULL without memory, or if the bytes are nothing like SIP. */
struct td_packet *td_packet_parse(td_slice bytes, const struct td_flow *flow);

/* Where the header lines begin, and where they end: at the blank line. */
size_t td_packet_headers_start(const struct td_packet *packet);
size_t td_packet_headers_end(const struct td_packet *packet);

/* Both accept NULL. */
struct td_packet *td_packet_retain(struct td_packet *packet);
void td_packet_release(struct td_packet *packet);

static inline td_slice td_header_name(const struct td_packet *packet, const struct td_header *header)
{
    return (td_slice){packet->text.data + header->start, header->name_length};
}

static inline td_slice td_header_value(const struct td_packet *packet, const struct td_header *header)
{
    return (td_slice){packet->text.data + header->value_start, header->value_length};
}

static inline td_slice td_header_line(const struct td_packet *packet, const struct td_header *header)
{
    return (td_slice){packet->text.data + header->start, (size_t)(header->end - header->start)};
}

static inline const struct td_header *td_packet_first(const struct td_packet *packet, enum td_header_id id)
{
    return packet->first[id] ? &packet->headers[packet->first[id] - 1] : NULL;
}

static inline const struct td_header *td_packet_next(const struct td_packet *packet, const struct td_header *header)
{
    return header->next ? &packet->headers[header->next - 1] : NULL;
}

/* The whole value of the first line with this id; absent if there is none. */
static inline td_slice td_packet_value(const struct td_packet *packet, enum td_header_id id)
{
    return packet->first[id] ? td_header_value(packet, td_packet_first(packet, id)) : (td_slice){0};
}

/* The next line with this name, long or compact, after `after`; the first if that is NULL. */
const struct td_header *td_packet_find(const struct td_packet *packet, td_slice name, const struct td_header *after);

/* Walks the elements of a list header across all its lines:
 *     for (struct td_values routes = td_packet_values(packet, TD_H_ROUTE); td_values_next(&routes);)
 *         use(routes.value); */
struct td_values {
    td_slice value;
    const struct td_packet *packet;
    const struct td_header *header; /* the line that `value` stands in */
    td_slice rest;
};

struct td_values td_packet_values(const struct td_packet *packet, enum td_header_id id);
bool td_values_next(struct td_values *values);

/* True if a list of tokens, such as Supported, has this one in any case. */
bool td_packet_lists(const struct td_packet *packet, enum td_header_id id, td_slice token);

/* Read the first element of a header: as an address and its URI (`address` may be NULL), or as a number before any
 * parameters, where one past 32 bits counts as the largest. False if it is missing or malformed. */
bool td_packet_address(const struct td_packet *packet, enum td_header_id id, struct td_name_addr *address,
                       struct td_uri *uri);
bool td_packet_number(const struct td_packet *packet, enum td_header_id id, uint32_t *number);

#endif
