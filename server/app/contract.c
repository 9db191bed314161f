/* Choosing a contract's reader, joining the rule language to it, and the checks that follow reading. */
#include "app/contract.h"

#include "app/descriptor.h"

static bool matches(const struct td_rule *rule, const struct td_rule_subject *subject)
{
    return td_rule_holds(rule, subject ? subject : &(struct td_rule_subject){0});
}

static bool holds(const struct td_rule *guard, td_tested_reader *read, void *context)
{
    return td_rule_holds(guard, &(struct td_rule_subject){.look_up = read, .context = context});
}

static const struct td_judge judge = {
    .matches = matches, .holds = holds, .value = td_variable_value, .free = td_rule_free};

static bool parse_initial_variable(void *context, td_slice name, struct td_variable *variable, struct td_error *error)
{
    (void)context;
    if (td_slice_starts_with(name, TD_S("message.")))
        return td_fail(error, TD_INVALID, "an initial rule cannot test \"%.*s\": nothing is held yet",
                       TD_SLICE_ARGS(name));
    return td_variable_parse_for_contract(name, variable, error);
}

struct td_rule *td_contract_parse_initial_rule(const json_t *json, const json_t **culprit, struct td_error *error)
{
    return td_rule_parse_with(json, &(struct td_vocabulary){.parse = parse_initial_variable}, culprit, error);
}

static bool is_about_message(td_slice name)
{
    return td_slice_starts_with(name, TD_S("request.")) || td_slice_starts_with(name, TD_S("response.")) ||
           td_slice_starts_with(name, TD_S("activity."));
}

static bool test_message(struct td_contract *contract, struct td_variable *variable, struct td_error *error)
{
    struct td_variable *copy = td_arena_allocate(&contract->arena, sizeof *copy);
    td_slice name = {td_arena_copy(&contract->arena, variable->name), variable->name.length};
    if (!copy || !name.data)
        return td_fail_memory(error);
    if (!td_variable_parse_for_contract(name, copy, error))
        return false;
    *variable = *copy;
    contract->tested[contract->tested_count].variable = copy;
    contract->tests_messages = true;
    return true;
}

static bool test_attribute(const struct td_guard_place *place, td_slice name, struct td_error *error)
{
    struct td_path *path = &place->contract->tested[place->contract->tested_count].path;
    if (!td_contract_parse_path(place->contract, name, place->is_of_object, path, error))
        return false;
    place->need->tests_attributes |= path->length > 0;
    return path->root != TD_ROOT_LIBRARY || td_fail(error, TD_INVALID, "the library \"%s\" has no value", path->text);
}

/* A guard is evaluated long after the activity has begun, so the activity supplies all of its values. */
static bool parse_guard_variable(void *context, td_slice name, struct td_variable *variable, struct td_error *error)
{
    const struct td_guard_place *place = context;
    struct td_contract *contract = place->contract;
    if (contract->tested_count == TD_CONTRACT_LIST_LIMIT)
        return td_fail(error, TD_TOO_LARGE, "the guards have more than the limit of %d conditions",
                       TD_CONTRACT_LIST_LIMIT);
    *variable = (struct td_variable){.name = name};
    if (!(is_about_message(name) ? test_message(contract, variable, error) : test_attribute(place, name, error)))
        return false;
    variable->is_looked_up = true;
    variable->index = contract->tested_count++;
    return true;
}

bool td_contract_parse_guard(struct td_guard_place place, const json_t *json, const json_t **culprit,
                             struct td_error *error)
{
    place.need->when = td_rule_parse_with(json, &(struct td_vocabulary){parse_guard_variable, &place}, culprit, error);
    return place.need->when != NULL;
}

static struct td_contract *give_up(struct td_contract *contract, const char *file, struct td_error *error)
{
    if (!contract)
        td_fail_memory(error);
    td_error_locate(error, file, 0);
    td_contract_free(contract);
    return NULL;
}

struct td_contract *td_contract_read_json(const struct td_json_file *file, json_t *object, struct td_error *error)
{
    struct td_contract *contract = td_contract_create(file->name, &judge);
    bool was_read = contract && td_contract_json_read(contract, file, object, error);
    return was_read ? contract : give_up(contract, file->name, error);
}

static bool is_xml(const char *file, td_slice bytes)
{
    struct td_buffer text = {0};
    bool is_decoded = td_text_decode(bytes, &text, NULL);
    bool has_tag = td_slice_starts_with(td_slice_trim(td_buffer_slice(&text)), TD_S("<"));
    td_buffer_free(&text);
    return (is_decoded && has_tag) || td_slice_ends_with_fold(td_slice_of(file), TD_S(".xml"));
}

struct td_contract *td_contract_read(const char *file, td_slice bytes, struct td_error *error)
{
    if (bytes.length > TD_DESCRIPTOR_SIZE_LIMIT) {
        td_fail(error, TD_TOO_LARGE, "the file is larger than the limit of %d bytes", TD_DESCRIPTOR_SIZE_LIMIT);
        td_error_locate(error, file, 0);
        return NULL;
    }
    if (is_xml(file, bytes)) {
        struct td_contract *contract = td_contract_create(file, &judge);
        return contract && td_contract_xml_read(contract, bytes, error) ? contract : give_up(contract, file, error);
    }
    struct td_json_file json;
    if (!td_json_read(&json, file, bytes, error))
        return NULL;
    /* A contract that was cut out of an app.json may still have its key. */
    json_t *inner = json_object_size(json.root) == 1 ? json_object_get(json.root, "contract") : NULL;
    struct td_contract *contract = td_contract_read_json(&json, inner ? inner : json.root, error);
    td_json_free(&json);
    return contract;
}

struct warner {
    json_t *warnings;
    const char *file;
};

static void warn(void *context, unsigned line, const char *explanation)
{
    const struct warner *warner = context;
    td_warn(warner->warnings, warner->file, line, "%s", explanation);
}

bool td_contract_check(const struct td_contract *contract, json_t *warnings, struct td_error *error)
{
    for (unsigned i = 1; i < contract->initial_rule_count; i++)
        if (!contract->initial_rules[i - 1].when)
            td_warn(warnings, contract->file, contract->initial_rules[i].line,
                    "this initial rule is never reached, since the one before it has no condition");
    return td_contract_find_cycles(contract, warn, &(struct warner){warnings, contract->file}) || td_fail_memory(error);
}
