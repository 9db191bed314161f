/* Text files as people save them. Every reader of a user's file decodes it here; base/json.h does so for JSON.
 * Any thread. */
#ifndef TD_BASE_TEXT_H
#define TD_BASE_TEXT_H

#include "base/buffer.h"
#include "base/error.h"

/* Appends the text as UTF-8 with LF line ends and no byte-order mark. It reads UTF-8 and UTF-16, each with or without a
 * mark, and Windows-1252, which covers Latin-1. What looks like another code page, or a mixture, is refused. Lines may
 * end in CRLF or CR. A failure has a line but no file. */
bool td_text_decode(td_slice bytes, struct td_buffer *out, struct td_error *error);

bool td_text_is_utf8(td_slice bytes);

/* The line, from 1, that the byte at `offset` of a decoded text stands in. */
unsigned td_text_line(td_slice text, size_t offset);

#endif
