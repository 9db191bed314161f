/* Bencoding (BEP 3), as far as rtpengine's ng protocol needs it. Any thread. */
#ifndef TD_MEDIA_BENCODE_H
#define TD_MEDIA_BENCODE_H

#include "base/buffer.h"

/* An entry of a dictionary: a text, or a list of the words that stand in `words` with spaces between them. */
void td_bencode_add_entry(struct td_buffer *out, const char *key, td_slice text);
void td_bencode_add_words(struct td_buffer *out, const char *key, td_slice words);

/* The text under a key of a dictionary. Absent if there is none, or the dictionary is malformed before it. */
td_slice td_bencode_find(td_slice dictionary, td_slice key);

#endif
