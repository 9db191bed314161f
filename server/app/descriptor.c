#include "app/descriptor.h"

#include <stdlib.h>

struct td_descriptor *td_descriptor_read(enum td_descriptor_format format, const char *file, td_slice bytes,
                                         struct td_error *error)
{
    struct td_descriptor *descriptor = calloc(1, sizeof *descriptor);
    if (!descriptor) {
        td_fail_memory(error);
        return NULL;
    }
    descriptor->file = file;
    descriptor->is_sip_xml = format == TD_FORMAT_SIP_XML;
    descriptor->api = 1;
    descriptor->session_timeout = TD_DEFAULT_SESSION_TIMEOUT;
    descriptor->memory_limit = TD_DEFAULT_MEMORY_LIMIT;
    descriptor->run_time_limit = TD_DEFAULT_RUN_TIME_LIMIT;
    descriptor->params = json_object();
    descriptor->warnings = json_array();

    if (!descriptor->params || !descriptor->warnings)
        td_fail_memory(error);
    else if (bytes.length > TD_DESCRIPTOR_SIZE_LIMIT)
        td_fail(error, TD_TOO_LARGE, "the file is larger than the limit of %d bytes", TD_DESCRIPTOR_SIZE_LIMIT);
    else if ((descriptor->is_sip_xml ? td_sip_xml_read : td_app_json_read)(descriptor, bytes, error))
        return descriptor;
    td_error_locate(error, file, 0);
    td_descriptor_free(descriptor);
    return NULL;
}

static void fail_missing(const struct td_bundle *bundle, struct td_error *error)
{
    for (size_t i = 0; i < bundle->count; i++) {
        td_slice path = td_slice_of(bundle->files[i].path);
        if (td_slice_ends_with_fold(path, TD_S(TD_APP_JSON)) || td_slice_ends_with_fold(path, TD_S("sip.xml"))) {
            td_fail_at(error, TD_APP_JSON, 0, "the app has neither %s nor %s at its top, though it has %s", TD_APP_JSON,
                       TD_SIP_XML, path.data);
            return;
        }
    }
    td_fail_at(error, TD_APP_JSON, 0, "the app has neither %s nor %s", TD_APP_JSON, TD_SIP_XML);
}

static struct td_descriptor *read_either(const struct td_bundle *bundle, struct td_error *error)
{
    const struct td_file *json = td_bundle_find(bundle, TD_APP_JSON);
    const struct td_file *xml = td_bundle_find(bundle, TD_SIP_XML);
    if (!json && !xml) {
        fail_missing(bundle, error);
        return NULL;
    }
    if (!json)
        return td_descriptor_read(TD_FORMAT_SIP_XML, TD_SIP_XML, xml->bytes, error);
    struct td_descriptor *descriptor = td_descriptor_read(TD_FORMAT_APP_JSON, TD_APP_JSON, json->bytes, error);
    if (descriptor && xml)
        td_warn(descriptor->warnings, TD_SIP_XML, 0, "this file is not read, since the app has an %s", TD_APP_JSON);
    return descriptor;
}

static const struct td_file *find_named_contract(const struct td_descriptor *descriptor, const struct td_bundle *bundle,
                                                 struct td_error *error)
{
    struct td_buffer path = {0};
    const struct td_file *file = NULL;
    if (td_path_normalize(td_slice_of(descriptor->contract_file), &path, error) &&
        !(file = td_bundle_find(bundle, td_buffer_text(&path))))
        td_fail(error, TD_INVALID, "the app has no file \"%s\" for its contract", descriptor->contract_file);
    td_buffer_free(&path);
    if (!file)
        td_error_locate(error, descriptor->file, descriptor->contract_line);
    return file;
}

static bool read_contract_file(struct td_descriptor *descriptor, const struct td_bundle *bundle, struct td_error *error)
{
    const struct td_file *usual = td_bundle_find(bundle, TD_CONTRACT_XML);
    usual = usual ? usual : td_bundle_find(bundle, "WEB-INF/" TD_CONTRACT_XML);
    const struct td_file *file = descriptor->contract || descriptor->shuns_contract ? NULL : usual;
    if (descriptor->contract_file && !(file = find_named_contract(descriptor, bundle, error)))
        return false;
    if (usual && usual != file)
        td_warn(descriptor->warnings, usual->path, 0, "this file is not read, since %s says otherwise", TD_APP_JSON);
    if (file) {
        descriptor->contract = td_contract_read(file->path, file->bytes, error);
        return descriptor->contract && td_contract_check(descriptor->contract, descriptor->warnings, error);
    }
    return !descriptor->contract_line ||
           td_fail_at(error, descriptor->file, descriptor->contract_line,
                      "\"concurrency\": \"contract\" needs a \"contract\", or a file %s", TD_CONTRACT_XML);
}

