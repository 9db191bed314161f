/* A JSON file that a person wrote, which can tell where each of its parts stands, so that a wrong value is reported
 * with its line. One thread at a time. */
#ifndef TD_BASE_JSON_H
#define TD_BASE_JSON_H

#include "base/text.h"

#include <jansson.h>

enum { TD_JSON_DEPTH_LIMIT = 64 };

struct td_json_file {
    const char *name; /* borrowed; for messages */
    json_t *root;     /* lines are right only while it is left unchanged */
    struct td_buffer text;
};

/* Decodes the bytes as td_text_decode does and parses them; a key that appears twice is an error. A failure has file,
 * line and cause, and leaves nothing to free. `name` may be NULL. */
bool td_json_read(struct td_json_file *file, const char *name, td_slice bytes, struct td_error *error);
void td_json_free(struct td_json_file *file);

/* Lines count from 1, and 0 is for what is not in the file. Each call walks the text, so call them for messages only.
 * `file` may be NULL. jansson shares true, false and null, so ask for those by their key or index. A key or index that
 * is missing, or NULL, gives the line of the object or array. */
unsigned td_json_line(const struct td_json_file *file, const json_t *value);
unsigned td_json_key_line(const struct td_json_file *file, const json_t *object, const char *key);
unsigned td_json_element_line(const struct td_json_file *file, const json_t *array, size_t index);

/* Adds the place of a key to a failure that has none, and returns false. */
bool td_json_locate(const struct td_json_file *file, const json_t *object, const char *key, struct td_error *error);

/* Fails at the first key of the object that is not in `known`, which ends with NULL, and names the nearest. */
bool td_json_check_keys(const struct td_json_file *file, const json_t *object, const char *const *known,
                        struct td_error *error);

/* "a string", "a list" and so on, for messages. */
const char *td_json_type_name(const json_t *value);

/* Absent if the value is no string. */
static inline td_slice td_json_slice(const json_t *value)
{
    return (td_slice){json_string_value(value), json_string_length(value)};
}

#endif
