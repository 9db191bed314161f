/* Reads the deployment descriptor of SIP Servlets 1.0 to 2.0 (JSR 116, 289 and 359) into a descriptor. A servlet is a
 * module. Elements may come in any order, so what refers to servlets is resolved at the end. */
#include "app/sip_xml.h"

#include "app/sip_xml_pattern.h"

#include <limits.h>
#include <stdlib.h>

/* What has no meaning without a Java EE container, wherever it stands. */
static const char *const java_only[] = {"absolute-ordering",
                                        "administered-object",
                                        "async-supported",
                                        "connection-factory",
                                        "data-source",
                                        "ejb-local-ref",
                                        "ejb-ref",
                                        "env-entry",
                                        "jms-connection-factory",
                                        "jms-destination",
                                        "jsp-file",
                                        "locale-encoding-mapping-list",
                                        "mail-session",
                                        "message-destination",
                                        "message-destination-ref",
                                        "module-name",
                                        "multipart-config",
                                        "persistence-context-ref",
                                        "persistence-unit-ref",
                                        "post-construct",
                                        "pre-destroy",
                                        "resource-env-ref",
                                        "resource-ref",
                                        "run-as",
                                        "security-role-ref",
                                        "service-ref",
                                        NULL};

static bool is_one_of(const struct td_xml *element, const char *const *names)
{
    while (*names && !td_xml_is(element, *names))
        names++;
    return *names != NULL;
}

bool td_sip_xml_check(struct td_sip_xml *reader, const struct td_xml *element, const char *const *known)
{
    const char *const *repeatable =
        TD_NAMES("context-param", "init-param", "listener", "servlet", "servlet-mapping", "security-constraint",
                 "security-role", "resource-collection", "sip-method", "role-name", "distributable");
    for (const struct td_xml *child = element->children; child; child = child->next) {
        if (is_one_of(child, TD_NAMES("description", "display-name", "icon")))
            continue;
        if (is_one_of(child, java_only)) {
            if (json_object_set_new(reader->java_only, child->name, json_true()) != 0)
                return td_fail_memory(reader->error);
            continue;
        }
        if (!is_one_of(child, known))
            return td_fail_unknown(reader->error, "element", td_slice_of(child->name), known) ||
                   td_error_locate(reader->error, NULL, child->line);
        if (is_one_of(child, repeatable) || td_xml_is(element, "resource-collection"))
            continue;
        const struct td_xml *first = td_xml_child(element, child->name);
        if (first != child)
            return td_fail_at(reader->error, NULL, child->line, "<%s> is given on line %u too", child->name,
                              first->line);
    }
    return true;
}

/* The text of a child that must be there. */
static const char *require(struct td_sip_xml *reader, const struct td_xml *element, const char *name)
{
    const struct td_xml *child = td_xml_child(element, name);
    if (child && *child->text)
        return child->text;
    td_fail_at(reader->error, NULL, (child ? child : element)->line, "<%s> needs a <%s> that is not empty",
               element->name, name);
    return NULL;
}

static bool read_integer(struct td_sip_xml *reader, const struct td_xml *element, long most, long *number)
{
    char *end;
    *number = strtol(element->text, &end, 10);
    if (*end || end == element->text || *number > most)
        return td_fail_at(reader->error, NULL, element->line, "<%s> must be a whole number up to %ld, not \"%s\"",
                          element->name, most, element->text);
    return true;
}

/* A servlet's own parameters are named "servlet.name", so that the operator sets them like any other. */
static bool read_param(struct td_sip_xml *reader, const struct td_xml *element, const char *servlet)
{
    if (!td_sip_xml_check(reader, element, TD_NAMES("param-name", "param-value")))
        return false;
    const char *name = require(reader, element, "param-name");
    if (!name)
        return false;
    const struct td_xml *value = td_xml_child(element, "param-value");
    struct td_buffer buffer = {0};
    td_buffer_printf(&buffer, "%s%s%s", servlet ? servlet : "", servlet ? "." : "", name);
    const char *key = td_buffer_text(&buffer);
    bool was_read = true;
    if (json_object_get(reader->descriptor->params, key))
        was_read = td_fail_at(reader->error, NULL, element->line, "the parameter \"%s\" is given twice", key);
    else if (buffer.failed ||
             json_object_set_new(reader->descriptor->params, key, json_string(value ? value->text : "")))
        was_read = td_fail_memory(reader->error);
    td_buffer_free(&buffer);
    return was_read;
}

static bool read_context_param(struct td_sip_xml *reader, const struct td_xml *element)
{
    return read_param(reader, element, NULL);
}

