/* Application sessions as an operator sees them. */
#include "base/text.h"
#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/object.h"
#include "session/timer.h"

#include <inttypes.h>
#include <jansson.h>
#include <math.h>
#include <stdlib.h>

enum { BUCKETS_PER_CALL = 16, SHOWN_VALUE_LIMIT = 20000 };

struct listing {
    struct td_loop *loop;
    const struct td_app_session_listing *asked;
};

struct inspection {
    struct td_inspection_options options;
    td_activity *activity;
    json_t *description;
    size_t room; /* for values, so that a large session does not stall its worker */
};

static struct td_app_session_summary summarize(td_app_session *app_session, struct td_loop *loop)
{
    struct td_app_session_summary summary = {
        .id = td_app_session_make_id(app_session, app_session->scope, loop),
        .key = td_entry_text(app_session->key),
    };
    td_latch_close(&app_session->latch);
    summary.sessions = app_session->member_count;
    summary.timers = app_session->timer_count;
    summary.last_used = loop->wall - loop->now + app_session->last_used;
    summary.expires = td_app_session_deadline(app_session, loop);
    td_latch_open(&app_session->latch);
    return summary;
}

static void list_one(struct td_map_node *node, void *context)
{
    const struct listing *listing = context;
    td_app_session *app_session = TD_OWNER(node, td_app_session, node);
    const struct td_app_session_listing *asked = listing->asked;
    if (app_session->life != TD_LIFE_LIVE ||
        (asked->accepts && !asked->accepts(asked->context, td_entry_text(app_session->key))))
        return;
    struct td_app_session_summary summary = summarize(app_session, listing->loop);
    if (summary.id.data)
        asked->each(asked->context, &summary);
}

uint64_t td_scope_list(struct td_scope *scope, struct td_loop *loop, uint64_t cursor,
                       const struct td_app_session_listing *listing)
{
    for (int i = 0; i < BUCKETS_PER_CALL && (i == 0 || cursor); i++)
        cursor =
            td_map_scan(&scope->lanes[loop->index].app_sessions, cursor, list_one, &(struct listing){loop, listing});
    return cursor;
}

/* Bytes that are not UTF-8 are shown as Latin-1, which loses none. */
static void add_text(struct td_buffer *out, td_slice bytes)
{
    if (td_text_is_utf8(bytes)) {
        td_buffer_add(out, bytes);
        return;
    }
    for (size_t i = 0; i < bytes.length; i++) {
        uint8_t byte = bytes.data[i];
        if (byte >= 0x80)
            td_buffer_add_byte(out, (char)(0xc0 | byte >> 6));
        td_buffer_add_byte(out, (char)(byte < 0x80 ? byte : 0x80 | (byte & 0x3f)));
    }
}

static json_t *text_json(td_slice bytes)
{
    if (!bytes.data)
        return json_null();
    struct td_buffer text = {0};
    add_text(&text, bytes);
    json_t *json = json_stringn(td_buffer_text(&text), text.failed ? 0 : text.length);
    td_buffer_free(&text);
    return json;
}

/* Takes `value` over. */
static void set_member(json_t *object, td_value key, json_t *value)
{
    struct td_buffer name = {0};
    if (key.type == TD_VALUE_STRING)
        add_text(&name, key.string);
    else if (key.type == TD_VALUE_INTEGER)
        td_buffer_printf(&name, "%" PRId64, key.integer);
    else if (key.type == TD_VALUE_FLOAT)
        td_buffer_printf(&name, "%.17g", key.number);
    else
        td_buffer_add(&name, key.boolean ? TD_S("true") : TD_S("false"));
    json_object_setn_new(object, td_buffer_text(&name), name.failed ? 0 : name.length, value);
    td_buffer_free(&name);
}

static json_t *value_json(struct inspection *inspection, td_value value);

static json_t *table_json(struct inspection *inspection, const td_table *table)
{
    bool is_list = table->count == table->length && (table->count || table->is_marked_array);
    json_t *json = is_list ? json_array() : json_object();
    const struct td_cell *cell = NULL;
    for (int64_t i = 1; i <= table->count && inspection->room; i++) {
        inspection->room--;
        cell = is_list ? td_table_find(table, TD_INTEGER(i)) : td_table_after(table, cell);
        json_t *value = value_json(inspection, td_cell_value(cell));
        if (is_list)
            json_array_append_new(json, value);
        else
            set_member(json, td_table_key_of(table, cell), value);
    }
    return json;
}

