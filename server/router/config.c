#include "router/chains.h"

#include <stdlib.h>

struct builder {
    struct td_router_config *config;
    const struct td_json_file *file;
    struct td_error *error;
};

static void free_config(struct td_route_plan *plan)
{
    struct td_router_config *config = (struct td_router_config *)plan;
    for (size_t i = 0; i < config->chain_count; i++) {
        struct td_chain *chain = &config->chains[i];
        td_rule_free(chain->criteria);
        for (size_t step = 0; step < chain->step_count; step++)
            td_step_clear(&chain->steps[step]);
    }
    td_arena_free(&config->arena);
    free(config);
}

struct td_router_config *td_router_config_retain(struct td_router_config *config)
{
    if (config)
        td_ref_retain(&config->plan.ref);
    return config;
}

void td_router_config_release(struct td_router_config *config)
{
    if (config && td_ref_release(&config->plan.ref))
        free_config(&config->plan);
}

/* Takes over both references; either may be NULL. */
static json_t *appended(json_t *list, json_t *element)
{
    if (json_array_append_new(list, element) == 0)
        return list;
    json_decref(list);
    return NULL;
}

static json_t *chain_to_json(const struct td_chain *chain)
{
    json_t *criteria = chain->criteria ? td_rule_to_json(chain->criteria) : NULL;
    if (chain->criteria && !criteria)
        return NULL;
    json_t *steps = json_array();
    for (size_t i = 0; i < chain->step_count; i++)
        steps = appended(steps, td_step_to_json(&chain->steps[i]));
    return json_pack("{s:s*, s:o*, s:o}", "description", chain->description, "criteria", criteria, "applications",
                     steps);
}

json_t *td_router_config_to_json(const struct td_router_config *config)
{
    json_t *chains = json_array();
    for (size_t i = 0; config && i < config->chain_count; i++)
        chains = appended(chains, chain_to_json(&config->chains[i]));
    return json_pack("{s:o}", "chains", chains);
}

/* FNV-1a: the text is the operator's, and a fingerprint must mean the same after a restart. */
static int digest(const char *bytes, size_t length, void *context)
{
    uint64_t *fingerprint = context;
    for (size_t i = 0; i < length; i++)
        *fingerprint = (*fingerprint ^ (uint8_t)bytes[i]) * 1099511628211U;
    return 0;
}

static bool take_fingerprint(struct td_chain *chain, struct td_error *error)
{
    json_t *json = chain_to_json(chain);
    chain->fingerprint = 14695981039346656037U;
    bool is_taken = json && json_dump_callback(json, digest, &chain->fingerprint, JSON_COMPACT) == 0;
    chain->fingerprint |= 1;
    json_decref(json);
    return is_taken || td_fail_memory(error);
}

/* The list that an object must have under this key, or NULL. */
static const json_t *list_in(const struct builder *builder, const json_t *object, const char *key, size_t limit)
{
    const json_t *list = json_object_get(object, key);
    if (!list)
        td_fail(builder->error, TD_INVALID, "the list \"%s\" is missing", key);
    else if (!json_is_array(list))
        td_fail(builder->error, TD_INVALID, "\"%s\" must be a list, not %s", key, td_json_type_name(list));
    else if (json_array_size(list) > limit)
        td_fail(builder->error, TD_TOO_LARGE, "\"%s\" may have at most %zu entries", key, limit);
    else
        return list;
    td_json_locate(builder->file, object, key, builder->error);
    return NULL;
}

static bool read_steps(const struct builder *builder, const json_t *json, struct td_chain *chain)
{
    const json_t *steps = list_in(builder, json, "applications", TD_ROUTER_STEPS_LIMIT);
    if (!steps)
        return false;
    struct td_arena *arena = &builder->config->arena;
    size_t count = json_array_size(steps);
    if (count > 0 && !(chain->steps = td_arena_allocate(arena, count * sizeof *chain->steps)))
        return td_fail_memory(builder->error);
    for (size_t i = 0; i < count; i++)
        if (!td_step_read(&chain->steps[chain->step_count++], json_array_get(steps, i), builder->file, arena,
                          builder->error))
            return td_error_locate(builder->error, NULL, td_json_element_line(builder->file, steps, i));
    return true;
}

