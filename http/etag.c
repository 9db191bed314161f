#include "http/etag.h"

#include "base/buffer.h"

#include <openssl/sha.h>

enum { TAG_BYTES = 16 };

struct td_etag td_etag_of_digest(const unsigned char sha256[32])
{
    struct td_etag tag = {0};
    struct td_buffer text = TD_BUFFER_ON(tag.text);
    td_buffer_add_byte(&text, '"');
    for (unsigned i = 0; i < TAG_BYTES; i++)
        td_buffer_add_hex(&text, sha256[i], 2);
    td_buffer_add(&text, TD_S("\"\0"));
    return tag;
}

bool td_etag_of(td_slice content, struct td_etag *tag)
{
    unsigned char digest[SHA256_DIGEST_LENGTH];
    if (!SHA256((const unsigned char *)content.data, content.length, digest))
        return false;
    *tag = td_etag_of_digest(digest);
    return true;
}

bool td_etag_is_listed(const struct td_etag *tag, td_slice header)
{
    for (td_slice rest = header; rest.length;) {
        td_slice item = td_slice_trim(td_slice_cut(&rest, ','));
        if (td_slice_equal(item, TD_S("*")) || td_slice_equal(item, td_slice_of(tag->text)))
            return true;
    }
    return false;
}
