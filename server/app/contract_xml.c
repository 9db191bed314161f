/* Reads contract.xml. Elements may come in any order. */
#include "app/contract.h"

#include "app/sip_xml.h"
#include "app/sip_xml_pattern.h"

static bool locate(const struct td_xml *element, struct td_error *error)
{
    return td_error_locate(error, NULL, element->line);
}

/* The first `single_count` of the known names may stand only once. */
static bool check_children(const struct td_xml *element, const char *const *known, int single_count,
                           struct td_error *error)
{
    if (*element->text)
        return td_fail_at(error, NULL, element->line, "<%s> must hold elements such as <%s>, not text", element->name,
                          known[0]);
    for (const struct td_xml *child = element->children; child; child = child->next) {
        int index = td_name_index(known, td_slice_of(child->name));
        if (index < 0 && !td_xml_is(child, "description"))
            return td_fail_unknown(error, "element", td_slice_of(child->name), known) || locate(child, error);
        if (index >= 0 && index < single_count && td_xml_child(element, child->name) != child)
            return td_fail_at(error, NULL, child->line, "<%s> can have only one <%s>", element->name, child->name);
    }
    return true;
}

static const struct td_xml *require(const struct td_xml *element, const char *name, struct td_error *error)
{
    const struct td_xml *child = td_xml_child(element, name);
    if (!child)
        td_fail_at(error, NULL, element->line, "<%s> needs a <%s>", element->name, name);
    return child;
}

static bool read_need(struct td_contract *contract, struct td_state *state, const struct td_xml *element,
                      struct td_error *error)
{
    const char *const *known = TD_NAMES("type", "mode");
    for (const char **attribute = element->attributes; attribute && *attribute; attribute += 2)
        if (td_name_index(known, td_slice_of(*attribute)) < 0)
            return td_fail_unknown(error, "attribute", td_slice_of(*attribute), known);
    td_slice type = td_slice_of(td_xml_attribute(element, "type"));
    td_slice mode = td_slice_of(td_xml_attribute(element, "mode"));
    struct td_need need = {.mode = TD_MODE_WRITE, .line = element->line};
    return td_contract_parse_path(contract, td_slice_of(element->text), false, &need.path, error) &&
           (!type.data || td_need_type_parse(td_slice_trim(type), &need.type, error)) &&
           (!mode.data || td_contract_find_mode(contract, td_slice_trim(mode), &need.mode, error)) &&
           td_contract_add_need(contract, &state->needs, need, error);
}

static bool read_needs(struct td_contract *contract, struct td_state *state, const struct td_xml *list,
                       struct td_error *error)
{
    if (!check_children(list, TD_NAMES("need"), 0, error))
        return false;
    for (const struct td_xml *child = list->children; child; child = child->next)
        if (td_xml_is(child, "need") && !read_need(contract, state, child, error))
            return locate(child, error);
    return true;
}

static bool read_states(struct td_contract *contract, const struct td_xml *owner, const struct td_state *parent,
                        struct td_error *error)
{
    for (const struct td_xml *element = owner->children; element; element = element->next) {
        if (!td_xml_is(element, "thread_state"))
            continue;
        if (!check_children(element, TD_NAMES("state_name", "state_needs", "thread_state"), 2, error))
            return false;
        const struct td_xml *name = require(element, "state_name", error);
        const struct td_xml *needs = td_xml_child(element, "state_needs");
        if (!name)
            return false;
        struct td_state *state = td_contract_add_state(contract, parent, td_slice_of(name->text), error);
        if (!state)
            return locate(name, error);
        if ((needs && !read_needs(contract, state, needs, error)) || !read_states(contract, element, state, error))
            return false;
    }
    return true;
}

/* This form says message.param.method where a rule says request.method. */
static bool name_variable(const char *written, struct td_buffer *name, struct td_error *error)
{
    td_slice prefix = TD_S("message.param.");
    bool is_param = td_slice_starts_with(td_slice_of(written), prefix);
    td_buffer_printf(name, "%s%s", is_param ? "request." : "", is_param ? written + prefix.length : written);
    return name->failed ? td_fail_memory(error)
                        : td_variable_parse_for_contract(td_buffer_slice(name), &(struct td_variable){0}, error);
}

static bool read_initial_rule(struct td_contract *contract, const struct td_xml *element, struct td_error *error)
{
    if (!check_children(element, TD_NAMES("condition", "target_state"), 2, error))
        return false;
    const struct td_xml *target = require(element, "target_state", error);
    if (!target || !check_children(target, TD_NAMES("state_name"), 1, error))
        return false;
    const struct td_xml *name = require(target, "state_name", error), *condition = td_xml_child(element, "condition");
    if (!name)
        return false;
    struct td_initial_rule rule = {.state = td_contract_state(contract, td_slice_of(name->text), error),
                                   .line = element->line};
    if (!rule.state)
        return locate(name, error);
    if (condition && (condition->children || *condition->text)) {
        json_t *json = td_pattern_translate(condition, name_variable, error);
        rule.when = json ? td_contract_parse_initial_rule(json, NULL, error) : NULL;
        json_decref(json);
        if (!rule.when)
            return locate(condition, error);
    }
    return td_contract_add_initial_rule(contract, rule, error) || locate(element, error);
}

static bool read_root(struct td_contract *contract, const struct td_xml *root, struct td_error *error)
{
    if (!td_xml_is(root, "contract"))
        return td_fail_at(error, NULL, root->line, "the outermost element must be <contract>, not <%s>", root->name);
    const struct td_xml *states = td_xml_child(root, "thread_state_decl");
    const struct td_xml *rules = td_xml_child(root, "initial_thread_state_rule_decl");
    if (!check_children(root, TD_NAMES("thread_state_decl", "initial_thread_state_rule_decl"), 2, error))
        return false;
    if (states &&
        (!check_children(states, TD_NAMES("thread_state"), 0, error) || !read_states(contract, states, NULL, error)))
        return false;
    if (rules && !check_children(rules, TD_NAMES("initial_state_rule"), 0, error))
        return false;
    for (const struct td_xml *rule = rules ? rules->children : NULL; rule; rule = rule->next)
        if (td_xml_is(rule, "initial_state_rule") && !read_initial_rule(contract, rule, error))
            return false;
    return true;
}

bool td_contract_xml_read(struct td_contract *contract, td_slice bytes, struct td_error *error)
{
    struct td_arena arena = {0};
    const struct td_xml *root = td_xml_read(bytes, &arena, error);
    bool was_read = root && read_root(contract, root, error);
    td_arena_free(&arena);
    return was_read;
}
