#include "http/admin/changes.h"

#include "base/clock.h"
#include "cluster/cluster.h"
#include "http/admin/events.h"
#include "http/admin/forms.h"
#include "store/store.h"

#include <inttypes.h>
#include <stdlib.h>

#define COLLECTION "changes"

enum {
    ID_DIGITS = 16,
    ID_RANDOM_BITS = 20, /* below the milliseconds, which keep the ids of a cluster's nodes apart */
    SHOWN_ID_LENGTH = 8, /* of an id that is a secret */
};

struct td_changes {
    struct td_admin *admin;
    struct td_cluster *cluster; /* or NULL */
    struct td_cluster_observer observer;

    pthread_mutex_t lock; /* for the rest */
    uint64_t last_id;

    /* By id. Each is a string of the id and then the record, which is far smaller than an object. */
    json_t *entries;
};

static td_slice id_of(const json_t *entry)
{
    return (td_slice){json_string_value(entry), ID_DIGITS};
}

static td_slice record_of(const json_t *entry)
{
    return (td_slice){json_string_value(entry) + ID_DIGITS, json_string_length(entry) - ID_DIGITS};
}

/* How many entries have a lower id. */
static size_t place_of(const json_t *entries, td_slice id)
{
    size_t place = json_array_size(entries);
    while (place && memcmp(id_of(json_array_get(entries, place - 1)).data, id.data, ID_DIGITS) >= 0)
        place--;
    return place;
}

/* False if it has the entry already. It adds to the batch what removes the oldest. */
static bool keep(struct td_changes *changes, td_slice id, td_slice record, struct td_batch *batch)
{
    json_t *entry = json_sprintf("%.*s%.*s", TD_SLICE_ARGS(id), TD_SLICE_ARGS(record));
    pthread_mutex_lock(&changes->lock);
    size_t place = place_of(changes->entries, id);
    const json_t *next = json_array_get(changes->entries, place);
    bool is_new = !next || !td_slice_equal(id_of(next), id);
    if (is_new)
        json_array_insert(changes->entries, place, entry);
    if (json_array_size(changes->entries) > TD_CHANGE_LOG_LIMIT) {
        td_batch_delete(batch, COLLECTION, id_of(json_array_get(changes->entries, 0)));
        json_array_remove(changes->entries, 0);
    }
    pthread_mutex_unlock(&changes->lock);
    json_decref(entry);
    return is_new;
}

/* The node that has written an entry also deletes the one that it pushes out. */
static void on_written(struct td_cluster_observer *observer, td_slice id, td_slice record)
{
    struct td_changes *changes = TD_OWNER(observer, struct td_changes, observer);
    struct td_batch unneeded = {0};
    if (record.data && id.length == ID_DIGITS && keep(changes, id, record, &unneeded))
        td_events_send(changes->admin->events, "change", record);
    td_batch_free(&unneeded);
}

struct loading {
    struct td_changes *changes;
    struct td_batch batch;
};

static bool load_one(void *context, td_slice key, td_slice value, struct td_error *error)
{
    (void)error;
    struct loading *loading = context;
    if (key.length == ID_DIGITS && td_slice_to_hex(key, &loading->changes->last_id))
        keep(loading->changes, key, value, &loading->batch);
    return true;
}

static bool load(struct td_changes *changes, struct td_store *store, struct td_error *error)
{
    changes->cluster = td_cluster_of(store);
    changes->observer = (struct td_cluster_observer){.collection = COLLECTION, .changed = on_written};
    if (changes->cluster)
        td_cluster_observe(changes->cluster, &changes->observer);
    struct loading loading = {.changes = changes};
    bool is_loaded = td_store_scan(store, COLLECTION, load_one, &loading, error);
    if (is_loaded && loading.batch.writes.length)
        td_store_commit_and_wait(store, &loading.batch, NULL);
    else
        td_batch_free(&loading.batch);
    return is_loaded;
}

struct td_changes *td_changes_create(struct td_admin *admin, struct td_error *error)
{
    struct td_changes *changes = malloc(sizeof *changes);
    if (changes)
        *changes = (struct td_changes){.admin = admin, .lock = PTHREAD_MUTEX_INITIALIZER, .entries = json_array()};
    if (changes && changes->entries ? load(changes, admin->options.node->store, error) : td_fail_memory(error))
        return changes;
    td_changes_free(changes);
    return NULL;
}

void td_changes_free(struct td_changes *changes)
{
    if (!changes)
        return;
    if (changes->cluster)
        td_cluster_ignore(changes->cluster, &changes->observer);
    json_decref(changes->entries);
    free(changes);
}

static json_t *describe_path(struct td_http_exchange *exchange)
{
    char space[TD_CHANGE_PATH_LIMIT];
    td_slice query = {0};
    td_http_whole_query(exchange, &query);
    snprintf(space, sizeof space, "%s%s%.*s", exchange->path, query.length ? "?" : "", TD_SLICE_ARGS(query));
    const char *id = exchange->route->flags & TD_ROUTE_SECRET ? strstr(exchange->route->pattern, "{id}") : NULL;
    td_slice path = td_slice_of(space);
    if (id && path.length > (size_t)(id - exchange->route->pattern) + SHOWN_ID_LENGTH)
        path.length = (size_t)(id - exchange->route->pattern) + SHOWN_ID_LENGTH;
    return td_http_json_text(path);
}

