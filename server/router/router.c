/* A progress's `position` counts from 1 and names the entry of its chain that the request came to last: 0 stands before
 * the first, and one more than there are entries behind the last. */
#include "router/choice.h"

#include <stdlib.h>

enum { FLAG_REVERSED = 1, FLAG_OUTBOUND = 2 };

static struct td_program *find(const struct td_selector *selector, td_slice name)
{
    const struct td_router *router = (const struct td_router *)selector;
    for (size_t i = 0; i < router->count; i++)
        if (td_slice_equal(name, td_slice_of(router->candidates[i].app.program->name)))
            return router->candidates[i].app.program;
    return NULL;
}

struct td_program *td_router_find(const struct td_router *router, const char *name)
{
    return name ? find(&router->selector, td_slice_of(name)) : NULL;
}

static struct td_program *at(const struct td_selector *selector, size_t index)
{
    const struct td_router *router = (const struct td_router *)selector;
    return index < router->count ? router->candidates[index].app.program : NULL;
}

enum td_verdict td_judge_candidate(const struct td_candidate *candidate, const struct td_routed_request *request,
                                   const struct td_progress *progress)
{
    const struct td_program *program = candidate->app.program;
    for (unsigned i = 0; i < progress->seen_count; i++)
        if (progress->seen[i] == candidate->mark)
            return TD_ALREADY_SEEN;
    if (!program->hooks->handles(program, TD_ON_REQUEST, request->packet->method_name) &&
        !program->hooks->handles(program, TD_ON_REQUEST, TD_S("*")))
        return TD_NO_HANDLER;
    if (!td_rule_holds(candidate->app.match, &(struct td_rule_subject){.request = request}))
        return TD_MATCH_FAILS;
    return request->is_ours || progress->seen_count == 0 ? TD_CHOSEN : TD_ADDRESSED_ELSEWHERE;
}

static bool next_by_default(const struct td_router *router, const struct td_routed_request *request,
                            struct td_progress *progress, struct td_selection *selection)
{
    static const struct td_variable caller = {.source = TD_OF_FROM, .part = TD_PART_URI};
    for (size_t i = 0; i < router->count; i++) {
        if (td_judge_candidate(&router->candidates[i], request, progress) != TD_CHOSEN)
            continue;
        selection->program = router->candidates[i].app.program;
        selection->subscriber = td_variable_locate(&caller, &(struct td_rule_subject){.request = request});
        progress->region = TD_NEUTRAL;
        return td_progress_see(progress, selection->program->name);
    }
    return true;
}

enum td_verdict td_judge_step(const struct td_router *router, const struct td_step *step,
                              const struct td_routed_request *request, const struct td_progress *progress)
{
    if (step->modifier == TD_NO_ROUTE && !td_router_find(router, step->app))
        return TD_NOT_DEPLOYED;
    if (step->direction == TD_INBOUND && progress->is_outbound)
        return TD_WRONG_DIRECTION;
    return !step->pattern || td_pattern_is_in(step->pattern, request->packet->text) ? TD_CHOSEN : TD_REGEX_FAILS;
}

static void follow(struct td_progress *progress, struct td_router_config *config, size_t chain)
{
    if (progress->plan)
        td_router_config_release((struct td_router_config *)progress->plan);
    progress->plan = &td_router_config_retain(config)->plan;
    progress->chain = (uint16_t)chain;
    progress->position = 0;
    progress->is_reversed = progress->is_outbound = false;
}

/* Where a request joins a chain that an app sends on without having got it from one: at that app's entry. */
static size_t joining_position(const struct td_chain *chain, const struct td_routed_request *request,
                               const struct td_progress *progress)
{
    if (request->directive == TD_NEW)
        return 0;
    for (size_t i = 0; progress->seen_count > 0 && i < chain->step_count; i++)
        if (chain->steps[i].app && td_progress_mark(chain->steps[i].app) == progress->seen[progress->seen_count - 1])
            return i + 1;
    return request->directive == TD_REVERSE ? chain->step_count + 1 : 0;
}

static void choose_chain(struct td_router_config *config, const struct td_routed_request *request,
                         struct td_progress *progress)
{
    for (size_t i = 0; i < config->chain_count; i++) {
        if (!td_rule_holds(config->chains[i].criteria, &(struct td_rule_subject){.request = request}))
            continue;
        follow(progress, config, i);
        progress->position = (uint16_t)joining_position(&config->chains[i], request, progress);
        progress->is_outbound = request->is_internal && request->directive == TD_NEW;
        return;
    }
}

/* Moves to the neighbouring entry; NULL at either end. */
static const struct td_step *advance(const struct td_chain *chain, struct td_progress *progress)
{
    if (progress->is_reversed)
        progress->position -= progress->position > 0;
    else
        progress->position += progress->position <= chain->step_count;
    return progress->position > 0 && progress->position <= chain->step_count ? &chain->steps[progress->position - 1]
                                                                             : NULL;
}

static bool next(const struct td_selector *selector, const struct td_routed_request *request,
                 struct td_progress *progress, struct td_selection *selection)
{
    const struct td_router *router = (const struct td_router *)selector;
    *selection = (struct td_selection){0};
    if (!progress->plan && !router->config)
        return next_by_default(router, request, progress, selection);
    if (!progress->plan)
        choose_chain(router->config, request, progress);
    const struct td_chain *chain = td_progress_chain(progress);
    if (!chain)
        return true;

    if (request->directive == TD_REVERSE)
        progress->is_reversed = !progress->is_reversed;
    const struct td_step *step;
    do
        step = advance(chain, progress);
    while (step && td_judge_step(router, step, request, progress) != TD_CHOSEN);
    if (!step)
        return true;

