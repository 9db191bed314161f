#include "session/value_record.h"

#include "session/app_session_state.h"
#include "session/keeper.h"
#include "session/object.h"
#include "session/sip_session.h"

#include <math.h>

/* These numbers are in stores, and never change. */
enum tag {
    TAG_NIL,
    TAG_FALSE,
    TAG_TRUE,
    TAG_INTEGER,
    TAG_FLOAT,
    TAG_STRING,
    TAG_TABLE,
    TAG_ARRAY,
    TAG_NULL,
    TAG_SESSION,
    TAG_APP_SESSION,
    TAG_OBJECT,
};

void td_session_print_name(const td_session *session, struct td_buffer *out)
{
    td_buffer_add(out, td_visit_tag(session->visit));
    td_buffer_add_byte(out, (char)session->number);
    td_buffer_add(out, session->visit->call_id);
}

static bool has_name(const td_session *session, td_slice name)
{
    const struct td_visit *visit = session->visit;
    return name.length > TD_TAG_LENGTH && memcmp(name.data, visit->tag, TD_TAG_LENGTH) == 0 &&
           (uint8_t)name.data[TD_TAG_LENGTH] == session->number &&
           td_slice_equal(td_slice_between(name.data + TD_TAG_LENGTH + 1, name.data + name.length), visit->call_id);
}

struct td_named_session *td_naming_find(const struct td_naming *naming, td_slice name)
{
    struct td_map_node *node =
        naming->sessions ? td_map_find(naming->sessions, td_hash(&naming->loop->all->hash_key, name)) : NULL;
    for (; node; node = td_map_find_next(node))
        if (has_name(TD_OWNER(node, struct td_named_session, node)->session, name))
            return TD_OWNER(node, struct td_named_session, node);
    return NULL;
}

static void encode_app_session(td_app_session *app_session, const struct td_naming *naming, struct td_buffer *record)
{
    td_record_add_bytes(record, td_app_session_make_id(app_session, naming->scope, naming->loop));
    td_record_add_bytes(record, td_entry_text(app_session->key));
}

static void encode_session(const td_session *session, const struct td_naming *naming, struct td_buffer *record)
{
    td_record_add_number(record, TD_TAG_LENGTH + 1 + session->visit->call_id.length);
    td_session_print_name(session, record);
    encode_app_session(session->visit->app_session, naming, record);
}

static void encode_table(const td_table *table, const struct td_naming *naming, struct td_buffer *record)
{
    td_record_add_number(record, table->length);
    td_record_add_number(record, table->count - table->length);
    for (int64_t i = 1; i <= table->length; i++)
        td_value_encode(td_cell_value(td_table_find(table, TD_INTEGER(i))), naming, record);
    for (const struct td_cell *cell = NULL; (cell = td_table_after(table, cell));) {
        td_value key = td_table_key_of(table, cell);
        if (key.type == TD_VALUE_INTEGER && key.integer >= 1 && key.integer <= table->length)
            continue;
        td_value_encode(key, naming, record);
        td_value_encode(td_cell_value(cell), naming, record);
    }
}

static enum tag tag_of(td_value value)
{
    static const enum tag tags[] = {
        [TD_VALUE_NIL] = TAG_NIL,         [TD_VALUE_BOOLEAN] = TAG_FALSE,
        [TD_VALUE_INTEGER] = TAG_INTEGER, [TD_VALUE_FLOAT] = TAG_FLOAT,
        [TD_VALUE_STRING] = TAG_STRING,   [TD_VALUE_TABLE] = TAG_TABLE,
        [TD_VALUE_NULL] = TAG_NULL,       [TD_VALUE_SESSION] = TAG_SESSION,
        [TD_VALUE_OBJECT] = TAG_OBJECT,   [TD_VALUE_APP_SESSION] = TAG_APP_SESSION,
    };
    if (value.type == TD_VALUE_BOOLEAN && value.boolean)
        return TAG_TRUE;
    return value.type == TD_VALUE_TABLE && value.table->is_marked_array ? TAG_ARRAY : tags[value.type];
}