struct td_descriptor *td_descriptor_find(const struct td_bundle *bundle, struct td_error *error)
{
    struct td_descriptor *descriptor = read_either(bundle, error);
    if (descriptor && read_contract_file(descriptor, bundle, error) &&
        (!descriptor->contract || td_contract_check_sources(descriptor->contract, bundle, error)))
        return descriptor;
    td_descriptor_free(descriptor);
    return NULL;
}

void td_descriptor_free(struct td_descriptor *descriptor)
{
    if (!descriptor)
        return;
    for (size_t i = 0; i < descriptor->mapping_count; i++)
        td_rule_free(descriptor->mappings[i].rule);
    td_rule_free(descriptor->match);
    td_contract_free(descriptor->contract);
    json_decref(descriptor->params);
    json_decref(descriptor->warnings);
    td_arena_free(&descriptor->arena);
    free(descriptor);
}

static bool is_alphanumeric(char letter)
{
    return (td_lower(letter) >= 'a' && td_lower(letter) <= 'z') || (letter >= '0' && letter <= '9');
}

/* A name stands in URLs, in the store's keys and in router files, and needs escaping in none. */
bool td_check_app_name(td_slice name, struct td_error *error)
{
    bool is_valid = name.length && name.length <= TD_APP_NAME_LIMIT && is_alphanumeric(name.data[0]);
    for (size_t i = 1; is_valid && i < name.length; i++)
        is_valid = is_alphanumeric(name.data[i]) || name.data[i] == '.' || name.data[i] == '-' || name.data[i] == '_';
    return is_valid ||
           td_fail(error, TD_INVALID,
                   "\"%.*s\" cannot name an app: a name has up to %d letters, digits, dots, hyphens and underscores, "
                   "and begins with a letter or digit",
                   (int)(name.length < 200 ? name.length : 200), name.data ? name.data : "", TD_APP_NAME_LIMIT);
}

bool td_check_method(const char *method, const char *file, unsigned line, json_t *warnings, struct td_error *error)
{
    static const char *const known[] = {"ACK",     "BYE",      "CANCEL",    "INFO",   "INVITE",
                                        "MESSAGE", "NOTIFY",   "OPTIONS",   "PRACK",  "PUBLISH",
                                        "REFER",   "REGISTER", "SUBSCRIBE", "UPDATE", NULL};
    for (const char *const *name = known; *name; name++) {
        if (strcmp(method, *name) == 0)
            return true;
        /* RFC 3261 §7.1: methods are case-sensitive, so this one would never match. */
        if (td_slice_equal_fold(td_slice_of(method), td_slice_of(*name)))
            return td_fail_unknown(error, "method", td_slice_of(method), known) || td_error_locate(error, file, line);
    }
    if (!td_is_token(td_slice_of(method)))
        return td_fail_at(error, file, line, "\"%s\" is not a SIP method", method);
    struct td_error hint;
    td_fail_unknown(&hint, "method", td_slice_of(method), known);
    td_warn(warnings, file, line, "%s It is taken for an extension", hint.message);
    return true;
}

const struct td_module *td_descriptor_module(const struct td_descriptor *descriptor, const char *name)
{
    for (size_t i = 0; i < descriptor->module_count; i++)
        if (descriptor->modules[i].name && strcmp(descriptor->modules[i].name, name) == 0)
            return &descriptor->modules[i];
    return NULL;
}

bool td_fail_unknown_module(const struct td_descriptor *descriptor, const char *name, struct td_error *error)
{
    const char *names[TD_MODULE_LIMIT + 1] = {0};
    for (size_t i = 0, count = 0; i < descriptor->module_count; i++)
        if (descriptor->modules[i].name)
            names[count++] = descriptor->modules[i].name;
    return td_fail_unknown(error, descriptor->is_sip_xml ? "servlet" : "module", td_slice_of(name), names);
}

bool td_descriptor_add_module(struct td_descriptor *descriptor, struct td_module module, struct td_error *error)
{
    if (descriptor->module_count == TD_MODULE_LIMIT)
        return td_fail_at(error, NULL, module.line, "more than the limit of %d modules", TD_MODULE_LIMIT);
    const struct td_module *namesake = module.name ? td_descriptor_module(descriptor, module.name) : NULL;
    if (namesake)
        return td_fail_at(error, NULL, module.line, "\"%s\" is declared on line %u too", module.name, namesake->line);
    size_t place = descriptor->module_count++;
    for (; place && descriptor->modules[place - 1].rank > module.rank; place--)
        descriptor->modules[place] = descriptor->modules[place - 1];
    descriptor->modules[place] = module;
    return true;
}

