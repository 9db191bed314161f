#include "session/head_record.h"

#include "session/app_session_state.h"
#include "session/keeper.h"
#include "session/timer.h"

/* A session that has expired while nobody ran it stays this long, for its overdue timers to fire first. */
enum { LAST_CHANCE = 1000 };

static const uint64_t TIME_LIMIT = (uint64_t)1 << 53;

/* Under the latch. The list has the latest first. */
static void encode_indexes(const struct td_entry *entry, unsigned count, struct td_buffer *record)
{
    while (entry && entry->kind != TD_ENTRY_INDEX)
        entry = entry->next;
    if (!entry) {
        td_record_add_number(record, count);
        return;
    }
    encode_indexes(entry->next, count + 1, record);
    td_record_add_bytes(record, td_entry_text(entry));
}

struct encoding {
    struct td_naming naming;
    struct td_buffer *record;
};

static void encode_timer(void *context, const struct td_timer_plan *plan)
{
    struct encoding *encoding = context;
    td_record_add_bytes(encoding->record, plan->name);
    td_record_add_number(encoding->record, plan->due);
    td_record_add_number(encoding->record, plan->every);
    td_record_add_number(encoding->record, plan->is_fixed_rate);
    td_record_add_number(encoding->record, plan->mark);
    td_value_encode(plan->info, &encoding->naming, encoding->record);
}

void td_head_encode(td_app_session *app_session, struct td_loop *loop, struct td_buffer *record)
{
    td_record_add_number(record, TD_RECORD_FORM);
    td_latch_close(&app_session->latch);
    app_session->was_encoded = true;
    if (app_session->saved_use < app_session->last_used)
        app_session->saved_use = app_session->last_used;
    td_record_add_number(record, app_session->program ? td_program_current(app_session->program)->revision : 0);
    td_record_add_bytes(record, td_entry_text(app_session->key));
    td_record_add_number(record, app_session->is_kept);
    td_record_add_number(record, app_session->has_token);
    td_record_add_number(record, app_session->timeout);
    td_record_add_number(record, loop->wall - loop->now + app_session->saved_use);
    encode_indexes(app_session->names, 0, record);
    td_latch_open(&app_session->latch);
    td_timers_each(app_session, loop, encode_timer, &(struct encoding){{app_session->scope, loop, NULL}, record});
}

bool td_head_parse(td_slice record, struct td_head *head)
{
    struct td_record_reader reader = {.rest = record};
    reader.failed = td_record_read_number(&reader, TD_RECORD_FORM) != TD_RECORD_FORM;
    head->revision = (unsigned)td_record_read_number(&reader, UINT32_MAX);
    head->key = td_record_read_bytes(&reader);
    head->is_kept = td_record_read_number(&reader, 1);
    head->has_token = td_record_read_number(&reader, 1);
    head->timeout = td_record_read_number(&reader, TIME_LIMIT);
    head->last_used = td_record_read_number(&reader, TIME_LIMIT);
    head->rest = reader.rest;
    return !reader.failed && head->key.length <= TD_KEY_LENGTH_LIMIT;
}

/* The loop's clock may have begun after the last use, so the time that has passed since is kept apart. */
static void apply_lifetime(const struct td_head *head, td_app_session *app_session, const struct td_loop *loop)
{
    uint64_t unused = loop->wall > head->last_used ? loop->wall - head->last_used : 0;
    if (unused + LAST_CHANCE > head->timeout)
        unused = head->timeout > LAST_CHANCE ? head->timeout - LAST_CHANCE : 0;
    td_latch_close(&app_session->latch);
    app_session->is_kept |= head->is_kept;
    app_session->has_token |= head->has_token;
    /* A key that several nodes have used has a head from each, and lasts as long as any. */
    int64_t last_used = (int64_t)loop->now - (int64_t)unused;
    bool lasts_longer =
        app_session->timeout &&
        (!head->timeout || last_used + (int64_t)head->timeout > app_session->last_used + (int64_t)app_session->timeout);
    if (lasts_longer || (app_session->resource.is_restored && !app_session->has_stored_lifetime)) {
        app_session->timeout = head->timeout;
        app_session->last_used = app_session->saved_use = last_used;
    }
    app_session->has_head = true;
    app_session->has_stored_lifetime = true;
    td_latch_open(&app_session->latch);
}

static void decode_timer(struct td_record_reader *reader, td_app_session *app_session, const struct td_naming *naming)
{
    struct td_home home = {.hash_key = &naming->loop->all->hash_key, .depth = 1, .is_constant = true};
    struct td_timer_plan plan = {.name = td_record_read_bytes(reader)};
    plan.due = td_record_read_number(reader, TIME_LIMIT);
    plan.every = td_record_read_number(reader, TIME_LIMIT);
    plan.is_fixed_rate = td_record_read_number(reader, plan.every > 0);
    plan.mark = td_record_read_number(reader, UINT64_MAX);
    struct td_cell info = td_value_decode(reader, &home, naming);
    reader->failed |= !plan.name.length || plan.name.length > TD_KEY_LENGTH_LIMIT;
    if (reader->failed)
        td_cell_clear(&info);
    else
        reader->failed = !td_timers_restore(app_session, naming->loop, &plan, info);
}

bool td_head_apply(const struct td_head *head, td_app_session *app_session, const struct td_naming *naming)
{
    struct td_record_reader reader = {.rest = head->rest};
    apply_lifetime(head, app_session, naming->loop);
    for (uint64_t count = td_record_read_number(&reader, TD_INDEX_LIMIT); count && !reader.failed; count--) {
        td_slice index = td_record_read_bytes(&reader);
        reader.failed |= index.length > TD_KEY_LENGTH_LIMIT;
        reader.failed = reader.failed || !td_app_session_add_name(app_session, TD_ENTRY_INDEX, index);
    }
    while (reader.rest.length && !reader.failed)
        decode_timer(&reader, app_session, naming);
    return !reader.failed;
}

bool td_head_copy(td_slice record, td_timer_filter *filter, void *context, struct td_buffer *copy)
{
    struct td_head head;
    if (!td_head_parse(record, &head))
        return false;
    struct td_record_reader reader = {.rest = head.rest};
    for (uint64_t count = td_record_read_number(&reader, TD_INDEX_LIMIT); count; count--)
        td_record_read_bytes(&reader);
    td_buffer_add(copy, (td_slice){record.data, record.length - reader.rest.length});
    while (reader.rest.length && !reader.failed) {
        td_slice plan = reader.rest, name = td_record_read_bytes(&reader);
        for (int i = 0; i < 3; i++) /* the time due, the interval and the fixed rate */
            td_record_read_number(&reader, TIME_LIMIT);
        plan.length -= reader.rest.length;
        uint64_t mark = td_record_read_number(&reader, UINT64_MAX);
        td_slice info = td_value_skip(&reader);
        if (!reader.failed && filter(context, head.key, name, &mark)) {
            td_buffer_add(copy, plan);
            td_record_add_number(copy, mark);
            td_buffer_add(copy, info);
        }
    }
    return !reader.failed;
}
