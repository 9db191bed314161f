#include "sync/contract.h"

#include <stdlib.h>

static const char *const type_names[] = {
    [TD_PROTOCOL_SESSION_TYPE] = "ps", [TD_APP_SESSION_TYPE] = "as", [TD_OBJECT_TYPE] = "object", NULL};

struct td_contract *td_contract_create(const char *file, const struct td_judge *judge)
{
    struct td_contract *contract = calloc(1, sizeof *contract);
    if (!contract)
        return NULL;
    contract->judge = judge;
    contract->mode_names[TD_MODE_READ] = "read";
    contract->mode_names[TD_MODE_WRITE] = "write";
    contract->file = td_arena_copy(&contract->arena, td_slice_of(file));
    if (contract->file)
        return contract;
    td_contract_free(contract);
    return NULL;
}

static void free_guards(const struct td_contract *contract, const struct td_need *needs)
{
    for (; needs; needs = needs->next)
        contract->judge->free(needs->when);
}

void td_contract_free(struct td_contract *contract)
{
    if (!contract)
        return;
    for (unsigned i = 0; i < contract->state_count; i++)
        free_guards(contract, contract->states[i].needs);
    for (unsigned i = 0; i < contract->kind_count; i++)
        free_guards(contract, contract->kinds[i].needs);
    for (unsigned i = 0; i < contract->initial_rule_count; i++)
        contract->judge->free(contract->initial_rules[i].when);
    td_arena_free(&contract->arena);
    free(contract);
}

int td_name_index(const char *const *names, td_slice name)
{
    for (int i = 0; names[i]; i++)
        if (td_slice_equal(td_slice_of(names[i]), name))
            return i;
    return -1;
}

const struct td_state *td_contract_state(const struct td_contract *contract, td_slice name, struct td_error *error)
{
    int index = td_name_index(contract->state_names, name);
    if (index >= 0)
        return &contract->states[index];
    td_fail_unknown(error, "state", name, contract->state_names);
    return NULL;
}

const struct td_state *td_contract_initial_state(const struct td_contract *contract,
                                                 const struct td_rule_subject *subject)
{
    for (unsigned i = 0; i < contract->initial_rule_count; i++)
        if (contract->judge->matches(contract->initial_rules[i].when, subject))
            return contract->initial_rules[i].state;
    return NULL;
}

unsigned td_state_kept_depth(const struct td_state *from, const struct td_state *to)
{
    /* Entering a state anew leaves it first, so that a loop over resources holds one at a time. */
    if (from == to)
        return to->depth - 1;
    while (from && to && from != to) {
        if (from->depth > to->depth)
            from = from->parent;
        else
            to = to->parent;
    }
    return from && to ? from->depth : 0;
}

/* Spaces, marks without width and punctuation, as they get pasted in unseen: U+0080 to U+00BF, U+2000 to U+207F, U+3000
 * to U+303F, and U+FEFF. */
static bool starts_with_stray(td_slice text)
{
    static const char *const starts[] = {"\xC2", "\xE2\x80", "\xE2\x81", "\xE3\x80", "\xEF\xBB\xBF"};
    for (size_t i = 0; i < TD_COUNT(starts); i++)
        if (td_slice_starts_with(text, td_slice_of(starts[i])))
            return true;
    return false;
}

/* A name stands unescaped in messages, diagrams and the labels of metrics. */
static bool is_name(td_slice name)
{
    for (size_t i = 0; i < name.length; i++) {
        char letter = td_lower(name.data[i]);
        bool is_plain = (letter >= 'a' && letter <= 'z') || (letter >= '0' && letter <= '9') || letter == '_';
        if ((uint8_t)letter < 0x80 ? !is_plain && letter != '-'
                                   : starts_with_stray((td_slice){name.data + i, name.length - i}))
            return false;
    }
    return name.length && name.length <= TD_CONTRACT_NAME_LIMIT;
}

static td_slice shown(td_slice text)
{
    return (td_slice){text.data, text.length < 200 ? text.length : 200};
}

/* Appends to a list with room for `limit` names, and gives the place; or -1. */
static int add_name(struct td_contract *contract, const char **names, int limit, const char *what, td_slice name,
                    struct td_error *error)
{
    int count = 0;
    while (names[count])
        count++;
    if (!is_name(name))
        td_fail(error, TD_INVALID, "\"%.*s\" cannot name a %s: a name has 1 to %d letters, digits, \"_\" and \"-\"",
                TD_SLICE_ARGS(shown(name)), what, TD_CONTRACT_NAME_LIMIT);
    else if (td_name_index(names, name) >= 0)
        td_fail(error, TD_INVALID, "there is a %s \"%.*s\" already", what, TD_SLICE_ARGS(name));
    else if (count == limit)
        td_fail(error, TD_TOO_LARGE, "the %s \"%.*s\" is one more than the limit of %d", what, TD_SLICE_ARGS(name),
                limit);
    else if (!(names[count] = td_arena_copy(&contract->arena, name)))
        td_fail_memory(error);
    else
        return count;
    return -1;
}

