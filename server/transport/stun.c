#include "transport/stun.h"

enum {
    HEADER_SIZE = 20,
    COOKIE_OFFSET = 4,
    BINDING_REQUEST = 0x0001,
    BINDING_SUCCESS = 0x0101,
    XOR_MAPPED_ADDRESS = 0x0020,
    COOKIE_HIGH = 0x2112,
    COOKIE_LOW = 0xa442,
};

static unsigned word_at(td_slice bytes, size_t offset)
{
    return (unsigned)(unsigned char)bytes.data[offset] << 8 | (unsigned char)bytes.data[offset + 1];
}

static void add_word(struct td_buffer *out, unsigned word)
{
    td_buffer_add_byte(out, (char)(word >> 8));
    td_buffer_add_byte(out, (char)word);
}

bool td_stun_answer(td_slice request, const struct td_address *sender, struct td_buffer *out)
{
    if (request.length < HEADER_SIZE || request.length % 4 != 0 || word_at(request, 0) != BINDING_REQUEST ||
        word_at(request, 2) != request.length - HEADER_SIZE || word_at(request, COOKIE_OFFSET) != COOKIE_HIGH ||
        word_at(request, COOKIE_OFFSET + 2) != COOKIE_LOW)
        return false;

    /* The cookie and the transaction id are both echoed, and are the mask of the address (RFC 5389 §15.2). */
    td_slice mask = {request.data + COOKIE_OFFSET, HEADER_SIZE - COOKIE_OFFSET};
    unsigned ip_size = sender->version == 6 ? 16 : 4;
    add_word(out, BINDING_SUCCESS);
    add_word(out, 8 + ip_size);
    td_buffer_add(out, mask);
    add_word(out, XOR_MAPPED_ADDRESS);
    add_word(out, 4 + ip_size);
    add_word(out, sender->version == 6 ? 2 : 1);
    add_word(out, sender->port ^ (unsigned)COOKIE_HIGH);
    for (unsigned i = 0; i < ip_size; i++)
        td_buffer_add_byte(out, (char)(sender->ip[i] ^ (unsigned char)mask.data[i]));
    return true;
}