bool td_descriptor_add_mapping(struct td_descriptor *descriptor, struct td_mapping mapping, struct td_error *error)
{
    if (descriptor->mapping_count == TD_MAPPING_LIMIT) {
        td_rule_free(mapping.rule);
        return td_fail_at(error, NULL, mapping.line, "more than the limit of %d mappings", TD_MAPPING_LIMIT);
    }
    descriptor->mappings[descriptor->mapping_count++] = mapping;
    return true;
}

bool td_descriptor_add_constraint(struct td_descriptor *descriptor, struct td_constraint constraint,
                                  struct td_error *error)
{
    if (descriptor->constraint_count == TD_CONSTRAINT_LIMIT)
        return td_fail(error, TD_INVALID, "more than the limit of %d constraints", TD_CONSTRAINT_LIMIT);
    descriptor->constraints[descriptor->constraint_count++] = constraint;
    return true;
}

static json_t *describe_modules(const struct td_descriptor *descriptor)
{
    json_t *list = json_array();
    for (size_t i = 0; i < descriptor->module_count; i++) {
        const struct td_module *module = &descriptor->modules[i];
        list = td_report_append(list, json_pack("{s:s?, s:s}", "name", module->name, "source", module->source));
    }
    return list;
}

static json_t *describe_mappings(const struct td_descriptor *descriptor)
{
    json_t *list = json_array();
    for (size_t i = 0; i < descriptor->mapping_count; i++) {
        const struct td_mapping *mapping = &descriptor->mappings[i];
        list = td_report_append(
            list, json_pack("{s:s, s:o}", "module", mapping->module, "match", td_rule_to_json(mapping->rule)));
    }
    return list;
}

static json_t *list_if_given(const char *const *names)
{
    return names ? td_report_list(names) : NULL;
}

static json_t *describe_constraint(const struct td_constraint *constraint)
{
    static const char *const challenges[] = {[TD_CHALLENGE_AS_UAS] = "uas", [TD_CHALLENGE_AS_PROXY] = "proxy"};
    return json_pack("{s:o*, s:o*, s:o*, s:s*, s:b, s:b}", "methods", list_if_given(constraint->methods), "modules",
                     list_if_given(constraint->modules), "roles", list_if_given(constraint->roles), "challenge",
                     constraint->roles ? challenges[constraint->challenge] : NULL, "secure",
                     constraint->needs_secure_transport, "identity", constraint->needs_identity);
}

static json_t *describe_security(const struct td_descriptor *descriptor)
{
    json_t *list = json_array();
    for (size_t i = 0; i < descriptor->constraint_count; i++)
        list = td_report_append(list, describe_constraint(&descriptor->constraints[i]));
    return list;
}

static json_t *describe_concurrency(const struct td_descriptor *descriptor)
{
    json_t *contract =
        descriptor->contract ? td_contract_describe(descriptor->contract) : td_report_text(descriptor->contract_file);
    return json_pack("{s:s, s:o, s:s?}", "concurrency",
                     descriptor->contract || descriptor->contract_line ? "contract" : "app-session", "contract",
                     contract, "negotiator", descriptor->negotiator);
}

json_t *td_descriptor_describe(const struct td_descriptor *descriptor)
{
    json_t *about =
        json_pack("{s:s?, s:s?, s:s?, s:i, s:O}", "name", descriptor->name, "version", descriptor->version,
                  "description", descriptor->description, "api", (int)descriptor->api, "params", descriptor->params);
    json_t *routing = json_pack(
        "{s:o, s:i, s:s?, s:o, s:o}", "match", descriptor->match ? td_rule_to_json(descriptor->match) : json_null(),
        "priority", descriptor->priority, "main_module", descriptor->has_only_mappings ? NULL : descriptor->main_module,
        "modules", describe_modules(descriptor), "mappings", describe_mappings(descriptor));
    json_t *running =
        json_pack("{s:b, s:i, s:i, s:s, s:{s:I, s:f}, s:o}", "durable", descriptor->is_durable, "session_timeout",
                  (int)descriptor->session_timeout, "proxy_timeout", (int)descriptor->proxy_timeout, "upgrade",
                  descriptor->adopts ? "adopt" : "drain", "limits", "memory", (json_int_t)descriptor->memory_limit,
                  "run_time", descriptor->run_time_limit / 1000.0, "security", describe_security(descriptor));
    return td_report_merge(td_report_merge(about, routing), td_report_merge(running, describe_concurrency(descriptor)));
}
