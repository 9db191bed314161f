#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/detail.h"
#include "session/sharing.h"
#include "session/standing.h"

#include <stdlib.h>

enum { FIRST_CAPACITY = 8 };

/* One for each cell, however often it is written. It has the key and not the cell, which moves as the table grows. */
struct td_journal_record {
    td_table *table;
    td_value key;
    struct td_cell former;
};

static bool charge(td_activity *activity, size_t size)
{
    if (!td_activity_charge(activity, size))
        return false;
    activity->journal.charged += size;
    return true;
}

static bool record(td_activity *activity, td_table *table, struct td_cell *cell)
{
    struct td_journal *journal = &activity->journal;
    if (cell->is_journaled)
        return true;
    if (journal->count == journal->capacity) {
        uint32_t capacity = journal->capacity ? journal->capacity * 2 : FIRST_CAPACITY;
        struct td_journal_record *records = realloc(journal->records, capacity * sizeof *records);
        if (!records)
            return td_activity_refuse_memory(activity);
        journal->records = records;
        journal->capacity = capacity;
    }
    struct td_journal_record *fresh = &journal->records[journal->count];
    if (!charge(activity, sizeof *fresh))
        return false;
    if (!td_cell_share(&fresh->former, cell))
        return td_activity_refuse_memory(activity);
    td_ref_retain(&table->ref);
    fresh->table = table;
    fresh->key = td_table_key_of(table, cell);
    cell->is_journaled = true;
    journal->count++;
    return true;
}

static bool reports_changes(const td_activity *activity)
{
    return !activity->is_quiet && td_program_listens(td_program_current(activity->program), TD_EVENT_ATTRIBUTE_CHANGED);
}

/* A change deep inside counts as one of the attribute around it, whose cell therefore gets a record too. */
static bool record_attribute(td_activity *activity, td_table *table)
{
    while (table->home.depth > 2)
        table = table->home.parent;
    td_table *outermost = table->home.parent;
    for (struct td_cell *cell = NULL; (cell = td_table_after(outermost, cell));)
        if (cell->type == TD_VALUE_TABLE && cell->table == table)
            return record(activity, outermost, cell);
    return true;
}

bool td_journal_note(td_activity *activity, td_table *table, struct td_cell *cell)
{
    if (activity->standing)
        td_standing_note_write(activity->standing, table, cell);
    if (cell->is_journaled)
        return true;
    if (!activity->journal.count && !td_saving_check_room(activity))
        return false;
    bool is_nested = table->home.depth > 1 && !table->is_detached;
    if (is_nested && reports_changes(activity) && !record_attribute(activity, table))
        return false;
    return record(activity, table, cell);
}

void *td_journal_add_effect(td_activity *activity, td_app_session *app_session, size_t size,
                            void (*finish)(struct td_effect *effect, td_activity *activity, bool is_committed))
{
    if (!td_saving_check_room(activity) || !charge(activity, size))
        return NULL;
    struct td_effect *effect = calloc(1, size);
    if (!effect) {
        td_activity_refuse_memory(activity);
        return NULL;
    }
    *effect = (struct td_effect){.next = activity->journal.effects, .app_session = app_session, .finish = finish};
    activity->journal.effects = effect;
    return effect;
}

static bool is_unchanged(const struct td_cell *former, const struct td_cell *now)
{
    if (former->type != now->type || now->type == TD_VALUE_TABLE)
        return false;
    if (now->type == TD_VALUE_STRING)
        return td_slice_equal(td_cell_value(former).string, td_cell_value(now).string);
    return former->integer == now->integer;
}

/* What a listener writes is not reported, or one that counts changes would never stop. */
static bool admit_quietly(const struct td_gate *gate, td_activity *activity)
{
    (void)gate;
    activity->is_quiet = true;
    return true;
}

