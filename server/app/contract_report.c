/* A contract as JSON, and that as a Mermaid diagram. */
#include "app/contract.h"

#include "router/rule.h"

/* Takes over `value`, and returns the object; or NULL if either is. */
static json_t *with(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) == 0)
        return object;
    json_decref(object);
    return NULL;
}

static json_t *with_rule(json_t *object, const struct td_rule *when)
{
    return when ? with(object, "when", td_rule_to_json(when)) : object;
}

static json_t *describe_needs(const struct td_contract *contract, const struct td_need *needs)
{
    json_t *list = json_array();
    for (const struct td_need *need = needs; need; need = need->next) {
        json_t *json = json_pack("{s:s, s:s, s:s*}", "path", need->path.text, "mode", contract->mode_names[need->mode],
                                 "type", td_need_type_name(need->type));
        list = td_report_append(list, with_rule(json, need->when));
    }
    return json_pack("{s:o}", "needs", list);
}

static json_t *describe_states(const struct td_contract *contract, const struct td_state *parent)
{
    json_t *states = json_object();
    for (const struct td_state *state = contract->states; state < contract->states + contract->state_count; state++) {
        if (state->parent != parent)
            continue;
        json_t *json = describe_needs(contract, state->needs);
        if (state->index + 1 < contract->state_count && state[1].parent == state)
            json = with(json, "states", describe_states(contract, state));
        states = with(states, state->name, json);
    }
    return states;
}

static json_t *describe_modes(const struct td_contract *contract)
{
    json_t *modes = json_object();
    for (unsigned mode = TD_MODE_FIRST_OWN; contract->mode_names[mode]; mode++) {
        json_t *list = json_array();
        for (unsigned other = TD_MODE_FIRST_OWN; contract->mode_names[other]; other++)
            if (contract->modes.together[mode] >> other & 1)
                list = td_report_append(list, json_string(contract->mode_names[other]));
        modes = with(modes, contract->mode_names[mode], list);
    }
    return modes;
}

json_t *td_contract_describe(const struct td_contract *contract)
{
    json_t *initial = json_array(), *objects = json_object();
    for (unsigned i = 0; i < contract->initial_rule_count; i++) {
        const struct td_initial_rule *rule = &contract->initial_rules[i];
        initial = td_report_append(initial, with_rule(json_pack("{s:s}", "state", rule->state->name), rule->when));
    }
    for (unsigned i = 0; i < contract->kind_count; i++)
        objects = with(objects, contract->kinds[i].prefix.data, describe_needs(contract, contract->kinds[i].needs));
    return json_pack("{s:o, s:o, s:o, s:o, s:o}", "states", describe_states(contract, NULL), "initial", initial,
                     "objects", objects, "modes", describe_modes(contract), "libraries",
                     td_report_list(contract->libraries));
}

struct drawing {
    struct td_buffer *out;
    const char *names[TD_STATE_LIMIT + 1]; /* a state's id is its place here, since a name may be a keyword */
    unsigned count;
};

/* What Mermaid could take for syntax or markup is written as an entity. */
static void add_text(struct td_buffer *out, const char *text)
{
    for (; text && *text; text++) {
        if ((uint8_t)*text < ' ' || strchr("\"#%&:;<>[]`{}\\", *text))
            td_buffer_printf(out, "#%d;", *text);
        else
            td_buffer_add_byte(out, *text);
    }
}

static void draw_rule(struct td_buffer *out, const json_t *rule)
{
    void *member = json_object_iter((json_t *)rule);
    const char *operation = json_object_iter_key(member);
    json_t *operand = json_object_iter_value(member);
    if (json_is_array(operand)) {
        for (size_t i = 0; i < json_array_size(operand); i++) {
            td_buffer_printf(out, i ? " %s " : "(", operation);
            draw_rule(out, json_array_get(operand, i));
        }
        td_buffer_add_byte(out, ')');
    } else if (json_is_string(operand)) {
        add_text(out, json_string_value(operand));
        td_buffer_add(out, TD_S(" exists"));
    } else if (strcmp(operation, "not") == 0) {
        td_buffer_add(out, TD_S("not "));
        draw_rule(out, operand);
    } else {
        void *comparison = json_object_iter(operand);
        add_text(out, json_object_iter_key(comparison));
        td_buffer_printf(out, " %s ", strcmp(operation, "equal") == 0 ? "=" : operation);
        add_text(out, json_string_value(json_object_iter_value(comparison)));
    }
}

/* A state that holds others can have no description, so the needs stand in the label. */
static void draw_needs(struct td_buffer *out, const json_t *owner)
{
    const json_t *needs = json_object_get(owner, "needs");
    for (size_t i = 0; i < json_array_size(needs); i++) {
        const json_t *need = json_array_get(needs, i), *when = json_object_get(need, "when");
        td_buffer_printf(out, "<br>%s %s%s", json_string_value(json_object_get(need, "mode")),
                         json_string_value(json_object_get(need, "path")), when ? " when " : "");
        if (when)
            draw_rule(out, when);
    }
}

static void draw_states(struct drawing *drawing, const json_t *owner, int indent)
{
    const char *name;
    json_t *state;
    json_object_foreach (json_object_get(owner, "states"), name, state) {
        td_buffer_printf(drawing->out, "%*sstate \"%s", indent, "", name);
        draw_needs(drawing->out, state);
        td_buffer_printf(drawing->out, "\" as s%u", drawing->count);
        drawing->names[drawing->count++] = name;
        if (json_object_get(state, "states")) {
            td_buffer_add(drawing->out, TD_S(" {\n"));
            draw_states(drawing, state, indent + 4);
            td_buffer_printf(drawing->out, "%*s}", indent, "");
        }
        td_buffer_add_byte(drawing->out, '\n');
    }
}

void td_contract_draw(const json_t *description, struct td_buffer *out)
{
    struct drawing drawing = {.out = out};
    td_buffer_add(out, TD_S("stateDiagram-v2\n"));
    draw_states(&drawing, description, 4);

    const json_t *initial = json_object_get(description, "initial");
    for (size_t i = 0; i < json_array_size(initial); i++) {
        const json_t *rule = json_array_get(initial, i), *when = json_object_get(rule, "when");
        td_buffer_printf(out, "    [*] --> s%d%s",
                         td_name_index(drawing.names, td_json_slice(json_object_get(rule, "state"))),
                         when ? " : " : "");
        if (when)
            draw_rule(out, when);
        td_buffer_add_byte(out, '\n');
    }

    const char *prefix;
    json_t *kind;
    unsigned count = 0;
    json_object_foreach (json_object_get(description, "objects"), prefix, kind) {
        td_buffer_add(out, TD_S("    state \"objects "));
        add_text(out, prefix);
        td_buffer_add_byte(out, '*');
        draw_needs(out, kind);
        td_buffer_printf(out, "\" as o%u\n", count++);
    }
}