    td_step_select(step, request, progress->is_reversed, selection);
    selection->program = td_router_find(router, td_step_visited_app(step));
    progress->region = (uint8_t)selection->region;
    progress->is_outbound |= step->direction == TD_OUTBOUND;
    return !selection->program || td_progress_see(progress, step->app);
}

static void put_number(struct td_buffer *out, uint64_t number, unsigned size)
{
    while (size-- > 0)
        td_buffer_add_byte(out, (char)(number >> 8 * size));
}

static uint64_t take_number(td_slice *bytes, unsigned size)
{
    uint64_t number = 0;
    for (; size > 0; size--, bytes->length--)
        number = number << 8 | (uint8_t)*bytes->data++;
    return number;
}

enum { SAVED_HEAD_SIZE = 8 + 2 + 1 + 1, SAVED_MARK_SIZE = 4 };

static void save(const struct td_progress *progress, struct td_buffer *out)
{
    const struct td_chain *chain = td_progress_chain(progress);
    put_number(out, chain ? chain->fingerprint : 0, 8);
    put_number(out, progress->position, 2);
    put_number(out, progress->region, 1);
    put_number(out, (progress->is_reversed ? FLAG_REVERSED : 0) | (progress->is_outbound ? FLAG_OUTBOUND : 0), 1);
    for (unsigned i = 0; i < progress->seen_count; i++)
        put_number(out, progress->seen[i], SAVED_MARK_SIZE);
}

static bool restore(const struct td_selector *selector, td_slice bytes, struct td_progress *progress)
{
    struct td_router_config *config = ((const struct td_router *)selector)->config;
    if (bytes.length < SAVED_HEAD_SIZE || bytes.length > SAVED_HEAD_SIZE + TD_CHAIN_LIMIT * SAVED_MARK_SIZE ||
        (bytes.length - SAVED_HEAD_SIZE) % SAVED_MARK_SIZE != 0)
        return false;
    uint64_t fingerprint = take_number(&bytes, 8), position = take_number(&bytes, 2);
    uint64_t region = take_number(&bytes, 1), flags = take_number(&bytes, 1);

    size_t chain = 0, chain_count = config ? config->chain_count : 0;
    while (chain < chain_count && config->chains[chain].fingerprint != fingerprint)
        chain++;
    if (region > TD_TERMINATING ||
        (fingerprint && (chain == chain_count || position > config->chains[chain].step_count + 1)))
        return false;

    *progress = (struct td_progress){.region = (uint8_t)region};
    if (fingerprint)
        follow(progress, config, chain);
    progress->position = (uint16_t)position;
    progress->is_reversed = flags & FLAG_REVERSED;
    progress->is_outbound = flags & FLAG_OUTBOUND;
    while (bytes.length > 0)
        progress->seen[progress->seen_count++] = (uint32_t)take_number(&bytes, SAVED_MARK_SIZE);
    return true;
}

static void free_router(struct td_selector *selector)
{
    struct td_router *router = (struct td_router *)selector;
    for (size_t i = 0; i < router->count; i++)
        td_program_release(router->candidates[i].app.program);
    td_router_config_release(router->config);
    free(router);
}

static int compare_candidates(const void *left_candidate, const void *right_candidate)
{
    const struct td_router_app *left = &((const struct td_candidate *)left_candidate)->app;
    const struct td_router_app *right = &((const struct td_candidate *)right_candidate)->app;
    if (left->priority != right->priority)
        return left->priority > right->priority ? -1 : 1;
    if (!left->match != !right->match)
        return left->match ? -1 : 1;
    return strcmp(left->program->name, right->program->name);
}

struct td_selector *td_router_create(const struct td_router_app *apps, size_t count, struct td_router_config *config)
{
    static const struct td_selector_operations operations = {
        .next = next, .save = save, .restore = restore, .find = find, .at = at, .free = free_router};
    struct td_router *router = malloc(sizeof *router + count * sizeof *router->candidates);
    if (!router)
        return NULL;
    td_ref_init(&router->selector.ref);
    router->selector.operations = &operations;
    router->config = config && config->chain_count > 0 ? td_router_config_retain(config) : NULL;
    router->count = count;
    for (size_t i = 0; i < count; i++)
        router->candidates[i] =
            (struct td_candidate){apps[i], td_progress_mark(td_program_retain(apps[i].program)->name)};
    qsort(router->candidates, count, sizeof *router->candidates, compare_candidates);
    return &router->selector;
}

bool td_router_set_chain(struct td_progress *progress, const char *const *apps, size_t count, struct td_error *error)
{
    if (count > TD_CHAIN_LIMIT)
        return td_fail(error, TD_TOO_LARGE, "a request may visit at most %d apps", TD_CHAIN_LIMIT);
    for (size_t i = 0; i < count; i++)
        if (!td_is_token(td_slice_of(apps[i])))
            return td_fail(error, TD_INVALID, "entry %zu of the chain is not the name of an app", i + 1);

    json_t *steps = json_array(), *json = json_pack("{s:[{s:O}]}", "chains", "applications", steps);
    bool is_built = json != NULL;
    for (size_t i = 0; is_built && i < count; i++)
        is_built = json_array_append_new(steps, json_pack("{s:s}", "name", apps[i])) == 0;
    struct td_router_config *config =
        is_built || td_fail_memory(error) ? td_router_config_build(json, NULL, error) : NULL;
    json_decref(steps);
    json_decref(json);
    if (!config)
        return false;
    follow(progress, config, 0);
    td_router_config_release(config);
    return true;
}
