#include "app/sip_xml_pattern.h"

#include "app/report.h"

static json_t *translate(const struct td_xml *condition, td_variable_namer *namer, struct td_error *error);

static json_t *fail_shape(const struct td_xml *element, const char *content, struct td_error *error)
{
    td_fail_at(error, NULL, element->line, "<%s> must hold %s", element->name, content);
    return NULL;
}

static size_t count_children(const struct td_xml *element)
{
    size_t count = 0;
    for (const struct td_xml *child = element->children; child; child = child->next)
        count++;
    return count;
}

static json_t *translate_only_child(const struct td_xml *element, td_variable_namer *namer, struct td_error *error)
{
    return count_children(element) == 1 ? translate(element->children, namer, error)
                                        : fail_shape(element, "one condition", error);
}

static json_t *translate_children(const struct td_xml *element, td_variable_namer *namer, struct td_error *error)
{
    if (!element->children)
        return fail_shape(element, "at least one condition", error);
    json_t *list = td_report_or_fail(json_array(), error);
    for (const struct td_xml *child = element->children; child && list; child = child->next) {
        json_t *item = translate(child, namer, error);
        list = td_report_append(list, item);
        if (item && !list)
            td_fail_memory(error);
    }
    return list;
}

/* The schema has the attribute on the operator, but files in the field have it on <var> too. */
static bool read_ignore_case(const struct td_xml *element, bool *ignores_case, struct td_error *error)
{
    static const char *const words[] = {"true", "false", NULL};
    td_slice word = td_slice_of(td_xml_attribute(element, "ignore-case"));
    if (td_slice_equal_fold(word, TD_S("true")) || td_slice_equal(word, TD_S("1")))
        *ignores_case = true;
    else if (word.data && !td_slice_equal_fold(word, TD_S("false")) && !td_slice_equal(word, TD_S("0")))
        return td_fail_unknown(error, "ignore-case", word, words) || td_error_locate(error, NULL, element->line);
    return true;
}

static json_t *translate_operands(const struct td_xml *condition, td_variable_namer *namer, struct td_error *error)
{
    const struct td_xml *variable = td_xml_child(condition, "var");
    const struct td_xml *value = td_xml_child(condition, "value");
    bool is_unary = td_xml_is(condition, "exists");
    if (!variable || (!is_unary && !value) || count_children(condition) != (is_unary ? 1 : 2))
        return fail_shape(condition, is_unary ? "one <var>" : "one <var> and one <value>", error);
    struct td_buffer name = {0};
    bool ignores_case = false;
    json_t *json = NULL;
    if (!namer(variable->text, &name, error)) {
        td_error_locate(error, NULL, variable->line);
    } else if (is_unary) {
        json = td_report_or_fail(json_string(td_buffer_text(&name)), error);
    } else if (read_ignore_case(condition, &ignores_case, error) && read_ignore_case(variable, &ignores_case, error)) {
        json_t *flag = ignores_case && !td_xml_is(condition, "subdomain-of") ? json_true() : NULL;
        json =
            td_report_or_fail(json_pack("{s:s, s:o*}", td_buffer_text(&name), value->text, "ignore-case", flag), error);
    }
    td_buffer_free(&name);
    return json;
}

static json_t *translate(const struct td_xml *condition, td_variable_namer *namer, struct td_error *error)
{
    static const char *const operators[] = {"and", "or", "not", "equal", "contains", "exists", "subdomain-of", NULL};
    const char *const *known = operators;
    while (*known && !td_xml_is(condition, *known))
        known++;
    if (!*known) {
        td_fail_unknown(error, "condition", td_slice_of(condition->name), operators);
        td_error_locate(error, NULL, condition->line);
        return NULL;
    }
    json_t *operands;
    if (td_xml_is(condition, "and") || td_xml_is(condition, "or"))
        operands = translate_children(condition, namer, error);
    else if (td_xml_is(condition, "not"))
        operands = translate_only_child(condition, namer, error);
    else
        operands = translate_operands(condition, namer, error);
    return operands ? td_report_or_fail(json_pack("{s:o}", condition->name, operands), error) : NULL;
}

json_t *td_pattern_translate(const struct td_xml *pattern, td_variable_namer *namer, struct td_error *error)
{
    return translate_only_child(pattern, namer, error);
}

static bool name_as_written(const char *written, struct td_buffer *name, struct td_error *error)
{
    td_buffer_add(name, td_slice_of(written));
    return name->failed ? td_fail_memory(error)
                        : td_variable_parse(td_slice_of(written), &(struct td_variable){0}, error);
}

struct td_rule *td_pattern_read(const struct td_xml *pattern, struct td_error *error)
{
    json_t *json = td_pattern_translate(pattern, name_as_written, error);
    struct td_rule *rule = json ? td_rule_parse(json, NULL, error) : NULL;
    json_decref(json);
    if (!rule)
        td_error_locate(error, NULL, pattern->line);
    return rule;
}