static json_t *value_json(struct inspection *inspection, td_value value)
{
    const td_activity *activity = inspection->activity;
    switch (value.type) {
    case TD_VALUE_BOOLEAN:
        return json_boolean(value.boolean);
    case TD_VALUE_INTEGER:
        return json_integer(value.integer);
    case TD_VALUE_FLOAT:
        return isfinite(value.number) ? json_real(value.number) : json_sprintf("%g", value.number);
    case TD_VALUE_STRING:
        return text_json(value.string);
    case TD_VALUE_TABLE:
        return table_json(inspection, value.table);
    case TD_VALUE_SESSION:
        return json_pack("{so}", "$session", text_json(td_resource_call_id(td_resource_of(value))));
    case TD_VALUE_APP_SESSION:
        return json_pack(
            "{so}", "$app_session",
            text_json(td_app_session_make_id(value.app_session, activity->program->scope, activity->job.loop)));
    case TD_VALUE_OBJECT:
        return json_pack("{so}", "$object", text_json(td_entry_text(value.object->entry)));
    default:
        return json_null();
    }
}

static json_t *data_json(struct inspection *inspection, const struct td_resource *resource)
{
    return resource->data ? table_json(inspection, resource->data) : json_object();
}

static json_t *indexes_json(td_app_session *app_session)
{
    json_t *list = json_array();
    td_latch_close(&app_session->latch);
    for (const struct td_entry *entry = app_session->names; entry; entry = entry->next)
        if (entry->kind == TD_ENTRY_INDEX)
            json_array_insert_new(list, 0, text_json(td_entry_text(entry)));
    td_latch_open(&app_session->latch);
    return list;
}

static json_t *timers_json(struct inspection *inspection, td_app_session *app_session)
{
    size_t count;
    const td_timer_status *timers = td_timers_list(inspection->activity, app_session, &count);
    json_t *list = timers ? json_array() : NULL;
    for (size_t i = 0; list && i < count; i++)
        json_array_append_new(list, json_pack("{so sf sf sb so}", "name", text_json(timers[i].name), "remaining",
                                              timers[i].remaining, "every", timers[i].every, "fixed_rate",
                                              timers[i].fixed_rate, "info", value_json(inspection, timers[i].info)));
    return list;
}

static json_t *members_json(struct inspection *inspection, td_app_session *app_session)
{
    size_t count;
    struct td_resource **members = td_app_session_members(inspection->activity, app_session, &count);
    json_t *list = members ? json_array() : NULL;
    for (size_t i = 0; list && i < count && inspection->room; i++) {
        inspection->room--;
        json_array_append_new(list, json_pack("{so so}", "call_id", text_json(td_resource_call_id(members[i])), "data",
                                              data_json(inspection, members[i])));
    }
    return list;
}

static void describe(td_activity *activity, void *context)
{
    struct inspection *inspection = context;
    td_app_session *app_session = activity->app_session;
    const struct td_inspection_options *options = &inspection->options;
    if (app_session->life != TD_LIFE_LIVE || (options->edit && !options->edit(options->context, activity)))
        return;
    inspection->activity = activity;
    struct td_app_session_summary summary = summarize(app_session, activity->job.loop);
    json_t *data = data_json(inspection, &app_session->resource);
    json_t *timers = timers_json(inspection, app_session), *members = members_json(inspection, app_session);
    json_t *expires = summary.expires ? json_integer((json_int_t)summary.expires) : json_null();
    inspection->description =
        json_pack("{so so sI so so so so so sb}", "id", text_json(summary.id), "key", text_json(summary.key),
                  "last_used", (json_int_t)summary.last_used, "expires", expires, "indexes", indexes_json(app_session),
                  "timers", timers, "sessions", members, "data", data, "truncated", inspection->room == 0);
}

static void described(void *context, bool failed)
{
    struct inspection *inspection = context;
    if (failed)
        json_decref(inspection->description);
    inspection->options.done(inspection->options.context, failed ? NULL : inspection->description);
    free(inspection);
}

bool td_scope_inspect(struct td_scope *scope, struct td_loop *loop, const struct td_inspection_options *options)
{
    td_app_session *app_session = td_app_session_find_from(scope, NULL, options->id, NULL);
    struct td_program *program = app_session ? td_app_session_program(app_session) : NULL;
    struct inspection *inspection = program ? malloc(sizeof *inspection) : NULL;
    bool is_started = false;
    if (inspection) {
        *inspection = (struct inspection){.options = *options, .room = SHOWN_VALUE_LIMIT};
        is_started = td_activity_start(&(struct td_activity_options){
            .loop = loop,
            .program = program,
            .app_session = app_session,
            .ignores_contract = true,
            .step = describe,
            .ended = described,
            .context = inspection,
        });
    }
    if (!is_started)
        free(inspection);
    td_program_release(program);
    td_app_session_release(app_session);
    return is_started;
}
