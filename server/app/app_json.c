/* Reads app.json into a descriptor. */
#include "app/descriptor.h"

#include "sync/negotiator.h"

#include <math.h>

enum { PRIORITY_LIMIT = 1000000, LEAST_MEMORY = 64 << 10, MOST_MEMORY = 1 << 30, MOST_RUN_TIME = 60 };

/* An object of the file. A function that reads one of its keys leaves its result alone if the key is missing. */
struct section {
    struct td_descriptor *descriptor;
    const struct td_json_file *file;
    json_t *object; /* NULL if it is missing */
    struct td_error *error;
};

static unsigned line_of(struct section section, const char *key)
{
    return td_json_key_line(section.file, section.object, key);
}

static bool locate(struct section section, const char *key)
{
    return td_json_locate(section.file, section.object, key, section.error);
}

static bool fail_type(struct section section, const char *key, const char *wanted)
{
    return td_fail_at(section.error, NULL, line_of(section, key), "\"%s\" must be %s, not %s", key, wanted,
                      td_json_type_name(json_object_get(section.object, key)));
}

/* `known` may be NULL, for an object with keys of the author's choice. */
static bool enter(struct section section, const char *key, const char *const *known, struct section *inner)
{
    *inner = section;
    inner->object = json_object_get(section.object, key);
    if (inner->object && !json_is_object(inner->object))
        return fail_type(section, key, "an object");
    return !inner->object || !known || td_json_check_keys(section.file, inner->object, known, section.error);
}

static bool copy_text(struct section section, td_slice text, const char **copy)
{
    *copy = td_arena_copy(&section.descriptor->arena, text);
    return *copy || td_fail_memory(section.error);
}

static bool read_text(struct section section, const char *key, const char **text)
{
    json_t *value = json_object_get(section.object, key);
    if (value && !json_is_string(value))
        return fail_type(section, key, "a string");
    return !value || copy_text(section, td_json_slice(value), text);
}

static bool read_flag(struct section section, const char *key, bool *flag)
{
    json_t *value = json_object_get(section.object, key);
    if (value && !json_is_boolean(value))
        return fail_type(section, key, "true or false");
    if (value)
        *flag = json_is_true(value);
    return true;
}

struct range {
    double least, most;
    const char *unit;
    bool allows_fractions;
};

static bool read_number(struct section section, const char *key, struct range range, double *number)
{
    json_t *value = json_object_get(section.object, key);
    if (!value)
        return true;
    if (!json_is_number(value))
        return fail_type(section, key, "a number");
    *number = json_number_value(value);
    if (*number >= range.least && *number <= range.most && (range.allows_fractions || *number == (double)(long)*number))
        return true;
    return td_fail_at(section.error, NULL, line_of(section, key), "\"%s\" must be a %snumber from %.10g to %.10g%s",
                      key, range.allows_fractions ? "" : "whole ", range.least, range.most, range.unit);
}

/* Gives the index of the word. */
static bool read_choice(struct section section, const char *key, const char *const *words, unsigned *choice)
{
    const char *word = NULL;
    if (!read_text(section, key, &word))
        return false;
    if (!word)
        return true;
    for (*choice = 0; words[*choice]; ++*choice)
        if (strcmp(word, words[*choice]) == 0)
            return true;
    return td_fail_unknown(section.error, key, td_slice_of(word), words) || locate(section, key);
}

static bool read_rule(struct section section, const char *key, struct td_rule **rule)
{
    json_t *value = json_object_get(section.object, key);
    if (!value)
        return true;
    const json_t *culprit = NULL;
    *rule = td_rule_parse(value, &culprit, section.error);
    if (!*rule && culprit && !json_is_boolean(culprit) && !json_is_null(culprit))
        td_error_locate(section.error, NULL, td_json_line(section.file, culprit));
    return *rule || locate(section, key);
}

static bool read_names(struct section section, const char *key, const char *const **result)
{
    json_t *list = json_object_get(section.object, key);
    if (!list)
        return true;
    if (!json_is_array(list))
        return fail_type(section, key, "a list of strings");
    size_t count = json_array_size(list);
    if (count > TD_NAMES_LIMIT)
        return td_fail_at(section.error, NULL, line_of(section, key), "more than the limit of %d %s", TD_NAMES_LIMIT,
                          key);
    const char **names = td_arena_allocate(&section.descriptor->arena, (count + 1) * sizeof *names);
    if (!names)
        return td_fail_memory(section.error);
    *result = names;
    for (size_t i = 0; i < count; i++) {
        td_slice name = td_json_slice(json_array_get(list, i));
        if (!name.length)
            return td_fail_at(section.error, NULL, td_json_element_line(section.file, list, i),
                              "each of \"%s\" must be a string that is not empty", key);
        if (!copy_text(section, name, &names[i]))
            return false;
    }
    return true;
}