bool td_contract_add_mode(struct td_contract *contract, td_slice name, struct td_error *error)
{
    int mode = add_name(contract, contract->mode_names, TD_MODE_LIMIT, "mode", name, error);
    if (mode >= 0)
        contract->modes.names[mode] = contract->mode_names[mode];
    return mode >= 0;
}

bool td_contract_find_mode(const struct td_contract *contract, td_slice name, unsigned *mode, struct td_error *error)
{
    int index = td_name_index(contract->mode_names, name);
    *mode = (unsigned)index;
    return index >= 0 || td_fail_unknown(error, "mode", name, contract->mode_names);
}

bool td_contract_allow_together(struct td_contract *contract, unsigned mode, unsigned other, struct td_error *error)
{
    if (other == TD_MODE_WRITE)
        return td_fail(error, TD_INVALID, "no mode can be held together with \"write\", since each may read the data");
    if (other != TD_MODE_READ)
        td_modes_allow(&contract->modes, mode, other);
    return true;
}

static bool check_unreserved(td_slice name, struct td_error *error)
{
    static const char *const reserved[] = {"message", "self", "request", "response", "activity", NULL};
    return td_name_index(reserved, name) < 0 ||
           td_fail(error, TD_INVALID, "\"%.*s\" is reserved, and cannot be bound or name a library",
                   TD_SLICE_ARGS(name));
}

bool td_contract_add_library(struct td_contract *contract, td_slice name, struct td_error *error)
{
    return check_unreserved(name, error) &&
           add_name(contract, contract->libraries, TD_CONTRACT_LIST_LIMIT, "library", name, error) >= 0;
}

struct td_state *td_contract_add_state(struct td_contract *contract, const struct td_state *parent, td_slice name,
                                       struct td_error *error)
{
    if (parent && parent->depth == TD_STATE_DEPTH_LIMIT) {
        td_fail(error, TD_TOO_LARGE, "states cannot be nested more than %d deep", TD_STATE_DEPTH_LIMIT);
        return NULL;
    }
    int index = add_name(contract, contract->state_names, TD_STATE_LIMIT, "state", name, error);
    if (index < 0)
        return NULL;
    struct td_state *state = &contract->states[contract->state_count++];
    *state = (struct td_state){.name = contract->state_names[index],
                               .parent = parent,
                               .index = (unsigned)index,
                               .depth = parent ? parent->depth + 1 : 1};
    return state;
}

struct td_object_kind *td_contract_add_kind(struct td_contract *contract, td_slice prefix, struct td_error *error)
{
    if (contract->kind_count == TD_CONTRACT_LIST_LIMIT) {
        td_fail(error, TD_TOO_LARGE, "more than the limit of %d kinds of object", TD_CONTRACT_LIST_LIMIT);
        return NULL;
    }
    prefix.data = td_arena_copy(&contract->arena, prefix);
    if (!prefix.data) {
        td_fail_memory(error);
        return NULL;
    }
    contract->kinds[contract->kind_count].prefix = prefix;
    return &contract->kinds[contract->kind_count++];
}

/* Sets the root, and gives how many of the parts it takes; or -1. */
static int parse_root(struct td_contract *contract, const td_slice *parts, bool is_of_object, struct td_path *path,
                      struct td_error *error)
{
    static const char *const sessions[] = {[TD_ROOT_SS] = "SS", [TD_ROOT_HS] = "HS", [TD_ROOT_AS] = "AS", NULL};
    static const char *const starts[] = {"message.SS", "message.HS", "message.AS", NULL};
    int session = td_name_index(sessions, parts[1]), library = td_name_index(contract->libraries, parts[0]);
    bool is_message = td_slice_equal_fold(parts[0], TD_S("message")), is_self = td_slice_equal(parts[0], TD_S("self"));
    if (session >= 0 && td_slice_equal(parts[0], TD_S("message"))) {
        path->root = (enum td_root)session;
        return 2;
    }
    if (is_message || session >= 0) {
        td_slice last = parts[parts[1].data != NULL];
        td_fail_unknown(error, "start of a path", td_slice_between(parts[0].data, last.data + last.length), starts);
        return -1;
    }
    if (library >= 0 && parts[1].data) {
        td_fail(error, TD_INVALID, "bad path \"%s\": a library has no attributes", path->text);
        return -1;
    }
    if (library >= 0 || is_of_object) {
        path->root = library >= 0 ? TD_ROOT_LIBRARY : TD_ROOT_SELF;
        path->index = library >= 0 ? (unsigned)library : 0;
        return library >= 0 || is_self;
    }
    int name = td_name_index(contract->names, parts[0]);
    if (name < 0 && check_unreserved(parts[0], error)) {
        name = add_name(contract, contract->names, TD_CONTRACT_LIST_LIMIT, "bound name", parts[0], error);
        contract->name_count += name >= 0;
    }
    path->root = TD_ROOT_NAME;
    path->index = (unsigned)name;
    return name < 0 ? -1 : 1;
}

