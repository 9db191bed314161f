/* The router file of JSR 289 Appendix C, in the syntax of Java's Properties:
 *     INVITE: ("app", "DAR:From", "ORIGINATING", "", "NO_ROUTE", "0"), (...)
 * Each key becomes a chain for its method, and ALL the last chain. */
#include "router/chains.h"

#include "message/characters.h"

enum { NAME, SUBSCRIBER, REGION, ROUTES, MODIFIER, STATE, OPTIONS, FIELD_COUNT };

struct reader {
    const char *at, *end;
    unsigned line;
    struct td_error *error;
};

static bool is_blank(int byte)
{
    return byte == ' ' || byte == '\t' || byte == '\f';
}

/* The next byte of a logical line, which a backslash continues on the next physical one; -1 at its end. */
static int peek(struct reader *reader)
{
    while (reader->at < reader->end && reader->at[0] == '\\' &&
           (reader->at + 1 == reader->end || reader->at[1] == '\n')) {
        reader->at++;
        if (reader->at < reader->end) {
            reader->at++;
            reader->line++;
        }
        while (reader->at < reader->end && is_blank(*reader->at))
            reader->at++;
    }
    return reader->at < reader->end && *reader->at != '\n' ? (uint8_t)*reader->at : -1;
}

static void skip_blanks(struct reader *reader)
{
    while (is_blank(peek(reader)))
        reader->at++;
}

/* Takes this byte, if it is the next after any blanks. */
static bool accept(struct reader *reader, char byte)
{
    skip_blanks(reader);
    if (peek(reader) != byte)
        return false;
    reader->at++;
    return true;
}

static bool fail_expecting(struct reader *reader, const char *what)
{
    int found = peek(reader);
    if (found < 0)
        return td_fail_at(reader->error, NULL, reader->line,
                          "expected %s, but the line ends; a backslash at its very end continues it", what);
    if (found == '\\')
        return td_fail_at(reader->error, NULL, reader->line,
                          "expected %s, but found a backslash; to continue a line, nothing may follow it", what);
    if (found >= 0x7f || found < ' ')
        return td_fail_at(reader->error, NULL, reader->line,
                          "expected %s, but found a character that is not ASCII; quotes must be straight", what);
    return td_fail_at(reader->error, NULL, reader->line, "expected %s, but found '%c'", what, found);
}

/* Reads the "uXXXX" behind a backslash; -1 if it is not there. */
static long read_code_unit(struct reader *reader)
{
    long unit = 0;
    if (reader->end - reader->at < 5 || reader->at[0] != 'u')
        return -1;
    for (unsigned i = 1; i <= 4; i++) {
        if (td_hex_value(reader->at[i]) < 0)
            return -1;
        unit = unit * 16 + td_hex_value(reader->at[i]);
    }
    reader->at += 5;
    return unit;
}

static bool read_unicode_escape(struct reader *reader, struct td_buffer *out)
{
    long point = read_code_unit(reader);
    if (point >= 0xd800 && point < 0xdc00 && reader->at < reader->end && *reader->at++ == '\\') {
        long low = read_code_unit(reader);
        point = low >= 0xdc00 && low < 0xe000 ? 0x10000 + (point - 0xd800) * 1024 + (low - 0xdc00) : -1;
    }
    if (point <= 0 || (point >= 0xd800 && point < 0xe000))
        return td_fail_at(reader->error, NULL, reader->line, "\\u must be followed by a character's four hex digits");
    static const uint8_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    unsigned more = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
    td_buffer_add_byte(out, (char)(leads[more] | point >> 6 * more));
    while (more-- > 0)
        td_buffer_add_byte(out, (char)(0x80 | (point >> 6 * more & 0x3f)));
    return true;
}

/* Appends text up to the line's end or an unescaped byte of `stops`. */
static bool read_until(struct reader *reader, const char *stops, struct td_buffer *out)
{
    static const char letters[] = "tnrf", meanings[] = "\t\n\r\f";
    for (int byte; (byte = peek(reader)) > 0 && !strchr(stops, byte);) {
        reader->at++;
        if (byte != '\\') {
            td_buffer_add_byte(out, (char)byte);
        } else if (*reader->at != 'u') {
            const char *letter = memchr(letters, *reader->at, sizeof letters - 1);
            td_buffer_add_byte(out, *(letter ? meanings + (letter - letters) : reader->at));
            reader->at++;
        } else if (!read_unicode_escape(reader, out)) {
            return false;
        }
    }
    return !out->failed || td_fail_memory(reader->error);
}

