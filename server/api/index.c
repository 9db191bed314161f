/* tandem/app_session.h: index keys. A change shows at once, and is taken back if the activity fails. */
#include "api/keys.h"
#include "session/app_session_state.h"

#include <stdlib.h>

struct change {
    struct td_effect effect;
    struct td_entry *removed; /* kept, so that undoing needs no memory */
    bool was_added;
    size_t length;
    char index[];
};

/* Under the latch: where the session has this index key, or the end of its names. */
static struct td_entry **place_of(td_app_session *app_session, td_slice index, size_t *count)
{
    struct td_entry **place = &app_session->names;
    for (*count = 0; *place; place = &(*place)->next) {
        if ((*place)->kind == TD_ENTRY_INDEX && td_slice_equal(td_entry_text(*place), index))
            break;
        *count += (*place)->kind == TD_ENTRY_INDEX;
    }
    return place;
}

enum listing { LISTED, NOT_NEEDED, TOO_MANY };

/* Takes the entry over. */
static enum listing list(const struct td_lookup *lookup, td_app_session *app_session, struct td_entry *entry)
{
    size_t count;
    td_latch_close(&app_session->latch);
    bool is_needed = app_session->life == TD_LIFE_LIVE && !*place_of(app_session, lookup->text, &count);
    enum listing listing = !is_needed ? NOT_NEEDED : count < TD_INDEX_LIMIT ? LISTED : TOO_MANY;
    if (listing == LISTED) {
        entry->next = app_session->names;
        app_session->names = entry;
    }
    td_latch_open(&app_session->latch);
    if (listing == LISTED)
        td_lookup_add(lookup, entry);
    else
        free(entry);
    return listing;
}

static struct td_entry *unlist(const struct td_lookup *lookup, td_app_session *app_session)
{
    size_t count;
    td_latch_close(&app_session->latch);
    struct td_entry **place = place_of(app_session, lookup->text, &count);
    struct td_entry *entry = app_session->life == TD_LIFE_LIVE ? *place : NULL;
    if (entry)
        *place = entry->next;
    td_latch_open(&app_session->latch);
    if (entry)
        td_lookup_remove(lookup, entry);
    return entry;
}

static struct td_lookup look_up(td_activity *activity, td_slice index)
{
    return td_lookup_begin(&activity->program->scope->directory, TD_ENTRY_INDEX, index);
}

static void finish(struct td_effect *effect, td_activity *activity, bool is_committed)
{
    struct change *change = (struct change *)effect;
    if (is_committed) {
        free(change->removed);
        return;
    }
    struct td_lookup lookup = look_up(activity, (td_slice){change->index, change->length});
    if (change->removed)
        list(&lookup, effect->app_session, change->removed);
    if (change->was_added)
        free(unlist(&lookup, effect->app_session));
    td_lookup_end(&lookup);
}

static struct change *begin_change(td_activity *activity, td_app_session *app_session, td_slice index)
{
    if (!td_activity_check_app_session(activity, app_session) || !td_check_key(activity, "an index key", index))
        return NULL;
    struct change *change = td_journal_add_effect(activity, app_session, sizeof *change + index.length, finish);
    if (!change)
        return NULL;
    change->length = index.length;
    memcpy(change->index, index.data, index.length);
    return change;
}

static size_t count_others(const struct td_lookup *lookup, const td_app_session *app_session)
{
    size_t count = 0;
    for (struct td_entry *entry = NULL; (entry = td_lookup_next(lookup, entry));)
        count += entry->resource->app_session != app_session;
    return count;
}

bool td_app_session_add_index(td_activity *activity, td_app_session *app_session, td_slice index)
{
    struct change *change = begin_change(activity, app_session, index);
    if (!change)
        return false;
    struct td_lookup lookup = look_up(activity, index);
    bool has_room = count_others(&lookup, app_session) < TD_INDEX_MATCH_LIMIT;
    struct td_entry *entry = has_room ? td_lookup_make(&lookup, &app_session->resource) : NULL;
    bool is_made = entry != NULL;
    enum listing listing = is_made ? list(&lookup, app_session, entry) : NOT_NEEDED;
    td_lookup_end(&lookup);
    change->was_added = listing == LISTED;
    if (!has_room)
        return td_activity_refuse(activity, "no more than %d sessions can share an index key", TD_INDEX_MATCH_LIMIT);
    if (listing == TOO_MANY)
        return td_activity_refuse(activity, "a session cannot have more than %d index keys", TD_INDEX_LIMIT);
    return is_made || td_activity_refuse_memory(activity);
}

bool td_app_session_remove_index(td_activity *activity, td_app_session *app_session, td_slice index)
{
    struct change *change = begin_change(activity, app_session, index);
    if (!change)
        return false;
    struct td_lookup lookup = look_up(activity, index);
    change->removed = unlist(&lookup, app_session);
    td_lookup_end(&lookup);
    return true;
}

td_app_session **td_app_sessions_by_index(td_activity *activity, td_slice index, size_t *count)
{
    *count = 0;
    if (!td_check_key(activity, "an index key", index))
        return NULL;
    td_app_session *found[TD_INDEX_MATCH_LIMIT];
    struct td_lookup lookup = look_up(activity, index);
    for (struct td_entry *entry = NULL; *count < TD_COUNT(found) && (entry = td_lookup_next(&lookup, entry));)
        if (td_app_session_take(entry->resource->app_session, activity->job.loop, activity->app_session))
            found[(*count)++] = entry->resource->app_session;
    td_lookup_end(&lookup);

    /* The directory has the latest first. */
    td_app_session **sessions = td_activity_allocate(activity, *count * sizeof *sessions);
    for (size_t i = 0; i < *count; i++) {
        if (!td_hand_over(activity, &found[i]->resource))
            sessions = NULL;
        if (sessions)
            sessions[*count - 1 - i] = found[i];
    }
    return sessions;
}