void td_value_encode(td_value value, const struct td_naming *naming, struct td_buffer *record)
{
    uint64_t bits = (uint64_t)value.integer;
    td_record_add_number(record, tag_of(value));
    if (value.type == TD_VALUE_INTEGER)
        td_record_add_number(record, value.integer < 0 ? ~(bits << 1) : bits << 1);
    else if (value.type == TD_VALUE_FLOAT)
        td_record_add_number(record, __builtin_bswap64(bits)); /* round numbers end in zeroes */
    else if (value.type == TD_VALUE_STRING)
        td_record_add_bytes(record, value.string);
    else if (value.type == TD_VALUE_TABLE)
        encode_table(value.table, naming, record);
    else if (value.type == TD_VALUE_SESSION)
        encode_session(value.session, naming, record);
    else if (value.type == TD_VALUE_APP_SESSION)
        encode_app_session(value.app_session, naming, record);
    else if (value.type == TD_VALUE_OBJECT)
        td_record_add_bytes(record, td_entry_text(value.object->entry));
}

/* A keyed session has another id on each node of a cluster, so there it is its key that counts. */
static td_app_session *open_shared(const struct td_naming *naming, td_slice key)
{
    struct td_keeper *keeper = naming->scope->keeper;
    struct td_program *program =
        key.length && keeper && td_keeper_estates(keeper) ? td_scope_program(naming->scope) : NULL;
    td_app_session *app_session = program ? td_app_session_open(program, naming->loop, key) : NULL;
    td_program_release(program);
    return app_session;
}

static td_app_session *decode_app_session(struct td_record_reader *reader, const struct td_naming *naming,
                                          bool may_open)
{
    td_slice id = td_record_read_bytes(reader), key = td_record_read_bytes(reader);
    reader->failed |= (id.length && id.length != TD_APP_SESSION_ID_LENGTH) || key.length > TD_KEY_LENGTH_LIMIT;
    if (reader->failed)
        return NULL;
    td_app_session *found = td_app_session_find_from(naming->scope, NULL, id, NULL);
    if (!found && may_open)
        found = open_shared(naming, key);
    return found ? found : td_app_session_create_ended(naming->scope, naming->loop, id, key);
}

static td_session *find_member(td_app_session *app_session, td_slice name)
{
    td_session *found = NULL;
    td_latch_close(&app_session->latch);
    TD_LIST_EACH (link, &app_session->resource.member) {
        td_session *member = (td_session *)TD_OWNER(link, struct td_resource, member);
        if (!found && has_name(member, name))
            found = td_session_retain(member);
    }
    td_latch_open(&app_session->latch);
    return found;
}

static td_session *create_ended_session(td_app_session *app_session, td_slice name, const struct td_naming *naming)
{
    struct td_visit_options options = {.app_session = app_session,
                                       .call_id =
                                           td_slice_between(name.data + TD_TAG_LENGTH + 1, name.data + name.length)};
    td_session *session = naming->scope->visits ? td_visit_create(naming->scope->visits, &options) : NULL;
    if (!session)
        return NULL;
    memcpy(session->visit->tag, name.data, TD_TAG_LENGTH);
    session->number = (uint8_t)name.data[TD_TAG_LENGTH];
    session->role = TD_NO_ROLE;
    session->state = TD_TERMINATED;
    session->is_removed = true;
    return session;
}

static void unload_session(struct td_cell *cell, struct td_scope *scope)
{
    td_session *former = (td_session *)cell->resource;
    if (!former->resource.is_removed || !former->visit->program)
        return;
    struct td_buffer name = {0};
    td_session_print_name(former, &name);
    td_session *ended = name.failed ? NULL
                                    : create_ended_session(former->visit->app_session, td_buffer_slice(&name),
                                                           &(struct td_naming){.scope = scope});
    td_buffer_free(&name);
    if (ended) {
        cell->resource = &ended->resource;
        td_session_release(former);
    }
}

