#include "router/rule.h"

#include "base/json.h"

#include <stdlib.h>

enum operation { EQUAL, CONTAINS, SUBDOMAIN_OF, EXISTS, AND, OR, NOT };

static const char *const operation_names[] = {[EQUAL] = "equal",
                                              [CONTAINS] = "contains",
                                              [SUBDOMAIN_OF] = "subdomain-of",
                                              [EXISTS] = "exists",
                                              [AND] = "and",
                                              [OR] = "or",
                                              [NOT] = "not",
                                              NULL};

struct td_rule {
    enum operation operation;
    bool ignores_case;
    struct td_variable variable;
    td_slice literal;
    struct td_buffer text; /* what `variable` and `literal` point into */
    struct td_rule *operands;
    size_t operand_count;
};

struct parser {
    const struct td_vocabulary *vocabulary; /* or NULL */
    struct td_error *error;
    const json_t *culprit;
    size_t size;
    unsigned depth;
};

/* Notes the innermost value at fault. jansson shares true, false and null, so those leave it to what holds them. */
static bool blame(struct parser *parser, const json_t *value)
{
    if (!parser->culprit && !json_is_boolean(value) && !json_is_null(value))
        parser->culprit = value;
    return false;
}

static bool add_literal(const json_t *literal, struct td_buffer *out)
{
    if (json_is_string(literal))
        td_buffer_add(out, td_json_slice(literal));
    else if (json_is_integer(literal))
        td_buffer_printf(out, "%" JSON_INTEGER_FORMAT, json_integer_value(literal));
    else if (json_is_real(literal))
        td_buffer_printf(out, "%.15g", json_real_value(literal));
    else if (json_is_boolean(literal))
        td_buffer_add(out, json_is_true(literal) ? TD_S("true") : TD_S("false"));
    else
        return false;
    return true;
}

/* A number may be written with separators, as it may in a URI. */
static void strip_separators(struct td_rule *rule)
{
    char *digits = rule->text.data + rule->variable.name.length;
    size_t length = 0;
    for (size_t i = 0; i < rule->literal.length; i++)
        if (!strchr("-.() ", digits[i]))
            digits[length++] = digits[i];
    rule->literal.length = length;
}

/* `literal` is NULL for `exists`. */
static bool parse_condition(struct parser *parser, td_slice name, const json_t *literal, struct td_rule *rule)
{
    td_buffer_add(&rule->text, name);
    if (literal && !add_literal(literal, &rule->text))
        return td_fail(parser->error, TD_INVALID, "\"%.*s\" must be compared with a string, not %s",
                       TD_SLICE_ARGS(name), td_json_type_name(literal));
    const char *text = td_buffer_text(&rule->text);
    if (rule->text.failed)
        return td_fail_memory(parser->error);
    rule->literal = (td_slice){text + name.length, rule->text.length - name.length};
    const struct td_vocabulary *vocabulary = parser->vocabulary;
    name.data = text;
    if (!(vocabulary ? vocabulary->parse(vocabulary->context, name, &rule->variable, parser->error)
                     : td_variable_parse(name, &rule->variable, parser->error)))
        return false;
    if (rule->variable.part == TD_PART_TEL)
        strip_separators(rule);
    return true;
}

static bool parse_ignore_case(struct parser *parser, const json_t *value, struct td_rule *rule)
{
    td_slice text = td_json_slice(value);
    rule->ignores_case = json_is_true(value) || td_slice_equal_fold(text, TD_S("true"));
    if (rule->ignores_case || json_is_false(value) || td_slice_equal_fold(text, TD_S("false")))
        return true;
    return td_fail(parser->error, TD_INVALID, "\"ignore-case\" must be true or false");
}

/* Refuses a method that is only a slip of the pen away from one that a request can have. */
static bool check_method(struct parser *parser, const struct td_rule *rule)
{
    if (rule->operation != EQUAL || !td_slice_equal(rule->variable.name, TD_S("request.method")))
        return true;
    if (!td_is_token(rule->literal))
        return td_fail(parser->error, TD_INVALID, "\"%.*s\" cannot be a method", TD_SLICE_ARGS(rule->literal));
    for (unsigned method = TD_INVITE; method < TD_METHOD_COUNT && !rule->ignores_case; method++) {
        td_slice name = td_method_name((enum td_method)method);
        if (td_slice_equal_fold(name, rule->literal) && !td_slice_equal(name, rule->literal))
            return td_fail_unknown(parser->error, "method", rule->literal, (const char *const[]){name.data, NULL});
    }
    return true;
}