static bool set_text(struct reader *reader, json_t *object, const char *key, td_slice text)
{
    return json_object_set_new(object, key, json_stringn(text.length ? text.data : "", text.length)) == 0 ||
           td_fail_memory(reader->error);
}

static bool set_routes(struct reader *reader, json_t *entry, td_slice text)
{
    json_t *routes = json_array();
    bool is_set = json_object_set_new(entry, "routes", routes) == 0;
    for (td_slice route; is_set && td_list_next(&text, &route);)
        is_set = json_array_append_new(routes, json_stringn(route.data, route.length)) == 0;
    return is_set || td_fail_memory(reader->error);
}

/* Options are separated by spaces, which a regular expression may hold too; so only an option's name ends it. */
static td_slice next_option(td_slice *rest)
{
    const char *start = rest->data, *end = start + rest->length, *stop = start;
    for (; stop < end; stop++) {
        td_slice tail = td_slice_between(stop + 1, end);
        if (is_blank(*stop) &&
            (td_slice_starts_with_fold(tail, TD_S("REGEX=")) || td_slice_starts_with_fold(tail, TD_S("DIRECTION="))))
            break;
    }
    *rest = td_trim_between(stop, end);
    return td_trim_between(start, stop);
}

static bool set_options(struct reader *reader, json_t *entry, td_slice text)
{
    static const char *const names[] = {"REGEX", "DIRECTION", NULL};
    while (text.length > 0) {
        td_slice value = next_option(&text), name = td_slice_trim(td_slice_cut(&value, '='));
        bool is_regex = td_slice_equal_fold(name, TD_S("REGEX"));
        if (!is_regex && !td_slice_equal_fold(name, TD_S("DIRECTION")))
            return td_fail_unknown(reader->error, "option", name, names);
        const char *key = is_regex ? "regex" : "direction";
        if (value.length == 0 || json_object_get(entry, key))
            return td_fail(reader->error, TD_INVALID, "the option %.*s needs exactly one value", TD_SLICE_ARGS(name));
        if (!set_text(reader, entry, key, td_slice_trim(value)))
            return false;
    }
    return true;
}

static bool set_field(struct reader *reader, json_t *entry, unsigned field, td_slice text)
{
    static const char *const keys[] = {
        [NAME] = "name", [SUBSCRIBER] = "subscriber", [REGION] = "region", [MODIFIER] = "route-modifier"};
    switch (field) {
    case ROUTES:
        return set_routes(reader, entry, text);
    case STATE:
        return true; /* entries go by their order in the file; real files repeat this number */
    case OPTIONS:
        return set_options(reader, entry, text);
    default:
        return set_text(reader, entry, keys[field], text);
    }
}

static bool read_field(struct reader *reader, json_t *entry, unsigned field)
{
    struct td_buffer text = {0};
    bool is_read = (accept(reader, '"') || fail_expecting(reader, "a field in double quotes")) &&
                   read_until(reader, "\"", &text) &&
                   (accept(reader, '"') || fail_expecting(reader, "the closing quote")) &&
                   set_field(reader, entry, field, td_slice_trim(td_buffer_slice(&text)));
    td_buffer_free(&text);
    return is_read || td_error_locate(reader->error, NULL, reader->line);
}

/* Tries the entry now, while its line is known. */
static bool check_entry(const json_t *entry, struct td_error *error)
{
    struct td_arena arena = {0};
    struct td_step step = {0};
    bool is_right = td_step_read(&step, entry, NULL, &arena, error);
    td_step_clear(&step);
    td_arena_free(&arena);
    return is_right;
}

