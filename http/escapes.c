#include "http/escapes.h"

#include "base/text.h"

#include <openssl/crypto.h>

const char *td_percent_decode(struct td_arena *arena, td_slice text, enum td_escaping escaping)
{
    char *plain = td_arena_allocate(arena, text.length + 1);
    if (!plain)
        return NULL;
    size_t length = 0;
    for (size_t i = 0; i < text.length; i++) {
        int byte = (unsigned char)text.data[i];
        if (byte == '%') {
            if (text.length - i < 3)
                return NULL;
            int high = OPENSSL_hexchar2int((unsigned char)text.data[++i]);
            int low = OPENSSL_hexchar2int((unsigned char)text.data[++i]);
            byte = high < 0 || low < 0 ? 0 : high * 16 + low;
        } else if (byte == '+' && escaping == TD_ESCAPED_AS_FORM) {
            byte = ' ';
        }
        if (!byte)
            return NULL;
        plain[length++] = (char)byte;
    }
    return td_text_is_utf8((td_slice){plain, length}) ? plain : NULL;
}