void td_table_unload_sessions(td_table *table, struct td_scope *scope)
{
    for (const struct td_cell *cell = NULL; (cell = td_table_after(table, cell));) {
        if (cell->type == TD_VALUE_TABLE)
            td_table_unload_sessions(cell->table, scope);
        else if (cell->type == TD_VALUE_SESSION)
            unload_session((struct td_cell *)cell, scope);
    }
}

static td_session *decode_session(struct td_record_reader *reader, const struct td_naming *naming)
{
    td_slice name = td_record_read_bytes(reader);
    reader->failed |= name.length <= TD_TAG_LENGTH;
    td_app_session *app_session = decode_app_session(reader, naming, false);
    if (!app_session)
        return NULL;
    const struct td_named_session *named = td_naming_find(naming, name);
    bool is_named = named && named->session->visit->program && named->session->visit->program->scope == naming->scope;
    td_session *session = is_named ? td_session_retain(named->session) : find_member(app_session, name);
    if (!session)
        session = create_ended_session(app_session, name, naming);
    td_app_session_release(app_session);
    return session;
}

static td_object *decode_object(struct td_record_reader *reader, const struct td_naming *naming)
{
    td_slice key = td_record_read_bytes(reader);
    return reader->failed || key.length > TD_KEY_LENGTH_LIMIT ? NULL : td_object_open(naming->scope, key);
}

/* A value that owns nothing: not a table, a session or an object. */
static td_value decode_plain(struct td_record_reader *reader, enum tag tag)
{
    uint64_t bits = tag == TAG_INTEGER || tag == TAG_FLOAT ? td_record_read_number(reader, UINT64_MAX) : 0;
    switch (tag) {
    case TAG_FALSE:
    case TAG_TRUE:
        return TD_BOOLEAN(tag == TAG_TRUE);
    case TAG_INTEGER:
        return TD_INTEGER((int64_t)(bits & 1 ? ~(bits >> 1) : bits >> 1));
    case TAG_FLOAT:
        return (td_value){.type = TD_VALUE_FLOAT, .integer = (int64_t)__builtin_bswap64(bits)};
    case TAG_STRING:
        return TD_STRING(td_record_read_bytes(reader));
    case TAG_NULL:
        return (td_value){.type = TD_VALUE_NULL};
    default:
        return TD_NIL;
    }
}

static td_value decode_key(struct td_record_reader *reader)
{
    td_value key = decode_plain(reader, td_record_read_number(reader, TAG_STRING));
    bool is_integral =
        key.type == TD_VALUE_FLOAT && key.number == floor(key.number) && key.number >= -0x1p63 && key.number < 0x1p63;
    reader->failed |= key.type == TD_VALUE_NIL || is_integral || (key.type == TD_VALUE_FLOAT && isnan(key.number));
    return key;
}

static td_table *decode_table(struct td_record_reader *reader, const struct td_home *home,
                              const struct td_naming *naming)
{
    uint64_t length = td_record_read_number(reader, TD_DATA_SIZE_LIMIT);
    uint64_t count = length + td_record_read_number(reader, TD_DATA_SIZE_LIMIT);
    td_table *table = home->depth <= TD_DATA_DEPTH_LIMIT ? td_table_new(home) : NULL;
    if (!table)
        return NULL;
    struct td_home inside = td_table_inside(table);
    for (uint64_t i = 1; i <= count && !reader->failed; i++) {
        td_value key = i <= length ? TD_INTEGER((int64_t)i) : decode_key(reader);
        struct td_cell value = td_value_decode(reader, &inside, naming);
        struct td_cell *cell = reader->failed || value.type == TD_VALUE_NIL ? NULL : td_table_place(table, key);
        reader->failed |= !cell || cell->type != TD_VALUE_NIL;
        if (reader->failed)
            td_cell_clear(&value);
        else
            td_table_store(table, cell, value);
    }
    return table;
}