static bool parse_comparison(struct parser *parser, const json_t *operand, struct td_rule *rule)
{
    static const char *const options[] = {"ignore-case", NULL};
    const char *key, *operation = operation_names[rule->operation];
    json_t *value;
    json_object_foreach ((json_t *)operand, key, value) {
        bool is_read;
        if (strcmp(key, options[0]) == 0)
            is_read = parse_ignore_case(parser, value, rule);
        else if (rule->text.length == 0)
            is_read = parse_condition(parser, td_slice_of(key), value, rule);
        else if (strchr(key, '.'))
            is_read =
                td_fail(parser->error, TD_INVALID, "\"%s\" takes one variable; join several with \"and\"", operation);
        else
            is_read = td_fail_unknown(parser->error, "option", td_slice_of(key), options);
        if (!is_read)
            return blame(parser, value);
    }
    if (rule->text.length > 0)
        return check_method(parser, rule);
    return td_fail(parser->error, TD_INVALID,
                   "\"%s\" takes a variable and a value, as in {\"request.uri.host\": \"example.com\"}", operation);
}

static bool parse_rule(struct parser *parser, const json_t *json, struct td_rule *rule);
static bool parse_operation(struct parser *parser, const char *name, const json_t *operand, struct td_rule *rule);

static bool allocate_operands(struct parser *parser, size_t count, struct td_rule *rule)
{
    parser->size += count;
    if (parser->size >= TD_RULE_SIZE_LIMIT)
        return td_fail(parser->error, TD_TOO_LARGE, "a rule may have at most %d conditions", TD_RULE_SIZE_LIMIT);
    rule->operands = calloc(count, sizeof *rule->operands);
    return rule->operands || td_fail_memory(parser->error);
}

static bool parse_operands(struct parser *parser, const json_t *operands, struct td_rule *rule)
{
    size_t count = json_array_size(operands) + json_object_size(operands);
    if (count == 0)
        return td_fail(parser->error, TD_INVALID, "\"%s\" takes a list or an object of at least one rule",
                       operation_names[rule->operation]);
    if (!allocate_operands(parser, count, rule))
        return false;
    for (size_t i = 0; i < json_array_size(operands); i++)
        if (!parse_rule(parser, json_array_get(operands, i), &rule->operands[rule->operand_count++]))
            return false;
    const char *name;
    json_t *operand;
    json_object_foreach ((json_t *)operands, name, operand) {
        if (!parse_operation(parser, name, operand, &rule->operands[rule->operand_count++]))
            return false;
    }
    return true;
}

static bool parse_operand(struct parser *parser, const json_t *operand, struct td_rule *rule)
{
    switch (rule->operation) {
    case EXISTS:
        if (!json_is_string(operand))
            return td_fail(parser->error, TD_INVALID, "\"exists\" takes the name of a variable, not %s",
                           td_json_type_name(operand));
        return parse_condition(parser, td_json_slice(operand), NULL, rule);
    case AND:
    case OR:
        return parse_operands(parser, operand, rule);
    case NOT:
        return allocate_operands(parser, 1, rule) &&
               parse_rule(parser, operand, &rule->operands[rule->operand_count++]);
    default:
        return parse_comparison(parser, operand, rule);
    }
}

static bool parse_operation(struct parser *parser, const char *name, const json_t *operand, struct td_rule *rule)
{
    size_t operation = 0;
    while (operation_names[operation] && strcmp(operation_names[operation], name) != 0)
        operation++;
    rule->operation = (enum operation)operation;

    bool is_read;
    parser->depth++;
    if (!operation_names[operation])
        is_read = td_fail_unknown(parser->error, "operator", td_slice_of(name), operation_names);
    else if (parser->depth > TD_RULE_DEPTH_LIMIT)
        is_read = td_fail(parser->error, TD_TOO_LARGE, "a rule may be nested at most %d deep", TD_RULE_DEPTH_LIMIT);
    else
        is_read = parse_operand(parser, operand, rule);
    parser->depth--;
    return is_read || blame(parser, operand);
}

static bool parse_rule(struct parser *parser, const json_t *json, struct td_rule *rule)
{
    void *member = json_object_iter((json_t *)json);
    if (json_object_size(json) > 1)
        td_fail(parser->error, TD_INVALID, "a rule has one operator; join several with \"and\" or \"or\"");
    else if (!member)
        td_fail(parser->error, TD_INVALID,
                "a rule is an object with an operator, as in {\"equal\": {\"request.method\": \"INVITE\"}}");
    else if (parse_operation(parser, json_object_iter_key(member), json_object_iter_value(member), rule))
        return true;
    return blame(parser, json);
}

struct td_rule *td_rule_parse(const json_t *json, const json_t **culprit, struct td_error *error)
{
    return td_rule_parse_with(json, NULL, culprit, error);
}

struct td_rule *td_rule_parse_with(const json_t *json, const struct td_vocabulary *vocabulary, const json_t **culprit,
                                   struct td_error *error)
{
    struct parser parser = {.vocabulary = vocabulary, .error = error};
    struct td_rule *rule = calloc(1, sizeof *rule);
    if (rule ? parse_rule(&parser, json, rule) : td_fail_memory(error))
        return rule;
    if (culprit)
        *culprit = parser.culprit ? parser.culprit : json;
    td_rule_free(rule);
    return NULL;
}

struct td_rule *td_rule_parse_text(td_slice json, struct td_error *error)
{
    struct td_json_file file;
    struct td_rule *rule = NULL;
    if (td_json_read(&file, NULL, json, error)) {
        rule = td_rule_parse(file.root, NULL, error);
        td_json_free(&file);
    } else if (error) {
        error->line = 0; /* the text is no file, and the caller knows where it stands */
    }
    return rule;
}

