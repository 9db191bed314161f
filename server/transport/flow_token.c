/* The bytes of a token: transport, listener, port, listening port, IP address (4 or 16), the connection (8, if there is
 * one), and a signature (8). Numbers are big-endian. The length tells which form it is. */
#include "transport/flow_token.h"

#include "base/base32.h"

enum { HEAD_SIZE = 6, IPV4_SIZE = 4, IPV6_SIZE = 16, CONNECTION_SIZE = 8, SIGNATURE_SIZE = 8 };

static void put(struct td_buffer *out, uint64_t number, unsigned size)
{
    while (size--)
        td_buffer_add_byte(out, (char)(number >> (8 * size)));
}

static uint64_t get(const char *bytes, size_t size)
{
    uint64_t number = 0;
    for (size_t i = 0; i < size; i++)
        number = number << 8 | (uint8_t)bytes[i];
    return number;
}

static uint64_t signature(const struct td_key *key, td_slice content)
{
    return td_sign(key, (td_slice[]){{"flow", 4}, content}, 2);
}

void td_flow_token_print(const struct td_key *key, const struct td_flow *flow, struct td_buffer *out)
{
    char space[TD_FLOW_TOKEN_LIMIT];
    struct td_buffer bytes = TD_BUFFER_ON(space);
    put(&bytes, flow->transport, 1);
    put(&bytes, flow->listener, 1);
    put(&bytes, flow->remote.port, 2);
    put(&bytes, flow->listening_port, 2);
    td_buffer_add(&bytes, (td_slice){(const char *)flow->remote.ip, flow->remote.version == 6 ? IPV6_SIZE : IPV4_SIZE});
    if (flow->connection)
        put(&bytes, flow->connection, CONNECTION_SIZE);
    put(&bytes, signature(key, td_buffer_slice(&bytes)), SIGNATURE_SIZE);
    td_base32_encode(td_buffer_slice(&bytes), out);
}

bool td_flow_token_parse(const struct td_key *key, td_slice text, struct td_flow *flow)
{
    char bytes[TD_FLOW_TOKEN_LIMIT];
    struct td_buffer decoded = TD_BUFFER_ON(bytes);
    if (text.length > TD_FLOW_TOKEN_LIMIT || !td_base32_decode(text, &decoded) ||
        decoded.length < HEAD_SIZE + IPV4_SIZE + SIGNATURE_SIZE)
        return false;
    size_t length = decoded.length - SIGNATURE_SIZE;
    if (get(bytes + length, SIGNATURE_SIZE) != signature(key, (td_slice){bytes, length}))
        return false;
    size_t ip_size = length >= HEAD_SIZE + IPV6_SIZE ? IPV6_SIZE : IPV4_SIZE;
    *flow = (struct td_flow){
        .transport = (uint8_t)bytes[0],
        .listener = (uint8_t)bytes[1],
        .remote = {.port = (uint16_t)get(bytes + 2, 2), .version = ip_size == IPV6_SIZE ? 6 : 4},
        .listening_port = (uint16_t)get(bytes + 4, 2),
        .connection = get(bytes + HEAD_SIZE + ip_size, length - HEAD_SIZE - ip_size),
    };
    memcpy(flow->remote.ip, bytes + HEAD_SIZE, ip_size);
    return true;
}