struct td_cell td_value_decode(struct td_record_reader *reader, const struct td_home *home,
                               const struct td_naming *naming)
{
    enum tag tag = td_record_read_number(reader, TAG_OBJECT);
    struct td_cell cell = {0};
    if (tag == TAG_TABLE || tag == TAG_ARRAY) {
        cell = (struct td_cell){.type = TD_VALUE_TABLE, .table = decode_table(reader, home, naming)};
        if (cell.table)
            cell.table->is_marked_array = tag == TAG_ARRAY;
        reader->failed |= !cell.table;
    } else if (tag >= TAG_SESSION) {
        cell.resource = tag == TAG_SESSION  ? (struct td_resource *)decode_session(reader, naming)
                        : tag == TAG_OBJECT ? (struct td_resource *)decode_object(reader, naming)
                                            : (struct td_resource *)decode_app_session(reader, naming, true);
        cell.type = cell.resource ? cell.resource->type : TD_VALUE_NIL;
        reader->failed |= !cell.resource;
    } else if (!td_cell_copy(&cell, decode_plain(reader, tag), home)) {
        reader->failed = true;
    }
    if (reader->failed)
        td_cell_clear(&cell);
    return cell;
}

td_slice td_value_skip(struct td_record_reader *reader)
{
    td_slice value = reader->rest;
    for (uint64_t left = 1; left && !reader->failed; left--) {
        enum tag tag = td_record_read_number(reader, TAG_OBJECT);
        if (tag == TAG_TABLE || tag == TAG_ARRAY) {
            left += td_record_read_number(reader, TD_DATA_SIZE_LIMIT);
            left += 2 * td_record_read_number(reader, TD_DATA_SIZE_LIMIT);
        }
        for (int names = tag == TAG_SESSION ? 3 : tag == TAG_APP_SESSION ? 2 : tag == TAG_OBJECT; names; names--)
            td_record_read_bytes(reader);
        decode_plain(reader, tag);
    }
    value.length -= reader->rest.length;
    return value;
}

void td_data_encode(const struct td_resource *resource, const struct td_naming *naming, struct td_buffer *record)
{
    td_table *data = resource->data;
    if (!data || !data->count)
        return;
    td_record_add_number(record, TD_RECORD_FORM);
    td_value_encode(TD_TABLE(data), naming, record);
}

/* A handler that has let go of the data may still have some of its tables in hand. */
static void replace_data(struct td_resource *resource, struct td_cell fresh)
{
    for (const struct td_cell *cell = NULL; fresh.table && (cell = td_table_after(fresh.table, cell));)
        fresh.table->size += td_entry_weight(td_table_key_of(fresh.table, cell), td_cell_value(cell));
    td_table *former = atomic_exchange(&resource->data, fresh.table);
    if (former)
        td_table_mark_detached(former, true);
    td_table_release(former);
    resource->is_stored = fresh.table != NULL;
}

bool td_data_decode(struct td_resource *resource, td_slice record, const struct td_naming *naming)
{
    if (!record.length) {
        replace_data(resource, (struct td_cell){0});
        return true;
    }
    struct td_record_reader reader = {.rest = record};
    struct td_home home = {.resource = resource, .hash_key = &naming->loop->all->hash_key, .depth = 1};
    reader.failed = td_record_read_number(&reader, TD_RECORD_FORM) != TD_RECORD_FORM;
    struct td_cell cell = td_value_decode(&reader, &home, naming);
    if (!td_record_is_finished(&reader) || cell.type != TD_VALUE_TABLE) {
        td_cell_clear(&cell);
        return false;
    }
    replace_data(resource, cell);
    return true;
}