/* Not even a refusal's message is kept, since it may quote the body. */
static json_t *describe_result(const struct td_http_exchange *exchange, unsigned status, td_slice body)
{
    static const char *const keys[] = {"name",  "revision",    "version", "digest", "model",
                                       "roles", "fingerprint", "calls",   "deleted"};
    bool may_show = status < 300 && body.length && !(exchange->route->flags & TD_ROUTE_SECRET);
    json_t *reply = may_show ? json_loadb(body.data, body.length, 0, NULL) : NULL, *result = json_object();
    for (size_t i = 0; i < TD_COUNT(keys); i++) {
        json_t *value = json_object_get(reply, keys[i]);
        if (value && !json_is_null(value))
            json_object_set(result, keys[i], value);
    }
    json_decref(reply);
    return result;
}

static json_t *describe(struct td_http_exchange *exchange, unsigned status, td_slice body, uint64_t id)
{
    const struct td_caller *caller = td_admin_caller(exchange);
    return json_pack("{s:o, s:o, s:s?, s:s, s:s, s:s, s:o, s:i, s:o}", "id", json_sprintf("%016" PRIx64, id), "time",
                     td_report_time(td_wall_time()), "operator", caller->name[0] ? caller->name : NULL, "via",
                     caller->login ? "login" : "token", "address", td_address_text(&exchange->client).text, "method",
                     exchange->method, "path", describe_path(exchange), "status", (int)status, "result",
                     describe_result(exchange, status, body));
}

/* Ids rise even if the clock is set back. */
static uint64_t draw_id(struct td_changes *changes)
{
    uint64_t random = td_loop_random(changes->admin->options.node->loops->loop[0]);
    uint64_t id = td_wall_time() << ID_RANDOM_BITS | random >> (64 - ID_RANDOM_BITS);
    pthread_mutex_lock(&changes->lock);
    id = changes->last_id = id > changes->last_id ? id : changes->last_id + 1;
    pthread_mutex_unlock(&changes->lock);
    return id;
}

struct saving {
    struct td_batch batch;
    struct td_log *log;
    char *text;
};

static void on_saved(struct td_batch *batch, const struct td_error *error)
{
    struct saving *saving = TD_OWNER(batch, struct saving, batch);
    if (error)
        td_log(saving->log, TD_LOG_ERROR, "this change is not in the stored log (%s): %s", error->message,
               saving->text);
    td_batch_free(batch);
    free(saving->text);
    free(saving);
}

static void on_response(void *context, struct td_http_exchange *exchange, unsigned status, td_slice body)
{
    struct td_changes *changes = context;
    const struct td_node *node = changes->admin->options.node;
    json_t *entry = describe(exchange, status, body, draw_id(changes));
    char *text = entry ? json_dumps(entry, JSON_COMPACT) : NULL;
    struct saving *saving = text ? malloc(sizeof *saving) : NULL;
    if (!saving) {
        td_log(node->loops->log, TD_LOG_ERROR, "a change is not in the log of changes: out of memory");
        json_decref(entry);
        free(text);
        return;
    }
    *saving = (struct saving){.log = node->loops->log, .text = text};
    td_slice id = td_json_slice(json_object_get(entry, "id"));
    td_batch_put(&saving->batch, COLLECTION, id, td_slice_of(text));
    keep(changes, id, td_slice_of(text), &saving->batch);
    json_decref(entry);
    td_events_send(changes->admin->events, "change", td_slice_of(text));
    td_store_commit(node->store, &saving->batch, NULL, on_saved);
    if (!td_loop_current())
        td_store_flush(node->store);
}

void td_changes_watch(struct td_changes *changes, struct td_http_exchange *exchange)
{
    exchange->on_response = on_response;
    exchange->observer = changes;
}

/* A damaged record shows as its id alone. */
static json_t *read_entry(const json_t *entry)
{
    json_t *json = json_loadb(record_of(entry).data, record_of(entry).length, 0, NULL);
    return json ? json : json_pack("{s:s%}", "id", id_of(entry).data, id_of(entry).length);
}

/* Most entries are ruled out without being parsed, unless JSON spells the text in another way. */
static bool has_text(const json_t *entry, td_slice text)
{
    if (!text.length || (!strpbrk(text.data, "\"\\") && !td_search_text(text, record_of(entry))))
        return !text.length;
    json_t *json = read_entry(entry);
    bool has = td_search_json(text, json);
    json_decref(json);
    return has;
}

/* The cursor is the id of a page's last entry. */
static void respond_with_page(struct td_page *page, struct td_http_exchange *exchange, const json_t *entries)
{
    size_t total = 0, end = page->cursor.data ? place_of(entries, page->cursor) : json_array_size(entries);
    td_slice last = {0}, next = {0};
    for (size_t i = json_array_size(entries); i-- > 0;) {
        const json_t *entry = json_array_get(entries, i);
        if (!has_text(entry, page->search))
            continue;
        total++;
        if (i < end && json_array_size(page->items) == page->limit) {
            next = last;
        } else if (i < end) {
            td_page_add(page, read_entry(entry));
            last = id_of(entry);
        }
    }
    td_page_respond(page, exchange, total, next);
}

void td_admin_list_changes(void *context, struct td_http_exchange *exchange)
{
    struct td_changes *changes = ((struct td_admin *)context)->changes;
    struct td_page page;
    if (!td_page_begin(&page, exchange))
        return;
    if (page.cursor.data && (page.cursor.length != ID_DIGITS || !td_slice_to_hex(page.cursor, &(uint64_t){0}))) {
        td_page_refuse_cursor(&page, exchange);
        return;
    }
    json_t *entries = json_array();
    pthread_mutex_lock(&changes->lock);
    if (json_array_extend(entries, changes->entries) != 0) {
        json_decref(page.items);
        page.items = NULL;
    }
    pthread_mutex_unlock(&changes->lock);
    respond_with_page(&page, exchange, entries);
    json_decref(entries);
}