static bool read_entry(struct reader *reader, json_t *entries)
{
    if (!accept(reader, '('))
        return fail_expecting(reader, "'(' to begin an entry");
    unsigned line = reader->line, count = 0;
    if (json_array_size(entries) == TD_ROUTER_STEPS_LIMIT)
        return td_fail_at(reader->error, NULL, line, "a method may have at most %d entries", TD_ROUTER_STEPS_LIMIT);
    json_t *entry = json_object();
    if (json_array_append_new(entries, entry) != 0)
        return td_fail_memory(reader->error);
    do {
        if (!read_field(reader, entry, count++))
            return false;
    } while (count < FIELD_COUNT && accept(reader, ','));
    if (!accept(reader, ')'))
        return fail_expecting(reader, count < FIELD_COUNT ? "',' or ')'" : "')' after the seventh field");
    if (count <= STATE)
        return td_fail_at(reader->error, NULL, line,
                          "an entry has six fields (app, subscriber, region, route, route modifier, state), not %u",
                          count);
    return check_entry(entry, reader->error) || td_error_locate(reader->error, NULL, line);
}

static bool read_entries(struct reader *reader, json_t *entries)
{
    skip_blanks(reader);
    if (peek(reader) < 0)
        return true;
    do {
        if (!read_entry(reader, entries))
            return false;
    } while (accept(reader, ','));
    return peek(reader) < 0 || fail_expecting(reader, "',' or the end of the line");
}

static bool check_key(struct reader *reader, const json_t *keys, td_slice key)
{
    if (!td_is_token(key))
        return td_fail(reader->error, TD_INVALID,
                       "a line must begin with a method or ALL; to continue the line before, end it with a backslash");
    for (size_t i = 0; i < key.length; i++)
        if (key.data[i] >= 'a' && key.data[i] <= 'z')
            return td_fail(reader->error, TD_INVALID, "the key \"%.*s\" must be ALL or a method, in capitals",
                           TD_SLICE_ARGS(key));
    if (json_object_getn(keys, key.data, key.length))
        return td_fail(reader->error, TD_INVALID, "%.*s appears twice; put all its entries on one line",
                       TD_SLICE_ARGS(key));
    return json_object_size(keys) < TD_ROUTER_CHAINS_LIMIT ||
           td_fail(reader->error, TD_TOO_LARGE, "a file may have at most %d keys", TD_ROUTER_CHAINS_LIMIT);
}

static bool read_property(struct reader *reader, json_t *keys)
{
    struct td_buffer key = {0};
    unsigned line = reader->line;
    json_t *entries = NULL;
    bool is_read = read_until(reader, ":= \t\f", &key) && check_key(reader, keys, td_buffer_slice(&key)) &&
                   (json_object_setn_new(keys, key.data, key.length, entries = json_array()) == 0 ||
                    td_fail_memory(reader->error));
    td_buffer_free(&key);
    if (!is_read)
        return td_error_locate(reader->error, NULL, line);
    if (!accept(reader, ':'))
        accept(reader, '=');
    return read_entries(reader, entries);
}

/* Fills `keys` with each key's list of entries. */
static bool read_properties(struct reader *reader, json_t *keys)
{
    while (reader->at < reader->end) {
        skip_blanks(reader);
        int first = peek(reader);
        if (first >= 0 && first != '#' && first != '!' && !read_property(reader, keys))
            return false;
        const char *feed = memchr(reader->at, '\n', (size_t)(reader->end - reader->at));
        reader->at = feed ? feed + 1 : reader->end;
        reader->line++;
    }
    return true;
}

static bool add_chains(json_t *keys, json_t *chains)
{
    const char *method;
    json_t *entries, *fallback = json_object_get(keys, "ALL");
    json_object_foreach (keys, method, entries) {
        if (entries != fallback &&
            json_array_append_new(chains, json_pack("{s:s, s:{s:{s:s}}, s:O}", "description", method, "criteria",
                                                    "equal", "request.method", method, "applications", entries)) != 0)
            return false;
    }
    return !fallback ||
           json_array_append_new(chains, json_pack("{s:s, s:O}", "description", "ALL", "applications", fallback)) == 0;
}

json_t *td_router_properties_to_json(td_slice text, struct td_error *error)
{
    struct reader reader = {text.data, text.data + text.length, 1, error};
    json_t *keys = json_object(), *json = json_pack("{s:[]}", "chains");
    bool is_read = (keys && json) || td_fail_memory(error);
    is_read = is_read && read_properties(&reader, keys) &&
              (add_chains(keys, json_object_get(json, "chains")) || td_fail_memory(error));
    json_decref(keys);
    if (is_read)
        return json;
    json_decref(json);
    return NULL;
}
