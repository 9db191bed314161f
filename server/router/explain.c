/* What the router tells an operator: warnings about a configuration, and the way that a request would take. */
#include "router/choice.h"

static const char *const reasons[] = {
    [TD_CHOSEN] = "the request has visited too many apps",
    [TD_ALREADY_SEEN] = "it has seen the request already",
    [TD_NO_HANDLER] = "it has no handler for this method",
    [TD_MATCH_FAILS] = "its match does not hold",
    [TD_ADDRESSED_ELSEWHERE] = "the Request-URI is not ours, and another app has seen the request",
    [TD_NOT_DEPLOYED] = "it is not deployed",
    [TD_WRONG_DIRECTION] = "its entry is for inbound requests only",
    [TD_REGEX_FAILS] = "the regular expression of its entry does not match",
};

struct explanation {
    const struct td_router *router;
    struct td_routed_request request;
    struct td_progress progress;
    json_t *visits, *skipped;
    bool failed; /* memory ran out */
};

static void add(struct explanation *explanation, json_t *list, json_t *element)
{
    explanation->failed |= json_array_append_new(list, element) != 0;
}

static void skip(struct explanation *explanation, const char *app, const char *reason)
{
    add(explanation, explanation->skipped, json_pack("{s:s?, s:s}", "app", app, "reason", reason));
}

/* A message's bytes need not be UTF-8, which JSON must be. */
static json_t *subscriber_to_json(td_slice subscriber)
{
    if (!subscriber.data)
        return json_null();
    if (td_text_is_utf8(subscriber))
        return json_stringn(subscriber.data, subscriber.length);
    struct td_buffer escaped = {0};
    td_escape(subscriber, " \":;<=>@", &escaped);
    json_t *json = escaped.failed ? NULL : json_stringn(escaped.data, escaped.length);
    td_buffer_free(&escaped);
    return json;
}

static void visit(struct explanation *explanation, const struct td_selection *selection, json_t *reason)
{
    add(explanation, explanation->visits,
        json_pack("{s:s?, s:s, s:o, s:s, s:o, s:o}", "app", selection->program ? selection->program->name : NULL,
                  "region", td_region_name(selection->region), "subscriber", subscriber_to_json(selection->subscriber),
                  "route-modifier", td_route_modifier_name(selection->modifier), "routes",
                  td_routes_to_json(selection->routes, selection->route_count), "reason", reason));
    explanation->request.directive = TD_CONTINUE;
    explanation->request.is_internal = true;
}

/* False at the end of the way. */
static bool take_step(struct explanation *explanation, struct td_selection *selection)
{
    const struct td_selector *selector = &explanation->router->selector;
    return selector->operations->next(selector, &explanation->request, &explanation->progress, selection) &&
           (selection->program || selection->route_count > 0);
}

static void explain_default(struct explanation *explanation)
{
    const struct td_router *router = explanation->router;
    for (struct td_selection selection; take_step(explanation, &selection) && selection.program;) {
        const struct td_candidate *candidate = router->candidates;
        while (candidate->app.program != selection.program)
            candidate++;
        visit(explanation, &selection,
              json_sprintf("it has a handler for this method%s; its priority is %d",
                           candidate->app.match ? " and its match holds" : "", candidate->app.priority));
    }
    for (size_t i = 0; i < router->count; i++) {
        const struct td_candidate *candidate = &router->candidates[i];
        enum td_verdict verdict = td_judge_candidate(candidate, &explanation->request, &explanation->progress);
        if (verdict != TD_ALREADY_SEEN)
            skip(explanation, candidate->app.program->name, reasons[verdict]);
    }
}

static json_t *reason_of_entry(const struct explanation *explanation, const struct td_selection *selection)
{
    static const char *const consequences[] = {
        [TD_NO_ROUTE] = "",
        [TD_ROUTE] = "; unless the first route is ours, the request leaves by the routes instead and the chain ends",
        [TD_ROUTE_FINAL] = "; the request leaves by the routes and the chain ends",
        [TD_ROUTE_BACK] = "; the request leaves by the routes, and the chain goes on when it comes back",
    };
    const struct td_program *program = selection->program;
    bool lacks_handler = program &&
                         !program->hooks->handles(program, TD_ON_REQUEST, explanation->request.packet->method_name) &&
                         !program->hooks->handles(program, TD_ON_REQUEST, TD_S("*"));
    return json_sprintf("it is entry %u of the chain%s%s", explanation->progress.position,
                        lacks_handler ? ", but has no handler for this method and would answer 501" : "",
                        consequences[selection->modifier]);
}

