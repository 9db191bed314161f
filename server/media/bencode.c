#include "media/bencode.h"

static void add_text(struct td_buffer *out, td_slice text)
{
    td_buffer_add_number(out, text.length);
    td_buffer_add_byte(out, ':');
    td_buffer_add(out, text);
}

void td_bencode_add_entry(struct td_buffer *out, const char *key, td_slice text)
{
    add_text(out, td_slice_of(key));
    add_text(out, text);
}

void td_bencode_add_words(struct td_buffer *out, const char *key, td_slice words)
{
    add_text(out, td_slice_of(key));
    td_buffer_add_byte(out, 'l');
    while (words.length)
        add_text(out, td_slice_cut(&words, ' '));
    td_buffer_add_byte(out, 'e');
}

static void advance(td_slice *rest, size_t length)
{
    *rest = (td_slice){rest->data + length, rest->length - length};
}

static bool take_text(td_slice *rest, td_slice *text)
{
    uint64_t length;
    td_slice digits = td_slice_cut(rest, ':');
    if (!rest->data || !td_slice_to_number(digits, rest->length, &length) || length > rest->length)
        return false;
    *text = (td_slice){rest->data, length};
    advance(rest, length);
    return true;
}

/* It counts the depth and does not recurse, so any nesting is safe. */
static bool skip_value(td_slice *rest)
{
    size_t depth = 0;
    do {
        td_slice text;
        if (!rest->length)
            return false;
        char kind = rest->data[0];
        if (kind == 'l' || kind == 'd' || (kind == 'e' && depth)) {
            depth = kind == 'e' ? depth - 1 : depth + 1;
            advance(rest, 1);
        } else if (kind == 'i') {
            td_slice_cut(rest, 'e');
        } else if (!take_text(rest, &text)) {
            return false;
        }
    } while (depth);
    return true;
}

td_slice td_bencode_find(td_slice dictionary, td_slice key)
{
    if (!td_slice_starts_with(dictionary, TD_S("d")))
        return (td_slice){0};
    advance(&dictionary, 1);
    for (td_slice name, text; take_text(&dictionary, &name);) {
        if (td_slice_equal(name, key))
            return take_text(&dictionary, &text) ? text : (td_slice){0};
        if (!skip_value(&dictionary))
            break;
    }
    return (td_slice){0};
}