static bool read_servlet(struct td_sip_xml *reader, const struct td_xml *element)
{
    if (!td_sip_xml_check(reader, element, TD_NAMES("servlet-name", "servlet-class", "init-param", "load-on-startup")))
        return false;
    struct td_module module = {.name = require(reader, element, "servlet-name"), .rank = LONG_MAX};
    module.source = module.name ? require(reader, element, "servlet-class") : NULL;
    if (!module.source)
        return false;
    module.line = td_xml_child(element, "servlet-class")->line;
    const struct td_xml *order = td_xml_child(element, "load-on-startup");
    if (order && *order->text && !read_integer(reader, order, INT_MAX, &module.rank))
        return false;
    if (module.rank < 0)
        module.rank = LONG_MAX;
    for (const struct td_xml *child = element->children; child; child = child->next)
        if (td_xml_is(child, "init-param") && !read_param(reader, child, module.name))
            return false;
    if (!reader->descriptor->main_module)
        reader->descriptor->main_module = module.name;
    return td_descriptor_add_module(reader->descriptor, module, reader->error);
}

static bool read_listener(struct td_sip_xml *reader, const struct td_xml *element)
{
    if (!td_sip_xml_check(reader, element, TD_NAMES("listener-class")))
        return false;
    struct td_module module = {.source = require(reader, element, "listener-class"), .line = element->line, .rank = -1};
    return module.source && td_descriptor_add_module(reader->descriptor, module, reader->error);
}

static bool read_mapping(struct td_sip_xml *reader, const struct td_xml *element)
{
    if (!td_sip_xml_check(reader, element, TD_NAMES("servlet-name", "pattern")))
        return false;
    struct td_mapping mapping = {.module = require(reader, element, "servlet-name"), .line = element->line};
    if (!mapping.module)
        return false;
    const struct td_xml *pattern = td_xml_child(element, "pattern");
    if (!pattern)
        return td_fail_at(reader->error, NULL, element->line, "<servlet-mapping> needs a <pattern>");
    mapping.rule = td_pattern_read(pattern, reader->error);
    return mapping.rule && td_descriptor_add_mapping(reader->descriptor, mapping, reader->error);
}

static bool read_main_servlet(struct td_sip_xml *reader, const struct td_xml *element)
{
    if (reader->main_servlet)
        return td_fail_at(reader->error, NULL, element->line, "<main-servlet> is given on line %u too",
                          reader->main_servlet->line);
    reader->main_servlet = element;
    return true;
}

static bool read_selection(struct td_sip_xml *reader, const struct td_xml *element)
{
    if (!td_sip_xml_check(reader, element, TD_NAMES("main-servlet", "servlet-mapping")))
        return false;
    for (const struct td_xml *child = element->children; child; child = child->next)
        if ((td_xml_is(child, "main-servlet") && !read_main_servlet(reader, child)) ||
            (td_xml_is(child, "servlet-mapping") && !read_mapping(reader, child)))
            return false;
    return true;
}

/* Zero or less is "never". */
static bool read_timeout(struct td_sip_xml *reader, const struct td_xml *element, long unit, uint32_t *seconds)
{
    long count;
    if (!element)
        return true;
    if (!read_integer(reader, element, TD_TIMEOUT_LIMIT / unit, &count))
        return false;
    *seconds = count > 0 ? (uint32_t)(count * unit) : 0;
    return true;
}

static bool read_session_config(struct td_sip_xml *reader, const struct td_xml *element)
{
    return td_sip_xml_check(reader, element, TD_NAMES("session-timeout")) &&
           read_timeout(reader, td_xml_child(element, "session-timeout"), 60, &reader->descriptor->session_timeout);
}

/* The first name is that of version 1.0; the second replaced it, and wins. */
static bool read_proxy_config(struct td_sip_xml *reader, const struct td_xml *element)
{
    uint32_t *seconds = &reader->descriptor->proxy_timeout;
    return td_sip_xml_check(reader, element, TD_NAMES("sequential-search-timeout", "proxy-timeout")) &&
           read_timeout(reader, td_xml_child(element, "sequential-search-timeout"), 1, seconds) &&
           read_timeout(reader, td_xml_child(element, "proxy-timeout"), 1, seconds);
}

static bool read_name(struct td_sip_xml *reader, const struct td_xml *element)
{
    reader->descriptor->name = element->text;
    return td_check_app_name(td_slice_of(element->text), reader->error) ||
           td_error_locate(reader->error, NULL, element->line);
}

static bool read_distributable(struct td_sip_xml *reader, const struct td_xml *element)
{
    (void)element;
    reader->descriptor->is_durable = true;
    return true;
}

/* Roles are given to users, and need no declaration. */
static bool read_role(struct td_sip_xml *reader, const struct td_xml *element)
{
    return td_sip_xml_check(reader, element, TD_NAMES("role-name"));
}

/* In the order of reading: servlets come before what names them. */
static const struct {
    const char *name;
    bool (*read)(struct td_sip_xml *reader, const struct td_xml *element);
} sections[] = {
    {"app-name", read_name},
    {"distributable", read_distributable},
    {"context-param", read_context_param},
    {"listener", read_listener},
    {"servlet", read_servlet},
    {"servlet-selection", read_selection},
    {"servlet-mapping", read_mapping},
    {"main-servlet", read_main_servlet},
    {"session-config", read_session_config},
    {"proxy-config", read_proxy_config},
    {"security-constraint", td_sip_xml_read_constraint},
    {"security-role", read_role},
    {"login-config", td_sip_xml_read_login},
};

