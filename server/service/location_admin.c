/* The bindings as the admin lists, reads and deletes them. An id is the hash of the address and the binding's number,
 * and the id of a page's last binding is the cursor to the next page. */
#include "service/location_table.h"

#include <errno.h>
#include <semaphore.h>
#include <stdlib.h>

enum { HASH_DIGITS = 16, NUMBER_DIGITS = 8 };
enum { FEW = 16 }; /* bindings of one bucket that need no allocation */

struct id {
    uint64_t hash, number;
};

/* A binding that was taken out from under the lock, so that the visitor may take its time. */
struct found {
    struct td_binding *binding;
    size_t address_start, address_length;
};

struct search {
    uint64_t now;
    struct td_buffer found, addresses;
};

static bool parse_id(td_slice text, struct id *id)
{
    return text.length == HASH_DIGITS + NUMBER_DIGITS &&
           td_slice_to_hex((td_slice){text.data, HASH_DIGITS}, &id->hash) &&
           td_slice_to_hex((td_slice){text.data + HASH_DIGITS, NUMBER_DIGITS}, &id->number);
}

static void print_id(const struct td_binding *binding, char text[TD_BINDING_ID_SIZE])
{
    struct td_buffer out = {.data = text, .capacity = TD_BINDING_ID_SIZE};
    td_buffer_add_hex(&out, binding->address_hash, HASH_DIGITS);
    td_buffer_add_hex(&out, binding->number, NUMBER_DIGITS);
    text[out.length] = '\0';
}

/* The order of a list: that in which td_map_scan visits hashes, and then by number. */
static int compare_ids(struct id left, struct id right)
{
    uint64_t left_place = td_map_position(left.hash), right_place = td_map_position(right.hash);
    if (left_place != right_place)
        return left_place < right_place ? -1 : 1;
    return (left.number > right.number) - (left.number < right.number);
}

static struct id id_of(const struct found *found)
{
    return (struct id){found->binding->address_hash, found->binding->number};
}

static int compare_found(const void *left, const void *right)
{
    return compare_ids(id_of(left), id_of(right));
}

static struct found *results(const struct search *search, size_t *count)
{
    *count = search->found.length / sizeof(struct found);
    return (struct found *)(void *)search->found.data;
}

static td_slice address_of(const struct search *search, const struct found *found)
{
    return (td_slice){search->addresses.data + found->address_start, found->address_length};
}

static void collect(struct td_map_node *node, void *context)
{
    struct search *search = context;
    const struct td_location_entry *entry = TD_OWNER(node, struct td_location_entry, node);
    struct found found = {.address_start = search->addresses.length, .address_length = entry->address_length};
    td_buffer_add(&search->addresses, td_location_entry_address(entry));
    search->found.failed |= search->addresses.failed;
    for (found.binding = entry->bindings; found.binding; found.binding = found.binding->next) {
        if (found.binding->expires <= search->now || !td_buffer_reserve(&search->found, sizeof found))
            continue;
        td_binding_retain(found.binding);
        td_buffer_add(&search->found, (td_slice){(const char *)&found, sizeof found});
    }
}

static void collect_hash(struct td_location *location, uint64_t hash, struct search *search)
{
    struct td_location_shard *shard = td_location_shard(location, hash);
    pthread_mutex_lock(&shard->lock);
    for (struct td_map_node *node = td_map_find(&shard->entries, hash); node; node = td_map_find_next(node))
        collect(node, search);
    pthread_mutex_unlock(&shard->lock);
}

static void end_search(struct search *search)
{
    size_t count;
    struct found *found = results(search, &count);
    for (size_t i = 0; i < count; i++)
        td_binding_release(found[i].binding);
    td_buffer_free(&search->found);
    td_buffer_free(&search->addresses);
}

static struct td_binding_summary summarize(const struct search *search, const struct found *found)
{
    const struct td_binding *binding = found->binding;
    return (struct td_binding_summary){
        .address = address_of(search, found),
        .contact = td_binding_text(binding, TD_BINDING_CONTACT),
        .params = td_binding_text(binding, TD_BINDING_PARAMS),
        .path = td_binding_text(binding, TD_BINDING_PATH),
        .call_id = td_binding_text(binding, TD_BINDING_CALL_ID),
        .user_agent = td_binding_text(binding, TD_BINDING_USER_AGENT),
        .cseq = binding->cseq,
        .q = binding->q,
        .expires = binding->expires,
        .source = binding->source,
        .uses_flow = binding->uses_flow,
    };
}

static void show(const struct search *search, const struct found *found, td_binding_visitor *visit, void *context)
{
    struct td_binding_summary summary = summarize(search, found);
    print_id(found->binding, summary.id);
    visit(context, &summary);
}

struct listing {
    struct td_binding_page *page;
    td_binding_visitor *visit;
    void *context;
    struct id after;
    bool skips; /* those up to `after`, which are in the shard where the page begins */
    size_t shown;
    char last[TD_BINDING_ID_SIZE];
    bool failed;
};

static bool is_wanted(const struct listing *listing, const struct search *search, const struct found *found)
{
    if (listing->skips && compare_ids(id_of(found), listing->after) <= 0)
        return false;
    if (!listing->page->accepts)
        return true;
    struct td_binding_summary summary = summarize(search, found);
    return listing->page->accepts(listing->context, &summary);
}