static bool read_chain(const struct builder *builder, const json_t *json, struct td_chain *chain)
{
    static const char *const keys[] = {"description", "criteria", "applications", NULL};
    struct td_error *error = builder->error;
    if (!json_is_object(json))
        return td_fail(error, TD_INVALID, "a chain must be an object, not %s", td_json_type_name(json));
    if (!td_json_check_keys(builder->file, json, keys, error))
        return false;

    const json_t *description = json_object_get(json, "description");
    if (description && !json_is_null(description) && !json_is_string(description)) {
        td_fail(error, TD_INVALID, "\"description\" must be a string, not %s", td_json_type_name(description));
        return td_json_locate(builder->file, json, "description", error);
    }
    if (json_is_string(description) &&
        !(chain->description = td_arena_copy(&builder->config->arena, td_json_slice(description))))
        return td_fail_memory(error);

    const json_t *criteria = json_object_get(json, "criteria"), *culprit;
    if (criteria && !json_is_null(criteria) && !(chain->criteria = td_rule_parse(criteria, &culprit, error)))
        return culprit == criteria ? td_json_locate(builder->file, json, "criteria", error)
                                   : td_error_locate(error, NULL, td_json_line(builder->file, culprit));
    return read_steps(builder, json, chain) && take_fingerprint(chain, error);
}

static bool read_chains(const struct builder *builder, const json_t *json)
{
    static const char *const keys[] = {"chains", NULL};
    struct td_router_config *config = builder->config;
    if (!json_is_object(json)) {
        td_fail(builder->error, TD_INVALID, "a router configuration is an object, {\"chains\": [...]}, not %s",
                td_json_type_name(json));
        return td_json_locate(builder->file, json, NULL, builder->error);
    }
    if (!td_json_check_keys(builder->file, json, keys, builder->error))
        return false;
    const json_t *chains = list_in(builder, json, "chains", TD_ROUTER_CHAINS_LIMIT);
    size_t count = json_array_size(chains);
    if (count > 0 && !(config->chains = td_arena_allocate(&config->arena, count * sizeof *config->chains)))
        return td_fail_memory(builder->error);
    for (size_t i = 0; i < count; i++)
        if (!read_chain(builder, json_array_get(chains, i), &config->chains[config->chain_count++]))
            return td_error_locate(builder->error, NULL, td_json_element_line(builder->file, chains, i));
    return chains != NULL;
}

struct td_router_config *td_router_config_build(const json_t *json, const struct td_json_file *file,
                                                struct td_error *error)
{
    struct td_router_config *config = calloc(1, sizeof *config);
    if (!config) {
        td_fail_memory(error);
        return NULL;
    }
    td_ref_init(&config->plan.ref);
    config->plan.free = free_config;
    if (read_chains(&(struct builder){config, file, error}, json))
        return config;
    td_router_config_release(config);
    return NULL;
}

static struct td_router_config *read_json(td_slice text, struct td_error *error)
{
    struct td_json_file file;
    if (!td_json_read(&file, NULL, text, error))
        return NULL;
    struct td_router_config *config = td_router_config_build(file.root, &file, error);
    td_json_free(&file);
    return config;
}

static struct td_router_config *read_properties(td_slice text, struct td_error *error)
{
    json_t *json = td_router_properties_to_json(text, error);
    struct td_router_config *config = json ? td_router_config_build(json, NULL, error) : NULL;
    json_decref(json);
    return config;
}

static bool looks_like_json(td_slice text)
{
    text = td_slice_trim(text);
    /* A slash begins no line of properties, and someone who comments JSON should be told about JSON. */
    return text.length > 0 && (text.data[0] == '{' || text.data[0] == '[' || text.data[0] == '/');
}

struct td_router_config *td_router_config_read(td_slice bytes, enum td_router_format format, const char *file,
                                               struct td_error *error)
{
    struct td_router_config *config = NULL;
    struct td_buffer decoded = {0};
    if (bytes.length > TD_ROUTER_FILE_LIMIT) {
        td_fail(error, TD_TOO_LARGE, "a router configuration may have at most %d bytes", TD_ROUTER_FILE_LIMIT);
    } else if (td_text_decode(bytes, &decoded, error)) {
        td_slice text = td_buffer_slice(&decoded);
        bool is_json = format == TD_ROUTER_JSON || (format == TD_ROUTER_ANY_FORMAT && looks_like_json(text));
        /* More likely a failed export than a wish to drop every chain. */
        if (td_slice_trim(text).length == 0)
            td_fail_at(error, NULL, 1, "the file is empty; for the default routing write {\"chains\": []}");
        else
            config = is_json ? read_json(text, error) : read_properties(text, error);
    }
    td_buffer_free(&decoded);
    if (!config)
        td_error_locate(error, file, 0);
    return config;
}
