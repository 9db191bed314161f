#include "app/conversion.h"

#include "session/head_record.h"
#include "session/keeper.h"
#include "store/backend.h"

#include <stdio.h>
#include <stdlib.h>

enum { FORMER_NODE = 1, FIRST_MARK = 1 };

struct conversion {
    struct td_batch out;
    struct td_buffer marks, calls; /* of struct td_write */
    td_slice owner;                /* "APP/N" of the head in hand */
};

/* "heads/bank/0@ESTATE" in its parts, of which the last two may be empty. */
struct collection {
    td_slice kind, owner, estate;
};

static struct collection split(td_slice name)
{
    td_slice plain = td_slice_cut(&name, '@'), kind = td_slice_cut(&plain, '/');
    return (struct collection){kind, plain, name};
}

static bool is(struct collection collection, const char *kind)
{
    return td_slice_equal(collection.kind, td_slice_of(kind));
}

static void put(struct td_batch *out, struct collection collection, td_slice key, td_slice value)
{
    char space[TD_COLLECTION_SIZE];
    struct td_buffer name = TD_BUFFER_ON(space);
    td_buffer_add(&name, collection.kind);
    if (collection.owner.length)
        td_buffer_printf(&name, "/%.*s", TD_SLICE_ARGS(collection.owner));
    if (collection.estate.length)
        td_buffer_printf(&name, "@%.*s", TD_SLICE_ARGS(collection.estate));
    td_batch_put(out, td_buffer_text(&name), key, value);
    out->writes.failed |= name.failed;
    td_buffer_free(&name);
}

static int compare_slices(td_slice a, td_slice b)
{
    if (a.length != b.length)
        return a.length < b.length ? -1 : 1;
    return a.length ? memcmp(a.data, b.data, a.length) : 0;
}

static int compare_places(const void *first, const void *second)
{
    const struct td_write *a = first, *b = second;
    int order = compare_slices(a->collection, b->collection);
    return order ? order : compare_slices(a->key, b->key);
}

static size_t count_of(const struct td_buffer *list)
{
    return list->length / sizeof(struct td_write);
}

/* Sorted, and each with only the owner as its collection. */
static void list_kind(const struct td_batch *records, const char *kind, struct td_buffer *list)
{
    struct td_record_reader reader = {.rest = td_buffer_slice(&records->writes)};
    for (struct td_write write; td_batch_next(&reader, &write);) {
        struct collection collection = split(write.collection);
        write.collection = collection.owner;
        if (is(collection, kind))
            td_buffer_add(list, (td_slice){(const char *)&write, sizeof write});
    }
    if (list->length)
        qsort(list->data, count_of(list), sizeof(struct td_write), compare_places);
}

/* A mark's key and value. */
struct mark {
    struct td_buffer key, value;
};

static struct mark print_mark(td_slice session_key, td_slice timer, uint64_t number)
{
    struct mark mark = {0};
    td_record_add_bytes(&mark.key, session_key);
    td_buffer_add(&mark.key, timer);
    td_record_add_number(&mark.value, number);
    return mark;
}

static void free_mark(struct conversion *conversion, struct mark *mark)
{
    conversion->out.writes.failed |= mark->key.failed || mark->value.failed;
    td_buffer_free(&mark->key);
    td_buffer_free(&mark->value);
}

/* A timer that another node has cancelled or set anew stays in its head until it is due. */
static bool unmark_timer(void *context, td_slice session_key, td_slice timer, uint64_t *number)
{
    struct conversion *conversion = context;
    if (!*number)
        return true;
    struct mark mark = print_mark(session_key, timer, *number);
    struct td_write wanted = {.collection = conversion->owner, .key = td_buffer_slice(&mark.key)};
    const struct td_write *latest =
        conversion->marks.length
            ? bsearch(&wanted, conversion->marks.data, count_of(&conversion->marks), sizeof wanted, compare_places)
            : NULL;
    bool is_latest = latest && td_slice_equal(latest->value, td_buffer_slice(&mark.value));
    free_mark(conversion, &mark);
    *number = 0;
    return is_latest;
}

/* Without a mark, no other node could cancel it. */
static bool mark_timer(void *context, td_slice session_key, td_slice timer, uint64_t *number)
{
    struct conversion *conversion = context;
    if (!session_key.length)
        return true;
    *number = FIRST_MARK;
    struct mark mark = print_mark(session_key, timer, *number);
    put(&conversion->out, (struct collection){.kind = TD_S("marks"), .owner = conversion->owner},
        td_buffer_slice(&mark.key), td_buffer_slice(&mark.value));
    free_mark(conversion, &mark);
    return true;
}