/* Shows what a search has found, and ends it. False once the listing is over. */
static bool show_results(struct listing *listing, struct search *search)
{
    size_t count;
    struct found *found = results(search, &count);
    listing->failed = search->found.failed;
    if (count > 1)
        qsort(found, count, sizeof *found, compare_found);
    for (size_t i = 0; i < count && !listing->failed && !listing->page->next[0]; i++) {
        if (!is_wanted(listing, search, &found[i]))
            continue;
        if (listing->shown++ == listing->page->limit) {
            memcpy(listing->page->next, listing->last, sizeof listing->last);
        } else {
            show(search, &found[i], listing->visit, listing->context);
            print_id(found[i].binding, listing->last);
        }
    }
    end_search(search);
    return !listing->failed && !listing->page->next[0];
}

static void list_all(struct td_location *location, struct listing *listing)
{
    uint64_t cursor = td_map_position(listing->after.hash);
    struct td_location_shard *shard = td_location_shard(location, listing->after.hash);
    for (bool goes_on = true; goes_on && shard < location->shards + TD_LOCATION_SHARD_COUNT;) {
        struct found found[FEW];
        char addresses[FEW * 64];
        struct search search = {.now = listing->page->now,
                                .found = {.data = (char *)found, .capacity = sizeof found},
                                .addresses = TD_BUFFER_ON(addresses)};
        pthread_mutex_lock(&shard->lock);
        cursor = td_map_scan(&shard->entries, cursor, collect, &search);
        pthread_mutex_unlock(&shard->lock);
        goes_on = show_results(listing, &search);
        if (!cursor) {
            shard++;
            listing->skips = false;
        }
    }
}

bool td_location_list(struct td_location *location, struct td_binding_page *page, td_binding_visitor *visit,
                      void *context, struct td_error *error)
{
    struct listing listing = {.page = page, .visit = visit, .context = context, .skips = page->cursor.length > 0};
    if (listing.skips && !parse_id(page->cursor, &listing.after))
        return td_fail(error, TD_INVALID, "the cursor is not one that this list gave");
    if (page->skips_rest_of_address)
        listing.after.number = UINT64_MAX;
    if (!page->limit)
        return td_fail(error, TD_INVALID, "the limit of a page must be at least 1");
    page->next[0] = '\0';
    if (page->address.data) {
        struct search search = {.now = page->now};
        collect_hash(location, td_hash(&location->key, page->address), &search);
        show_results(&listing, &search);
    } else {
        list_all(location, &listing);
    }
    return !listing.failed || td_fail_memory(error);
}

static const struct found *find_id(struct td_location *location, td_slice text, struct search *search)
{
    struct id id;
    if (!parse_id(text, &id))
        return NULL;
    collect_hash(location, id.hash, search);
    size_t count;
    const struct found *found = results(search, &count);
    for (size_t i = 0; i < count; i++)
        if (found[i].binding->number == id.number)
            return &found[i];
    return NULL;
}

bool td_location_get(struct td_location *location, td_slice id, uint64_t now, td_binding_visitor *visit, void *context)
{
    struct search search = {.now = now};
    const struct found *found = find_id(location, id, &search);
    bool is_found = found != NULL;
    if (found)
        show(&search, found, visit, context);
    end_search(&search);
    return is_found;
}

struct deletion {
    struct td_location_change change;
    uint32_t number;
    bool takes_all;
    unsigned count; /* of those that it has removed */
    sem_t ended;
    bool is_deleted;
    struct td_error *error;
};

static void apply_deletion(struct td_location_change *change, struct td_bindings *bindings)
{
    struct deletion *deletion = TD_OWNER(change, struct deletion, change);
    unsigned before = bindings->count;
    for (unsigned i = before; i-- > 0;)
        if (deletion->takes_all || bindings->binding[i]->number == deletion->number)
            td_bindings_remove(bindings, i);
    deletion->count = before - bindings->count;
}

static void end_deletion(struct td_location_change *change, const struct td_error *error)
{
    struct deletion *deletion = TD_OWNER(change, struct deletion, change);
    deletion->is_deleted = !error;
    if (error && deletion->error)
        *deletion->error = *error;
    sem_post(&deletion->ended);
}

static void run_deletion(struct td_location *location, struct deletion *deletion)
{
    deletion->change.apply = apply_deletion;
    deletion->change.done = end_deletion;
    sem_init(&deletion->ended, 0, 0);
    td_location_submit(location, &deletion->change);
    while (sem_wait(&deletion->ended) != 0 && errno == EINTR)
        continue;
    sem_destroy(&deletion->ended);
}

bool td_location_delete_all(struct td_location *location, td_slice address, uint64_t now, size_t *count,
                            struct td_error *error)
{
    struct deletion deletion = {.change = {.address = address, .now = now}, .takes_all = true, .error = error};
    run_deletion(location, &deletion);
    *count = deletion.count;
    return deletion.is_deleted;
}

bool td_location_delete(struct td_location *location, td_slice id, uint64_t now, struct td_error *error)
{
    struct search search = {.now = now};
    const struct found *found = find_id(location, id, &search);
    struct deletion deletion = {.change.now = now, .error = error};
    if (found) {
        deletion.change.address = address_of(&search, found);
        deletion.number = found->binding->number;
        run_deletion(location, &deletion);
    } else if (search.found.failed) {
        td_fail_memory(error);
    } else {
        td_fail(error, TD_NOT_FOUND, "there is no registration with the id \"%.*s\"", TD_SLICE_ARGS(id));
    }
    end_search(&search);
    return deletion.is_deleted;
}
