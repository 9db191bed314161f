#include "base/json.h"

/* jansson keeps no positions, but it keeps the order of keys. So the text, which it has found well formed, is walked
 * side by side with its tree. */
struct search {
    const char *at;
    const json_t *wanted;
    const char *key; /* a member of `wanted`; or NULL */
    size_t index;    /* an element of `wanted`; or SIZE_MAX */
    const char *found;
};

static const char *past_string(const char *at)
{
    for (at++; *at && *at != '"'; at++)
        at += at[0] == '\\' && at[1];
    return *at ? at + 1 : at;
}

static void skip_separators(struct search *search)
{
    search->at += strspn(search->at, " \t\n,:");
}

static void walk(struct search *search, const json_t *value);

static void walk_object(struct search *search, const json_t *object)
{
    const char *key;
    json_t *member;
    json_object_foreach ((json_t *)object, key, member) {
        skip_separators(search);
        if (object == search->wanted && search->key && strcmp(key, search->key) == 0)
            search->found = search->at;
        search->at = past_string(search->at);
        walk(search, member);
    }
}

static void walk_array(struct search *search, const json_t *array)
{
    for (size_t i = 0; i < json_array_size(array); i++) {
        skip_separators(search);
        if (array == search->wanted && i == search->index)
            search->found = search->at;
        walk(search, json_array_get(array, i));
    }
}

static void walk(struct search *search, const json_t *value)
{
    skip_separators(search);
    if (!*search->at)
        return;
    if (value == search->wanted && !search->found)
        search->found = search->at;
    if (json_is_string(value)) {
        search->at = past_string(search->at);
    } else if (json_is_object(value) || json_is_array(value)) {
        search->at++;
        (json_is_object(value) ? walk_object : walk_array)(search, value);
        skip_separators(search);
        search->at += *search->at != '\0';
    } else {
        search->at += strcspn(search->at, " \t\n,]}");
    }
}

static unsigned find(const struct td_json_file *file, const json_t *wanted, const char *key, size_t index)
{
    if (!file || !file->root)
        return 0;
    struct search search = {.at = file->text.data, .wanted = wanted, .key = key, .index = index};
    walk(&search, file->root);
    return search.found ? td_text_line(td_buffer_slice(&file->text), (size_t)(search.found - file->text.data)) : 0;
}

unsigned td_json_line(const struct td_json_file *file, const json_t *value)
{
    return find(file, value, NULL, SIZE_MAX);
}

unsigned td_json_key_line(const struct td_json_file *file, const json_t *object, const char *key)
{
    return find(file, object, key, SIZE_MAX);
}

unsigned td_json_element_line(const struct td_json_file *file, const json_t *array, size_t index)
{
    return find(file, array, NULL, index);
}

static bool check_depth(const char *text, struct td_error *error)
{
    int depth = 0;
    for (const char *at = text; *at; at = *at == '"' ? past_string(at) : at + 1) {
        depth += (*at == '{' || *at == '[') - (*at == '}' || *at == ']');
        if (depth > TD_JSON_DEPTH_LIMIT)
            return td_fail_at(error, NULL, td_text_line(td_slice_of(text), (size_t)(at - text)),
                              "nested deeper than the limit of %d levels", TD_JSON_DEPTH_LIMIT);
    }
    return true;
}

/* What people write by habit from other languages, or get from a word processor. */
static const char *advice(td_slice text, size_t position)
{
    td_slice before = {text.data, position < text.length ? position : text.length};
    if (td_slice_ends_with_fold(before, TD_S("/")) || td_slice_ends_with_fold(before, TD_S("#")))
        return "; JSON has no comments";
    if (td_slice_ends_with_fold(before, TD_S("'")) || td_slice_ends_with_fold(before, TD_S("\xE2\x80\x9C")))
        return "; JSON takes straight double quotes only";
    if (td_slice_ends_with_fold(before, TD_S("}")) || td_slice_ends_with_fold(before, TD_S("]"))) {
        before.length--;
        if (td_slice_ends_with_fold(td_slice_trim(before), TD_S(",")))
            return "; JSON allows no comma after the last item";
    }
    return "";
}

static bool parse(struct td_json_file *file, struct td_error *error)
{
    const char *text = td_buffer_text(&file->text);
    if (file->text.failed)
        return td_fail_memory(error);
    if (!td_slice_trim(td_buffer_slice(&file->text)).length)
        return td_fail_at(error, NULL, 1, "the file is empty, and should hold JSON");
    if (!check_depth(text, error))
        return false;
    json_error_t failure;
    file->root = json_loads(text, JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &failure);
    if (file->root)
        return true;
    if (failure.line < 1 || json_error_code(&failure) == json_error_out_of_memory)
        return td_fail_memory(error);
    return td_fail_at(error, NULL, (unsigned)failure.line, "not valid JSON: %s%s", failure.text,
                      advice(td_buffer_slice(&file->text), (size_t)failure.position));
}

bool td_json_read(struct td_json_file *file, const char *name, td_slice bytes, struct td_error *error)
{
    *file = (struct td_json_file){.name = name};
    if (td_text_decode(bytes, &file->text, error) && parse(file, error))
        return true;
    td_json_free(file);
    return td_error_locate(error, name, 0);
}

void td_json_free(struct td_json_file *file)
{
    json_decref(file->root);
    td_buffer_free(&file->text);
    *file = (struct td_json_file){0};
}

bool td_json_locate(const struct td_json_file *file, const json_t *object, const char *key, struct td_error *error)
{
    return td_error_locate(error, file ? file->name : NULL, td_json_key_line(file, object, key));
}

bool td_json_check_keys(const struct td_json_file *file, const json_t *object, const char *const *known,
                        struct td_error *error)
{
    const char *key;
    json_t *member;
    json_object_foreach ((json_t *)object, key, member) {
        const char *const *candidate = known;
        while (*candidate && strcmp(*candidate, key) != 0)
            candidate++;
        if (!*candidate) {
            td_fail_unknown(error, "key", td_slice_of(key), known);
            return td_json_locate(file, object, key, error);
        }
    }
    return true;
}

const char *td_json_type_name(const json_t *value)
{
    static const char *const names[] = {
        [JSON_OBJECT] = "an object", [JSON_ARRAY] = "a list",       [JSON_STRING] = "a string",
        [JSON_INTEGER] = "a number", [JSON_REAL] = "a number",      [JSON_TRUE] = "true or false",
        [JSON_NULL] = "null",        [JSON_FALSE] = "true or false"};
    return value ? names[json_typeof(value)] : "nothing";
}