static bool read_about(struct section top)
{
    struct td_descriptor *descriptor = top.descriptor;
    double api = descriptor->api;
    struct section params;
    if (!read_text(top, "name", &descriptor->name) || !read_text(top, "version", &descriptor->version) ||
        !read_text(top, "description", &descriptor->description) || !enter(top, "params", NULL, &params) ||
        !read_number(top, "api", (struct range){1, UINT16_MAX, "", false}, &api))
        return false;
    if (descriptor->name && !td_check_app_name(td_slice_of(descriptor->name), top.error))
        return locate(top, "name");
    descriptor->api = (unsigned)api;
    if (descriptor->api > TD_LUA_API_VERSION)
        return td_fail_at(top.error, NULL, line_of(top, "api"),
                          "API version %u is not supported by this version of Tandem, which has %d", descriptor->api,
                          TD_LUA_API_VERSION);
    return !params.object || json_object_update(descriptor->params, params.object) == 0 || td_fail_memory(top.error);
}

static bool read_negotiator(struct section top)
{
    const char **name = &top.descriptor->negotiator;
    return read_text(top, "negotiator", name) &&
           (!*name || td_negotiator_find(td_slice_of(*name), top.error) || locate(top, "negotiator"));
}

/* A contract in a file of its own is read later, from the app's other files. */
static bool read_contract(struct section top)
{
    enum { APP_SESSION, CONTRACT, UNSAID };
    static const char *const models[] = {[APP_SESSION] = "app-session", [CONTRACT] = "contract", NULL};
    struct td_descriptor *descriptor = top.descriptor;
    json_t *contract = json_object_get(top.object, "contract");
    unsigned model = UNSAID;
    if (!read_choice(top, "concurrency", models, &model))
        return false;
    if (contract && model == APP_SESSION)
        return td_fail_at(top.error, NULL, line_of(top, "concurrency"),
                          "an app with a \"contract\" cannot have \"concurrency\": \"app-session\"");
    descriptor->shuns_contract = model == APP_SESSION;
    if (!contract) {
        descriptor->contract_line = model == CONTRACT ? line_of(top, "concurrency") : 0;
        return true;
    }
    if (json_is_string(contract)) {
        descriptor->contract_line = line_of(top, "contract");
        return read_text(top, "contract", &descriptor->contract_file);
    }
    if (!json_is_object(contract))
        return fail_type(top, "contract", "an object or the name of a file");
    descriptor->contract = td_contract_read_json(top.file, contract, top.error);
    return descriptor->contract && td_contract_check(descriptor->contract, descriptor->warnings, top.error);
}

static bool read_running(struct section top)
{
    static const char *const upgrades[] = {"drain", "adopt", NULL};
    static const char *const limit_keys[] = {"memory", "run_time", NULL};
    struct td_descriptor *descriptor = top.descriptor;
    double priority = 0;
    double timeout = descriptor->session_timeout;
    double memory = (double)descriptor->memory_limit;
    double run_time = descriptor->run_time_limit / 1000.0;
    unsigned upgrade = 0;
    struct section limits;
    if (!read_rule(top, "match", &descriptor->match) ||
        !read_number(top, "priority", (struct range){-PRIORITY_LIMIT, PRIORITY_LIMIT, "", false}, &priority) ||
        !read_number(top, "session_timeout", (struct range){0, TD_TIMEOUT_LIMIT, " seconds", false}, &timeout) ||
        !read_choice(top, "upgrade", upgrades, &upgrade) || !enter(top, "limits", limit_keys, &limits) ||
        !read_number(limits, "memory", (struct range){LEAST_MEMORY, MOST_MEMORY, " bytes", false}, &memory) ||
        !read_number(limits, "run_time", (struct range){0.001, MOST_RUN_TIME, " seconds", true}, &run_time))
        return false;
    descriptor->priority = (int)priority;
    descriptor->session_timeout = (uint32_t)timeout;
    descriptor->adopts = upgrade == 1;
    descriptor->memory_limit = (size_t)memory;
    descriptor->run_time_limit = (uint32_t)lround(run_time * 1000);
    return true;
}

/* "name": "file", or "name": {"main": "file", "match": rule} */
static bool read_module(struct section modules, const char *name)
{
    static const char *const keys[] = {"main", "match", NULL};
    struct td_module module = {.line = line_of(modules, name)};
    if (!*name || strcmp(name, TD_MAIN_MODULE) == 0)
        return td_fail_at(modules.error, NULL, module.line, "a module needs a name other than \"%s\"", name);
    if (!copy_text(modules, td_slice_of(name), &module.name))
        return false;
    if (!json_is_object(json_object_get(modules.object, name)))
        return read_text(modules, name, &module.source) &&
               td_descriptor_add_module(modules.descriptor, module, modules.error);

    struct section section;
    if (!enter(modules, name, keys, &section) || !read_text(section, "main", &module.source))
        return false;
    if (!module.source)
        return td_fail_at(modules.error, NULL, module.line, "the module \"%s\" needs \"main\": its file", name);
    struct td_mapping mapping = {.module = module.name, .line = module.line};
    return td_descriptor_add_module(modules.descriptor, module, modules.error) &&
           read_rule(section, "match", &mapping.rule) &&
           (!mapping.rule || td_descriptor_add_mapping(modules.descriptor, mapping, modules.error));
}