static void clear(struct td_rule *rule)
{
    for (size_t i = 0; i < rule->operand_count; i++)
        clear(&rule->operands[i]);
    free(rule->operands);
    td_buffer_free(&rule->text);
}

void td_rule_free(struct td_rule *rule)
{
    if (rule)
        clear(rule);
    free(rule);
}

static bool contains(td_slice text, td_slice part, bool ignores_case)
{
    if (!ignores_case)
        return memmem(text.data, text.length, part.data, part.length) != NULL;
    for (size_t at = 0; at + part.length <= text.length; at++)
        if (td_slice_equal_fold((td_slice){text.data + at, part.length}, part))
            return true;
    return false;
}

static td_slice without_root_dot(td_slice name)
{
    return (td_slice){name.data, name.length - (name.length > 0 && name.data[name.length - 1] == '.')};
}

static bool is_subdomain(td_slice name, td_slice domain)
{
    struct td_address address;
    if (td_host_equal(name, domain))
        return true;
    return name.length > domain.length && name.data[name.length - domain.length - 1] == '.' &&
           td_slice_ends_with_fold(name, domain) && !td_address_parse(name, 0, &address);
}

static bool compare(const struct td_rule *rule, td_slice value)
{
    enum td_variable_part part = rule->variable.part;
    /* Hosts and schemes have no case (RFC 3261 §19.1.4), so a caller cannot get round a rule by changing theirs. */
    bool ignores_case = rule->ignores_case || part == TD_PART_HOST || part == TD_PART_SCHEME;
    switch (rule->operation) {
    case EQUAL:
        if (part == TD_PART_HOST)
            return td_host_equal(without_root_dot(value), without_root_dot(rule->literal));
        return ignores_case ? td_slice_equal_fold(value, rule->literal) : td_slice_equal(value, rule->literal);
    case CONTAINS:
        return contains(value, rule->literal, ignores_case);
    case SUBDOMAIN_OF:
        if (part == TD_PART_TEL)
            return td_slice_starts_with_fold(value, rule->literal);
        return is_subdomain(without_root_dot(value), without_root_dot(rule->literal));
    default:
        return true;
    }
}

static bool condition_holds(const struct td_rule *rule, const struct td_rule_subject *subject)
{
    char memory[512];
    struct td_buffer space = TD_BUFFER_ON(memory);
    td_slice value = td_variable_value(&rule->variable, subject, &space);
    bool holds = value.data && compare(rule, value);
    td_buffer_free(&space);
    return holds;
}

bool td_rule_holds(const struct td_rule *rule, const struct td_rule_subject *subject)
{
    if (!rule)
        return true;
    if (rule->operand_count == 0)
        return condition_holds(rule, subject);
    if (rule->operation == NOT)
        return !td_rule_holds(rule->operands, subject);
    bool decisive = rule->operation == OR;
    for (size_t i = 0; i < rule->operand_count; i++)
        if (td_rule_holds(&rule->operands[i], subject) == decisive)
            return decisive;
    return !decisive;
}

static bool operands_equal(const struct td_rule *left, const struct td_rule *right)
{
    bool is_paired[TD_RULE_SIZE_LIMIT] = {0};
    for (size_t i = 0; i < left->operand_count; i++) {
        size_t twin = 0;
        while (twin < right->operand_count &&
               (is_paired[twin] || !td_rule_equal(&left->operands[i], &right->operands[twin])))
            twin++;
        if (twin == right->operand_count)
            return false;
        is_paired[twin] = true;
    }
    return true;
}

bool td_rule_equal(const struct td_rule *left, const struct td_rule *right)
{
    if (!left || !right)
        return left == right;
    if (left->operation != right->operation || left->operand_count != right->operand_count)
        return false;
    if (left->operand_count > 0)
        return operands_equal(left, right);
    return left->ignores_case == right->ignores_case && td_slice_equal(left->variable.name, right->variable.name) &&
           (left->ignores_case ? td_slice_equal_fold : td_slice_equal)(left->literal, right->literal);
}

static json_t *operand_to_json(const struct td_rule *rule)
{
    td_slice name = rule->variable.name;
    if (rule->operation == NOT)
        return td_rule_to_json(rule->operands);
    if (rule->operation == EXISTS)
        return json_stringn(name.data, name.length);
    if (rule->operand_count == 0)
        return json_pack(rule->ignores_case ? "{s%:s%,s:b}" : "{s%:s%}", name.data, name.length, rule->literal.data,
                         rule->literal.length, "ignore-case", 1);
    json_t *list = json_array();
    for (size_t i = 0; i < rule->operand_count; i++) {
        if (json_array_append_new(list, td_rule_to_json(&rule->operands[i])) != 0) {
            json_decref(list);
            return NULL;
        }
    }
    return list;
}

json_t *td_rule_to_json(const struct td_rule *rule)
{
    return json_pack("{s:o}", operation_names[rule->operation], operand_to_json(rule));
}
