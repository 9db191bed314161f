/* Reads the JSON form of a contract. */
#include "app/contract.h"

struct reader {
    struct td_contract *contract;
    const struct td_json_file *file;
    struct td_error *error;
};

static bool locate(const struct reader *reader, const json_t *object, const char *key)
{
    return td_json_locate(reader->file, object, key, reader->error);
}

static bool locate_element(const struct reader *reader, const json_t *list, size_t index)
{
    return td_error_locate(reader->error, NULL, td_json_element_line(reader->file, list, index));
}

/* A missing key gives NULL. */
static bool get(const struct reader *reader, const json_t *object, const char *key, json_type type, json_t **value)
{
    const char *wanted = type == JSON_OBJECT ? "an object" : type == JSON_ARRAY ? "a list" : "a string";
    *value = json_object_get(object, key);
    return !*value || json_typeof(*value) == type ||
           td_fail(reader->error, TD_INVALID, "\"%s\" must be %s, not %s", key, wanted, td_json_type_name(*value)) ||
           locate(reader, object, key);
}

static bool check_keys(const struct reader *reader, const json_t *object, const char *const *known)
{
    return td_json_check_keys(reader->file, object, known, reader->error);
}

static bool check_string(const struct reader *reader, const json_t *value, const char *what)
{
    return json_is_string(value) ||
           td_fail(reader->error, TD_INVALID, "%s must be a string, not %s", what, td_json_type_name(value));
}

static bool locate_in_rule(const struct reader *reader, const json_t *object, const json_t *culprit)
{
    if (culprit && !json_is_boolean(culprit) && !json_is_null(culprit))
        td_error_locate(reader->error, NULL, td_json_line(reader->file, culprit));
    return locate(reader, object, "when");
}

/* "modes": {"listen": ["listen"], "speak": []} */
static bool read_modes(const struct reader *reader, json_t *modes)
{
    const char *name;
    json_t *companions;
    json_object_foreach (modes, name, companions)
        if (!td_contract_add_mode(reader->contract, td_slice_of(name), reader->error))
            return locate(reader, modes, name);
    unsigned mode = TD_MODE_FIRST_OWN, other;
    json_object_foreach (modes, name, companions) {
        if (!get(reader, modes, name, JSON_ARRAY, &companions))
            return false;
        for (size_t i = 0; i < json_array_size(companions); i++) {
            const json_t *companion = json_array_get(companions, i);
            if (!check_string(reader, companion, "a mode") ||
                !td_contract_find_mode(reader->contract, td_json_slice(companion), &other, reader->error) ||
                !td_contract_allow_together(reader->contract, mode, other, reader->error))
                return locate_element(reader, companions, i);
        }
        mode++;
    }
    return true;
}

static bool read_libraries(const struct reader *reader, const json_t *list)
{
    for (size_t i = 0; i < json_array_size(list); i++)
        if (!check_string(reader, json_array_get(list, i), "a library's name") ||
            !td_contract_add_library(reader->contract, td_json_slice(json_array_get(list, i)), reader->error))
            return locate_element(reader, list, i);
    return true;
}

/* "path", or {"path": "path", "mode": "read", "type": "object", "when": rule} */
static bool read_need(const struct reader *reader, const json_t *json, bool is_of_object, struct td_need *need)
{
    static const char *const keys[] = {"path", "mode", "type", "when", NULL};
    struct td_contract *contract = reader->contract;
    if (json_is_string(json))
        return td_contract_parse_path(contract, td_json_slice(json), is_of_object, &need->path, reader->error);
    json_t *path, *mode, *type, *when = json_object_get(json, "when");
    if ((json_is_object(json) && !check_keys(reader, json, keys)) || !get(reader, json, "path", JSON_STRING, &path) ||
        !get(reader, json, "mode", JSON_STRING, &mode) || !get(reader, json, "type", JSON_STRING, &type))
        return false;
    if (!path)
        return td_fail(reader->error, TD_INVALID, "a need is a path, or an object with a \"path\"");
    if (!td_contract_parse_path(contract, td_json_slice(path), is_of_object, &need->path, reader->error))
        return locate(reader, json, "path");
    if (mode && !td_contract_find_mode(contract, td_json_slice(mode), &need->mode, reader->error))
        return locate(reader, json, "mode");
    if (type && !td_need_type_parse(td_json_slice(type), &need->type, reader->error))
        return locate(reader, json, "type");
    const json_t *culprit = NULL;
    return !when ||
           td_contract_parse_guard((struct td_guard_place){contract, need, is_of_object}, when, &culprit,
                                   reader->error) ||
           locate_in_rule(reader, json, culprit);
}