static bool read_sections(struct td_sip_xml *reader, const struct td_xml *root)
{
    const char *names[TD_COUNT(sections) + 1] = {0};
    for (size_t i = 0; i < TD_COUNT(sections); i++)
        names[i] = sections[i].name;
    if (!td_sip_xml_check(reader, root, names))
        return false;
    for (size_t i = 0; i < TD_COUNT(sections); i++)
        for (const struct td_xml *child = root->children; child; child = child->next)
            if (td_xml_is(child, sections[i].name) && !sections[i].read(reader, child))
                return false;
    return true;
}

static void drop_idle_mappings(struct td_sip_xml *reader)
{
    struct td_descriptor *descriptor = reader->descriptor;
    size_t kept = 0;
    for (size_t i = 0; i < descriptor->mapping_count; i++) {
        struct td_mapping mapping = descriptor->mappings[i];
        if (!reader->main_servlet && td_descriptor_module(descriptor, mapping.module)) {
            descriptor->mappings[kept++] = mapping;
            continue;
        }
        td_warn(descriptor->warnings, descriptor->file, mapping.line, "the mapping to \"%s\" is skipped, since %s",
                mapping.module, reader->main_servlet ? "there is a <main-servlet>" : "no such servlet is declared");
        td_rule_free(mapping.rule);
    }
    descriptor->mapping_count = kept;
}

/* The router then passes the app by for what no servlet takes. */
static bool match_by_mappings(struct td_sip_xml *reader)
{
    struct td_descriptor *descriptor = reader->descriptor;
    json_t *list = json_array();
    for (size_t i = 0; i < descriptor->mapping_count; i++)
        list = td_report_append(list, td_rule_to_json(descriptor->mappings[i].rule));
    json_t *rule = json_pack("{s:o}", "or", list);
    if (!rule)
        return td_fail_memory(reader->error);
    descriptor->match = td_rule_parse(rule, NULL, reader->error);
    json_decref(rule);
    return descriptor->match != NULL;
}

static bool select_servlets(struct td_sip_xml *reader, const struct td_xml *root)
{
    struct td_descriptor *descriptor = reader->descriptor;
    const struct td_xml *chosen = reader->main_servlet;
    if (chosen && !td_descriptor_module(descriptor, chosen->text))
        return td_fail_unknown_module(descriptor, chosen->text, reader->error) ||
               td_error_locate(reader->error, NULL, chosen->line);
    drop_idle_mappings(reader);
    descriptor->has_only_mappings = descriptor->mapping_count > 0;
    if (descriptor->has_only_mappings && !match_by_mappings(reader))
        return td_error_locate(reader->error, NULL, root->line);

    size_t servlet_count = 0;
    for (size_t i = 0; i < descriptor->module_count; i++)
        servlet_count += descriptor->modules[i].name != NULL;
    if (chosen)
        descriptor->main_module = chosen->text;
    else if (servlet_count > 1 && !descriptor->has_only_mappings)
        td_warn(descriptor->warnings, descriptor->file, root->line,
                "there is neither a <main-servlet> nor a mapping, so \"%s\" takes all initial requests",
                descriptor->main_module);
    if (servlet_count)
        return true;
    /* In Java such an app declares its servlets by annotations. */
    descriptor->main_module = TD_MAIN_MODULE;
    return td_descriptor_add_module(descriptor, (struct td_module){TD_MAIN_MODULE, TD_DEFAULT_MAIN, root->line, 0},
                                    reader->error);
}

static void warn_of_java(const struct td_sip_xml *reader)
{
    struct td_buffer list = {0};
    const char *name;
    json_t *value;
    json_object_foreach (reader->java_only, name, value)
        td_buffer_printf(&list, "%s%s", list.length ? ", " : "", name);
    if (list.length)
        td_warn(reader->descriptor->warnings, reader->descriptor->file, 0,
                "these are for Java only, and are skipped: %s", td_buffer_text(&list));
    td_buffer_free(&list);
}

bool td_sip_xml_read(struct td_descriptor *descriptor, td_slice bytes, struct td_error *error)
{
    const struct td_xml *root = td_xml_read(bytes, &descriptor->arena, error);
    if (!root)
        return false;
    if (!td_xml_is(root, "sip-app"))
        return td_fail_at(error, NULL, root->line, "the root element must be <sip-app>, not <%s>", root->name);
    const char *version = td_xml_attribute(root, "version");
    if (version && strcmp(version, "1.0") != 0 && strcmp(version, "1.1") != 0 && strcmp(version, "2.0") != 0)
        return td_fail_at(error, NULL, root->line, "version \"%s\" of sip.xml is not read; 1.0, 1.1 and 2.0 are",
                          version);
    const struct td_xml *description = td_xml_child(root, "description");
    if (!description)
        description = td_xml_child(root, "display-name");
    descriptor->description = description ? description->text : NULL;

    struct td_sip_xml reader = {.descriptor = descriptor, .java_only = json_object(), .error = error};
    bool was_read =
        reader.java_only ? read_sections(&reader, root) && select_servlets(&reader, root) : td_fail_memory(error);
    warn_of_java(&reader);
    json_decref(reader.java_only);
    return was_read;
}
