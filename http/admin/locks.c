/* Who holds what, and who waits. Claims stand still while they are surveyed, so they are only copied then. */
#include "http/admin/forms.h"

#include "session/app_session_state.h"
#include "sync/arbiter.h"

#include <stdlib.h>

/* Workers may wait while a survey copies. Its time goes by the bytes, since an activity may have many long names. */
enum { LISTED_LIMIT = 10000 /* activities */, COPIED_LIMIT = 512 << 10 /* bytes of their holds and names */ };

struct sighted_hold {
    const char *kind;
    td_slice name;
    td_mode_set held, missing;
};

struct sighting {
    struct td_claim_label label;
    const struct td_modes *modes; /* like the label's names it is a version's, and only this thread unloads those */
    struct sighted_hold *holds;
    unsigned count;
    bool is_waiting;
};

struct survey {
    const char *app; /* or NULL for all */
    struct sighting *sightings;
    size_t count;
    struct td_arena arena;
    bool has_failed;
};

static td_slice copy_text(struct survey *survey, td_slice text)
{
    char *copy = text.data ? td_arena_copy(&survey->arena, text) : NULL;
    survey->has_failed |= text.data && !copy;
    return (td_slice){copy, text.length};
}

/* Under a contract, whoever holds a session also reads the lock of its whole application session, which keeps out the
 * versions that have no contract. The app has not asked for that, and does not hold the data by it. */
static bool is_implied(const struct td_hold *hold)
{
    const struct td_resource *resource = hold->subject;
    return resource->app_session && hold->lock == &resource->app_session->lock && hold->held == TD_READING;
}

static bool copy_claim(void *context, const struct td_claim *claim)
{
    struct survey *survey = context;
    struct sighted_hold *holds = td_arena_allocate(&survey->arena, claim->count * sizeof *holds);
    survey->has_failed |= !holds;
    if (!holds || survey->count == LISTED_LIMIT)
        return false;
    for (unsigned i = 0; i < claim->count; i++) {
        if (survey->arena.size > COPIED_LIMIT)
            return false;
        const struct td_hold *hold = &claim->holds[i];
        const struct td_resource *resource = hold->subject;
        holds[i] = (struct sighted_hold){td_resource_kind(resource), copy_text(survey, td_resource_name(resource)),
                                         is_implied(hold) ? 0 : hold->held,
                                         claim->is_waiting ? hold->wanted & ~hold->held : 0};
    }
    struct sighting *sighting = &survey->sightings[survey->count++];
    *sighting = (struct sighting){claim->label, claim->modes, holds, claim->count, claim->is_waiting};
    sighting->label.call_id = copy_text(survey, claim->label.call_id);
    return true;
}

static void survey_scope(void *context, const char *app, struct td_scope *scope)
{
    const struct survey *survey = context;
    if (!survey->app || strcmp(survey->app, app) == 0)
        td_arbiter_survey(td_scope_arbiter(scope), copy_claim, context);
}

static json_t *describe_modes(const struct td_modes *modes, td_mode_set set)
{
    json_t *list = json_array();
    for (unsigned mode = 0; mode < TD_MODE_LIMIT; mode++)
        if (set >> mode & 1)
            list = td_report_append(list, td_report_text(td_mode_name(modes, mode)));
    return list;
}

static json_t *describe_holds(const struct sighting *sighting, bool are_held)
{
    json_t *list = json_array();
    for (unsigned i = 0; i < sighting->count; i++) {
        const struct sighted_hold *hold = &sighting->holds[i];
        td_mode_set modes = are_held ? hold->held : hold->missing;
        if (modes)
            list = td_report_append(list, json_pack("{s:s, s:o, s:o}", "kind", hold->kind, "name",
                                                    td_admin_text_or_null(hold->name), "modes",
                                                    describe_modes(sighting->modes, modes)));
    }
    return list;
}

static json_t *describe(const struct sighting *sighting, uint64_t now)
{
    const struct td_claim_label *label = &sighting->label;
    return json_pack("{s:s, s:o, s:o, s:b, s:I, s:o, s:o}", "app", label->app, "state", td_report_text(label->state),
                     "call_id", td_admin_text_or_null(label->call_id), "waiting", sighting->is_waiting, "milliseconds",
                     (json_int_t)(now > label->since ? now - label->since : 0), "holds", describe_holds(sighting, true),
                     "waits_for", describe_holds(sighting, false));
}

static int oldest_first(const void *left, const void *right)
{
    uint64_t one = ((const struct sighting *)left)->label.since, other = ((const struct sighting *)right)->label.since;
    return (one > other) - (one < other);
}

static void read_clock(struct td_loop *loop, void *now)
{
    *(uint64_t *)now = loop->now;
}

static json_t *describe_all(struct survey *survey, struct td_workers *workers)
{
    uint64_t now = 0;
    td_workers_run(workers, read_clock, &now);
    qsort(survey->sightings, survey->count, sizeof *survey->sightings, oldest_first);
    json_t *list = json_array();
    for (size_t i = 0; i < survey->count; i++)
        list = td_report_append(list, describe(&survey->sightings[i], now));
    return list;
}

void td_admin_list_locks(void *context, struct td_http_exchange *exchange)
{
    struct td_admin *admin = context;
    struct survey survey = {.app = td_http_query(exchange, "app")};
    struct td_error error;
    json_t *app = survey.app ? td_registry_app(admin->options.node->registry, survey.app, &error) : NULL;
    if (survey.app && !app) {
        td_http_fail(exchange, 0, &error);
        return;
    }
    json_decref(app);
    survey.sightings = malloc(LISTED_LIMIT * sizeof *survey.sightings);
    if (survey.sightings)
        td_registry_each_scope(admin->options.node->registry, survey_scope, &survey);
    bool is_whole = survey.sightings && !survey.has_failed;
    td_admin_respond_list(exchange, is_whole ? describe_all(&survey, admin->options.workers) : NULL);
    free(survey.sightings);
    td_arena_free(&survey.arena);
}
