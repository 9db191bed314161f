#include "transport/dns_reply.h"

#include <sys/select.h>

#include <ares.h>
#include <arpa/nameser.h>

struct reading {
    const unsigned char *bytes;
    int length;
    size_t count;
    struct td_dns_record records[TD_DNS_REPLY_LIMIT];
    void *parsed; /* what the records' strings lie in */
};

static uint32_t number_at(const unsigned char *bytes, unsigned size)
{
    uint32_t number = 0;
    for (unsigned i = 0; i < size; i++)
        number = number << 8 | bytes[i];
    return number;
}

static int skip_name(const struct reading *reading, int offset)
{
    while (offset < reading->length && reading->bytes[offset] && !(reading->bytes[offset] & NS_CMPRSFLGS))
        offset += 1 + reading->bytes[offset];
    return offset < reading->length && reading->bytes[offset] ? offset + 2 : offset + 1;
}

/* c-ares tells no time to live for SRV and NAPTR. The least in the answer section also covers a CNAME on the way. */
static uint32_t least_ttl(const struct reading *reading)
{
    enum { ANSWER_COUNT = 6, TTL = 4, DATA_LENGTH = 8 };
    uint32_t least = INT32_MAX;
    int offset = skip_name(reading, NS_HFIXEDSZ) + NS_QFIXEDSZ;
    for (uint32_t left = number_at(reading->bytes + ANSWER_COUNT, 2); left; left--) {
        offset = skip_name(reading, offset);
        if (offset + NS_RRFIXEDSZ > reading->length)
            return 0;
        uint32_t ttl = number_at(reading->bytes + offset + TTL, 4);
        if (ttl > INT32_MAX)
            return 0; /* RFC 2181 §8 */
        least = ttl < least ? ttl : least;
        offset += NS_RRFIXEDSZ + (int)number_at(reading->bytes + offset + DATA_LENGTH, 2);
    }
    return least;
}

static void add_address(struct reading *reading, uint16_t version, const void *ip)
{
    struct td_dns_record *record = &reading->records[reading->count++];
    record->address.version = version;
    memcpy(record->address.ip, ip, version == 6 ? 16 : 4);
}

static int read_a(struct reading *reading)
{
    struct ares_addrttl found[TD_DNS_REPLY_LIMIT];
    int count = TD_DNS_REPLY_LIMIT;
    int status = ares_parse_a_reply(reading->bytes, reading->length, NULL, found, &count);
    for (int i = 0; status == ARES_SUCCESS && i < count; i++)
        add_address(reading, 4, &found[i].ipaddr);
    return status;
}

static int read_aaaa(struct reading *reading)
{
    struct ares_addr6ttl found[TD_DNS_REPLY_LIMIT];
    int count = TD_DNS_REPLY_LIMIT;
    int status = ares_parse_aaaa_reply(reading->bytes, reading->length, NULL, found, &count);
    for (int i = 0; status == ARES_SUCCESS && i < count; i++)
        add_address(reading, 6, &found[i].ip6addr);
    return status;
}

static int read_srv(struct reading *reading)
{
    struct ares_srv_reply *found = NULL;
    int status = ares_parse_srv_reply(reading->bytes, reading->length, &found);
    for (reading->parsed = found; found && reading->count < TD_DNS_REPLY_LIMIT; found = found->next) {
        reading->records[reading->count++] = (struct td_dns_record){
            .priority = found->priority, .weight = found->weight, .port = found->port, .target = found->host};
    }
    return status;
}

static int read_naptr(struct reading *reading)
{
    struct ares_naptr_reply *found = NULL;
    int status = ares_parse_naptr_reply(reading->bytes, reading->length, &found);
    for (reading->parsed = found; found && reading->count < TD_DNS_REPLY_LIMIT; found = found->next) {
        reading->records[reading->count++] = (struct td_dns_record){.priority = found->order,
                                                                    .weight = found->preference,
                                                                    .target = found->replacement,
                                                                    .flags = (const char *)found->flags,
                                                                    .service = (const char *)found->service,
                                                                    .regexp = (const char *)found->regexp};
    }
    return status;
}

static int read_records(struct reading *reading, enum td_dns_type type)
{
    switch (type) {
    case TD_DNS_A:
        return read_a(reading);
    case TD_DNS_AAAA:
        return read_aaaa(reading);
    case TD_DNS_SRV:
        return read_srv(reading);
    default:
        return read_naptr(reading);
    }
}

void td_dns_reply_read(td_slice reply, enum td_dns_type type, td_dns_callback *callback, void *context)
{
    struct reading reading = {.bytes = (const unsigned char *)reply.data, .length = (int)reply.length};
    int status = read_records(&reading, type);
    uint32_t ttl = reading.count ? least_ttl(&reading) : 0;
    for (size_t i = 0; i < reading.count; i++)
        reading.records[i].ttl = ttl;
    callback(context, &(struct td_dns_answer){.failed = status != ARES_SUCCESS && status != ARES_ENODATA,
                                              .count = reading.count,
                                              .records = reading.records});
    if (reading.parsed)
        ares_free_data(reading.parsed);
}