static bool read_needs(const struct reader *reader, const json_t *owner, bool is_of_object, struct td_need **needs)
{
    json_t *list;
    if (!get(reader, owner, "needs", JSON_ARRAY, &list))
        return false;
    for (size_t i = 0; i < json_array_size(list); i++) {
        struct td_need need = {.mode = TD_MODE_WRITE, .line = td_json_element_line(reader->file, list, i)};
        if (!read_need(reader, json_array_get(list, i), is_of_object, &need) ||
            !td_contract_add_need(reader->contract, needs, need, reader->error))
            return locate_element(reader, list, i);
    }
    return true;
}

static bool read_states(const struct reader *reader, const json_t *owner, const struct td_state *parent)
{
    static const char *const keys[] = {"needs", "states", NULL};
    const char *name;
    json_t *states, *json;
    if (!get(reader, owner, "states", JSON_OBJECT, &states))
        return false;
    json_object_foreach (states, name, json) {
        struct td_state *state = td_contract_add_state(reader->contract, parent, td_slice_of(name), reader->error);
        if (!state)
            return locate(reader, states, name);
        if (!get(reader, states, name, JSON_OBJECT, &json) || !check_keys(reader, json, keys) ||
            !read_needs(reader, json, false, &state->needs) || !read_states(reader, json, state))
            return false;
    }
    return true;
}

static bool read_objects(const struct reader *reader, json_t *objects)
{
    static const char *const keys[] = {"needs", NULL};
    const char *prefix;
    json_t *json;
    json_object_foreach (objects, prefix, json) {
        struct td_object_kind *kind = td_contract_add_kind(reader->contract, td_slice_of(prefix), reader->error);
        if (!kind)
            return locate(reader, objects, prefix);
        if (!get(reader, objects, prefix, JSON_OBJECT, &json) || !check_keys(reader, json, keys) ||
            !read_needs(reader, json, true, &kind->needs))
            return false;
    }
    return true;
}

static bool read_initial_rule(const struct reader *reader, const json_t *json, struct td_initial_rule rule)
{
    static const char *const keys[] = {"when", "state", NULL};
    json_t *state, *when = json_object_get(json, "when");
    if ((json_is_object(json) && !check_keys(reader, json, keys)) || !get(reader, json, "state", JSON_STRING, &state))
        return false;
    if (!state)
        return td_fail(reader->error, TD_INVALID, "an initial rule is an object with a \"state\"");
    rule.state = td_contract_state(reader->contract, td_json_slice(state), reader->error);
    if (!rule.state)
        return locate(reader, json, "state");
    const json_t *culprit = NULL;
    if (when && !(rule.when = td_contract_parse_initial_rule(when, &culprit, reader->error)))
        return locate_in_rule(reader, json, culprit);
    return td_contract_add_initial_rule(reader->contract, rule, reader->error);
}

bool td_contract_json_read(struct td_contract *contract, const struct td_json_file *file, json_t *object,
                           struct td_error *error)
{
    static const char *const keys[] = {"states", "initial", "objects", "modes", "libraries", NULL};
    const struct reader *reader = &(struct reader){contract, file, error};
    if (!json_is_object(object))
        return td_fail_at(error, NULL, 1, "a contract must be an object, not %s", td_json_type_name(object));
    json_t *modes, *libraries, *objects, *initial;
    if (!check_keys(reader, object, keys) || !get(reader, object, "modes", JSON_OBJECT, &modes) ||
        !get(reader, object, "libraries", JSON_ARRAY, &libraries) ||
        !get(reader, object, "objects", JSON_OBJECT, &objects) ||
        !get(reader, object, "initial", JSON_ARRAY, &initial) || !read_modes(reader, modes) ||
        !read_libraries(reader, libraries) || !read_states(reader, object, NULL) || !read_objects(reader, objects))
        return false;
    for (size_t i = 0; i < json_array_size(initial); i++)
        if (!read_initial_rule(reader, json_array_get(initial, i),
                               (struct td_initial_rule){.line = td_json_element_line(file, initial, i)}))
            return locate_element(reader, initial, i);
    return true;
}