static void put_head(struct conversion *conversion, struct collection collection, const struct td_write *write,
                     td_timer_filter *filter)
{
    struct td_buffer head = {0};
    conversion->owner = collection.owner;
    bool is_sound = td_head_copy(write->value, filter, conversion, &head);
    put(&conversion->out, collection, write->key, is_sound ? td_buffer_slice(&head) : write->value);
    conversion->out.writes.failed |= head.failed;
    td_buffer_free(&head);
}

/* A call that has passed through several nodes has a record in each, whose visits follow the form's one byte. */
static void put_calls(struct conversion *conversion)
{
    const struct td_write *calls = (struct td_write *)(void *)conversion->calls.data;
    struct td_buffer record = {0};
    for (size_t i = 0, count = count_of(&conversion->calls); i < count; i++) {
        size_t skipped = record.length && calls[i].value.length;
        td_buffer_add(&record, (td_slice){calls[i].value.data + skipped, calls[i].value.length - skipped});
        if (i + 1 < count && compare_places(&calls[i], &calls[i + 1]) == 0)
            continue;
        td_batch_put(&conversion->out, "calls", calls[i].key, td_buffer_slice(&record));
        record.length = 0;
    }
    conversion->out.writes.failed |= record.failed;
    td_buffer_free(&record);
}

static bool finish(struct conversion *conversion, struct td_batch *records, struct td_error *error)
{
    bool has_failed =
        records->writes.failed || conversion->out.writes.failed || conversion->marks.failed || conversion->calls.failed;
    td_buffer_free(&conversion->marks);
    td_buffer_free(&conversion->calls);
    td_batch_free(records);
    *records = conversion->out;
    return !has_failed || td_fail_memory(error);
}

bool td_convert_for_one_server(struct td_batch *records, struct td_error *error)
{
    struct conversion conversion = {0};
    list_kind(records, "marks", &conversion.marks);
    list_kind(records, "calls", &conversion.calls);
    put_calls(&conversion);
    struct td_record_reader reader = {.rest = td_buffer_slice(&records->writes)};
    for (struct td_write write; td_batch_next(&reader, &write);) {
        struct collection collection = split(write.collection);
        collection.estate = (td_slice){0};
        if (is(collection, "heads"))
            put_head(&conversion, collection, &write, unmark_timer);
        else if (!is(collection, "calls") && !is(collection, "marks") && !is(collection, "keys") &&
                 !is(collection, TD_ESTATES_COLLECTION) && !is(collection, TD_HEIRS_COLLECTION) &&
                 !is(collection, TD_LEGACIES_COLLECTION))
            put(&conversion.out, collection, write.key, write.value);
    }
    return finish(&conversion, records, error);
}

static void put_presence(struct conversion *conversion, struct collection heads, td_slice record)
{
    struct td_head head;
    heads.kind = TD_S("keys");
    if (td_head_parse(record, &head) && head.key.length)
        put(&conversion->out, heads, head.key, TD_S("1"));
}

bool td_convert_for_cluster(struct td_batch *records, struct td_error *error)
{
    struct conversion conversion = {0};
    struct td_estate_name name = td_estate_name_of(FORMER_NODE, 0);
    td_slice estate = td_slice_of(name.text);
    bool is_any_moved = false;
    struct td_record_reader reader = {.rest = td_buffer_slice(&records->writes)};
    for (struct td_write write; td_batch_next(&reader, &write);) {
        struct collection collection = split(write.collection);
        bool moves = !collection.estate.length && (is(collection, "calls") || is(collection, "heads") ||
                                                   is(collection, "data") || is(collection, "sip_data"));
        is_any_moved |= moves;
        if (moves)
            collection.estate = estate;
        if (moves && is(collection, "heads")) {
            put_head(&conversion, collection, &write, mark_timer);
            put_presence(&conversion, collection, write.value);
        } else {
            put(&conversion.out, collection, write.key, write.value);
        }
    }
    if (is_any_moved)
        td_batch_put(&conversion.out, TD_ESTATES_COLLECTION, estate, estate);
    return finish(&conversion, records, error);
}