/* Returns how many entries of the chain the request gets past. */
static size_t explain_entries(struct explanation *explanation, const char **why_no_more)
{
    for (size_t passed = 0;;) {
        struct td_selection selection;
        bool was_outbound = explanation->progress.is_outbound, is_first = !explanation->progress.plan;
        bool goes_on = take_step(explanation, &selection);
        const struct td_chain *chain = td_progress_chain(&explanation->progress);
        if (!chain)
            return 0;
        struct td_progress before = {.is_outbound = is_first ? explanation->request.is_internal : was_outbound};
        for (; passed + 1 < explanation->progress.position; passed++)
            skip(explanation, chain->steps[passed].app,
                 reasons[td_judge_step(explanation->router, &chain->steps[passed], &explanation->request, &before)]);
        *why_no_more = goes_on ? "the request has left by the routes of an earlier entry" : reasons[TD_CHOSEN];
        if (!goes_on)
            return passed;
        const struct td_step *step = &chain->steps[passed];
        if (!selection.program && step->app)
            skip(explanation, step->app,
                 td_step_visited_app(step) ? reasons[TD_NOT_DEPLOYED]
                                           : "the request leaves by the routes of its entry");
        visit(explanation, &selection, reason_of_entry(explanation, &selection));
        passed++;
        if (selection.modifier == TD_ROUTE_FINAL)
            return passed;
    }
}

static bool names(const struct td_chain *chain, const char *app)
{
    for (size_t i = 0; i < chain->step_count; i++)
        if (chain->steps[i].app && strcmp(chain->steps[i].app, app) == 0)
            return true;
    return false;
}

static void explain_chain(struct explanation *explanation)
{
    const char *why_no_more = NULL;
    size_t passed = explain_entries(explanation, &why_no_more);
    const struct td_chain *chain = td_progress_chain(&explanation->progress);
    for (; chain && passed < chain->step_count; passed++)
        skip(explanation, chain->steps[passed].app, why_no_more);
    for (size_t i = 0; i < explanation->router->count; i++) {
        const char *app = explanation->router->candidates[i].app.program->name;
        if (!chain || !names(chain, app))
            skip(explanation, app, chain ? "the chain does not name it" : "no chain's criteria hold");
    }
}

json_t *td_router_explain(const struct td_selector *selector, const struct td_routed_request *request)
{
    const struct td_router *router = (const struct td_router *)selector;
    struct explanation explanation = {
        .router = router, .request = *request, .visits = json_array(), .skipped = json_array()};
    explanation.request.directive = TD_NEW;
    if (router->config)
        explain_chain(&explanation);
    else
        explain_default(&explanation);

    const struct td_chain *chain = td_progress_chain(&explanation.progress);
    json_t *chosen =
        chain ? json_pack("{s:i, s:s?}", "index", explanation.progress.chain, "description", chain->description)
              : json_null();
    json_t *json = json_pack("{s:s, s:o, s:o, s:o}", "routing", router->config ? "chain" : "default", "chain", chosen,
                             "visits", explanation.visits, "skipped", explanation.skipped);
    td_progress_clear(&explanation.progress);
    if (!explanation.failed)
        return json;
    json_decref(json);
    return NULL;
}

static bool warn_of_chain(const struct td_router *router, const struct td_chain *chain, json_t *warned,
                          json_t *warnings)
{
    for (size_t i = 0; i < chain->step_count; i++) {
        const char *app = td_step_visited_app(&chain->steps[i]);
        if (!app || td_router_find(router, app) || json_object_get(warned, app))
            continue;
        if (json_object_set_new(warned, app, json_true()) != 0 ||
            json_array_append_new(
                warnings, json_sprintf("the router names the app \"%s\", which is not deployed and is skipped", app)) !=
                0)
            return false;
    }
    return true;
}

json_t *td_router_warnings(const struct td_selector *selector)
{
    const struct td_router *router = (const struct td_router *)selector;
    json_t *warnings = json_array(), *warned = json_object();
    bool is_complete = true;
    for (size_t i = 0; is_complete && router->config && i < router->config->chain_count; i++)
        is_complete = warn_of_chain(router, &router->config->chains[i], warned, warnings);
    json_decref(warned);
    if (is_complete)
        return warnings;
    json_decref(warnings);
    return NULL;
}