/* The main module loads last, so that it can require a named one without taking that one's handlers. */
static bool read_modules(struct section top)
{
    struct section modules;
    if (!enter(top, "modules", NULL, &modules))
        return false;
    const char *name;
    json_t *value;
    json_object_foreach (modules.object, name, value)
        if (!read_module(modules, name))
            return false;
    struct td_module module = {.name = TD_MAIN_MODULE, .source = TD_DEFAULT_MAIN, .line = line_of(top, "main")};
    top.descriptor->main_module = module.name;
    return read_text(top, "main", &module.source) && td_descriptor_add_module(top.descriptor, module, top.error);
}

/* A constraint that covers nothing, through a slip, would leave the app open. */
static bool check_coverage(struct section section, const struct td_constraint *constraint)
{
    struct td_descriptor *descriptor = section.descriptor;
    if ((constraint->methods && !*constraint->methods) || (constraint->modules && !*constraint->modules))
        return td_fail_at(section.error, NULL, line_of(section, NULL),
                          "an empty list of methods or modules covers nothing; leave it out to cover all");
    for (const char *const *method = constraint->methods; method && *method; method++) {
        unsigned line = line_of(section, "methods");
        if (strcmp(*method, "*") == 0)
            return td_fail_at(section.error, NULL, line, "leave \"methods\" out to cover all of them");
        if (!td_check_method(*method, descriptor->file, line, descriptor->warnings, section.error))
            return false;
    }
    for (const char *const *module = constraint->modules; module && *module; module++)
        if (!td_descriptor_module(descriptor, *module))
            return td_fail_unknown_module(descriptor, *module, section.error) || locate(section, "modules");
    return true;
}

static bool read_constraint(struct section section)
{
    static const char *const keys[] = {"methods", "modules", "roles", "challenge", "secure", "identity", NULL};
    static const char *const challenges[] = {"uas", "proxy", NULL};
    struct td_constraint constraint = {0};
    unsigned challenge = 0;
    if (!td_json_check_keys(section.file, section.object, keys, section.error) ||
        !read_names(section, "methods", &constraint.methods) || !read_names(section, "modules", &constraint.modules) ||
        !read_names(section, "roles", &constraint.roles) ||
        !read_choice(section, "challenge", challenges, &challenge) ||
        !read_flag(section, "secure", &constraint.needs_secure_transport) ||
        !read_flag(section, "identity", &constraint.needs_identity) || !check_coverage(section, &constraint))
        return false;
    if (json_object_get(section.object, "challenge"))
        constraint.challenge = challenge ? TD_CHALLENGE_AS_PROXY : TD_CHALLENGE_AS_UAS;
    if (!constraint.roles &&
        (constraint.challenge || !(constraint.needs_secure_transport || constraint.needs_identity)))
        return td_fail_at(section.error, NULL, line_of(section, NULL),
                          "this constraint needs \"roles\"; [\"*\"] is any user");
    return td_descriptor_add_constraint(section.descriptor, constraint, section.error) || locate(section, NULL);
}

static bool read_security(struct section top)
{
    json_t *list = json_object_get(top.object, "security");
    if (list && !json_is_array(list))
        return fail_type(top, "security", "a list of constraints");
    for (size_t i = 0; i < json_array_size(list); i++) {
        struct section constraint = top;
        constraint.object = json_array_get(list, i);
        if (!json_is_object(constraint.object))
            return td_fail_at(top.error, NULL, td_json_element_line(top.file, list, i),
                              "a constraint must be an object, not %s", td_json_type_name(constraint.object));
        if (!read_constraint(constraint))
            return false;
    }
    return true;
}

static bool read_top(struct section top)
{
    static const char *const keys[] = {"api",     "name",        "main",     "version",  "description",
                                       "params",  "match",       "priority", "modules",  "session_timeout",
                                       "durable", "concurrency", "contract", "security", "negotiator",
                                       "limits",  "upgrade",     "login",    NULL};
    if (!json_is_object(top.object))
        return td_fail_at(top.error, NULL, 1, "the file must hold an object, not %s", td_json_type_name(top.object));
    return td_json_check_keys(top.file, top.object, keys, top.error) && read_about(top) &&
           read_flag(top, "durable", &top.descriptor->is_durable) && read_negotiator(top) && read_contract(top) &&
           read_running(top) && read_modules(top) && read_security(top) &&
           read_flag(top, "login", &top.descriptor->needs_login);
}

bool td_app_json_read(struct td_descriptor *descriptor, td_slice bytes, struct td_error *error)
{
    struct td_json_file file;
    if (!td_json_read(&file, descriptor->file, bytes, error))
        return false;
    bool was_read = read_top((struct section){descriptor, &file, file.root, error});
    td_json_free(&file);
    return was_read;
}