static bool fail_long_path(td_slice text, struct td_error *error)
{
    return td_fail(error, TD_TOO_LARGE, "bad path \"%.*s\": it has more than the limit of %d attributes",
                   TD_SLICE_ARGS(shown(text)), TD_PATH_LENGTH_LIMIT);
}

bool td_contract_parse_path(struct td_contract *contract, td_slice text, bool is_of_object, struct td_path *path,
                            struct td_error *error)
{
    enum { PART_LIMIT = TD_PATH_LENGTH_LIMIT + 2 };
    text = td_slice_trim(text);
    *path = (struct td_path){.text = td_arena_copy(&contract->arena, text)};
    td_slice *parts = td_arena_allocate(&contract->arena, PART_LIMIT * sizeof *parts);
    if (!path->text || !parts)
        return td_fail_memory(error);
    unsigned count = 0;
    for (const char *start = path->text, *end = start + text.length; start <= end; count++) {
        if (count == PART_LIMIT)
            return fail_long_path(text, error);
        const char *dot = memchr(start, '.', (size_t)(end - start));
        parts[count] = td_slice_between(start, dot ? dot : end);
        if (!is_name(parts[count]))
            return td_fail(error, TD_INVALID,
                           "bad path \"%.*s\": a path is names joined by dots, as in \"message.AS.queue\", and a name "
                           "has 1 to %d letters, digits, \"_\" and \"-\"",
                           TD_SLICE_ARGS(shown(text)), TD_CONTRACT_NAME_LIMIT);
        start += parts[count].length + 1;
    }
    int taken = parse_root(contract, parts, is_of_object, path, error);
    if (taken < 0)
        return false;
    path->attributes = parts + taken;
    path->length = count - (unsigned)taken;
    return path->length <= TD_PATH_LENGTH_LIMIT || fail_long_path(text, error);
}

bool td_need_type_parse(td_slice name, enum td_need_type *type, struct td_error *error)
{
    int index = td_name_index(type_names + 1, name);
    *type = (enum td_need_type)(index + 1);
    return index >= 0 || td_fail_unknown(error, "type", name, type_names + 1);
}

const char *td_need_type_name(enum td_need_type type)
{
    return type_names[type];
}

bool td_contract_add_need(struct td_contract *contract, struct td_need **list, struct td_need need,
                          struct td_error *error)
{
    bool has_room = contract->need_count < TD_NEED_LIMIT;
    struct td_need *copy = has_room ? td_arena_allocate(&contract->arena, sizeof *copy) : NULL;
    if (!copy) {
        contract->judge->free(need.when);
        return has_room ? td_fail_memory(error)
                        : td_fail(error, TD_TOO_LARGE, "more than the limit of %d needs", TD_NEED_LIMIT);
    }
    while (*list)
        list = &(*list)->next;
    *copy = need;
    *list = copy;
    contract->need_count++;
    return true;
}

static bool check_initial_state(const struct td_contract *contract, const struct td_state *first,
                                struct td_error *error)
{
    for (const struct td_state *state = first; state; state = state->parent)
        for (const struct td_need *need = state->needs; need; need = need->next)
            if (need->path.root == TD_ROOT_NAME && !need->when)
                return td_fail(error, TD_INVALID,
                               "no activity can start in the state \"%s\": it needs \"%s\", and \"%s\" is not bound "
                               "before the handler runs",
                               first->name, need->path.text, contract->names[need->path.index]);
    return true;
}

bool td_contract_add_initial_rule(struct td_contract *contract, struct td_initial_rule rule, struct td_error *error)
{
    if (contract->initial_rule_count == TD_CONTRACT_LIST_LIMIT) {
        contract->judge->free(rule.when);
        return td_fail(error, TD_TOO_LARGE, "more than the limit of %d initial rules", TD_CONTRACT_LIST_LIMIT);
    }
    contract->initial_rules[contract->initial_rule_count++] = rule;
    return check_initial_state(contract, rule.state, error);
}