static void report(td_activity *activity, const struct td_journal_record *change, const struct td_cell *now)
{
    static const struct td_gate quiet = {admit_quietly};
    struct td_resource *owner = change->table->home.resource;
    td_app_session *app_session = owner->app_session ? owner->app_session : activity->app_session;
    struct td_program *program = td_app_session_listener(app_session, TD_EVENT_ATTRIBUTE_CHANGED);
    if (!program)
        return;
    const char *what = change->former.type == TD_VALUE_NIL ? "added"
                       : now->type == TD_VALUE_NIL         ? "removed"
                                                           : "replaced";
    const struct td_detail_field fields[] = {
        {"owner", td_resource_value(owner)},
        {"name", change->key},
        {"change", TD_TEXT(what)},
        {"value", now->type == TD_VALUE_TABLE ? TD_NIL : td_cell_value(now)},
    };
    struct td_occurrence occurrence = {
        .kind = TD_ON_EVENT,
        .event = TD_EVENT_ATTRIBUTE_CHANGED,
        .loop = activity->job.loop,
        .app_session = app_session,
        .session = owner->type == TD_VALUE_SESSION ? (td_session *)owner : NULL,
        .detail = td_detail_create(activity->job.loop, fields, TD_COUNT(fields)),
        .call_id = td_resource_call_id(owner),
        .gate = &quiet,
    };
    if (occurrence.detail)
        program->hooks->notify(program, &occurrence);
    else
        td_activity_log(activity, TD_SEVERITY_ERROR, "out of memory: attribute_changed listeners were not told");
    td_detail_release(occurrence.detail);
    td_program_release(program);
}

static struct td_cell *cell_of(const struct td_journal_record *change)
{
    return td_table_find(change->table, change->key);
}

struct td_resource *td_journal_resource(const struct td_journal *journal, uint32_t index)
{
    return journal->records[index].table->home.resource;
}

static void close_journal(td_activity *activity, bool is_committed)
{
    struct td_journal *journal = &activity->journal;
    struct td_saving saving;
    bool is_saving = activity->program->scope->keeper && td_saving_begin(&saving, activity, is_committed);
    for (uint32_t i = 0; i < journal->count; i++) {
        cell_of(&journal->records[i])->is_journaled = false;
        td_cell_clear(&journal->records[i].former);
        td_table_release(journal->records[i].table);
    }
    for (struct td_effect *effect = journal->effects, *next; effect; effect = next) {
        next = effect->next;
        effect->finish(effect, activity, is_committed);
        free(effect);
    }
    if (is_saving)
        td_saving_end(&saving, activity);
    free(journal->records);
    td_activity_refund(activity, journal->charged);
    *journal = (struct td_journal){0};
}

bool td_journal_try_commit(td_activity *activity)
{
    struct td_journal *journal = &activity->journal;
    if (activity->program->scope->cluster && !td_sharing_begin_commit(activity))
        return false;
    bool has_pinned_term = journal->term != 0;
    for (uint32_t i = 0; i < journal->count && reports_changes(activity); i++) {
        const struct td_journal_record *change = &journal->records[i];
        if (change->table->home.depth == 1 && !is_unchanged(&change->former, cell_of(change)))
            report(activity, change, cell_of(change));
    }
    struct td_effect *oldest_first = NULL;
    for (struct td_effect *effect = journal->effects, *next; effect; effect = next) {
        next = effect->next;
        effect->next = oldest_first;
        oldest_first = effect;
    }
    journal->effects = oldest_first;
    close_journal(activity, true);
    if (has_pinned_term)
        td_cluster_unpin_term(activity->program->scope->cluster);
    return true;
}

void td_journal_commit(td_activity *activity)
{
    if (!td_journal_try_commit(activity))
        td_journal_undo(activity);
}

void td_journal_undo(td_activity *activity)
{
    /* All new values go before any former one returns: a table that moved within a list is among both. */
    struct td_journal *journal = &activity->journal;
    for (uint32_t i = 0; i < journal->count; i++) {
        struct td_journal_record *change = &journal->records[i];
        struct td_cell written = td_table_exchange(change->table, cell_of(change), (struct td_cell){0});
        td_cell_clear(&written);
    }
    for (uint32_t i = 0; i < journal->count; i++) {
        struct td_journal_record *change = &journal->records[i];
        change->former = td_table_exchange(change->table, cell_of(change), change->former);
    }
    close_journal(activity, false);
}
