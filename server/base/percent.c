#include "base/percent.h"

void td_percent_encode(td_slice text, struct td_buffer *out)
{
    for (size_t i = 0; i < text.length; i++) {
        char byte = text.data[i], letter = td_lower(byte);
        if ((letter >= 'a' && letter <= 'z') || (byte >= '0' && byte <= '9') || (byte && strchr("-._~/", byte)))
            td_buffer_add_byte(out, byte);
        else
            td_buffer_printf(out, "%%%02X", (unsigned char)byte);
    }
}
