/* The DNS cache. One entry stands for a question: everyone who asks while it is open waits on the same entry. */
#include "transport/resolver.h"

#include "base/map.h"

#include <stdlib.h>

enum { LABEL_LIMIT = 63 };

struct td_resolver {
    struct td_network *network;
    struct td_map entries;
    struct td_link idle; /* the one unused for longest comes first */
    struct td_link busy;
    size_t pending;
    bool is_closed;
};

struct entry {
    struct td_map_node node;
    struct td_link link;
    struct td_resolver *resolver; /* NULL once that has closed */
    struct td_link waiting;
    struct td_task task;
    bool is_busy; /* the network or the loop holds it */
    enum td_dns_type type;
    uint64_t expires;
    struct td_dns_answer answer;
    struct td_dns_record *records; /* with their texts behind them */
    size_t name_length;
    char name[];
};

struct td_resolver *td_resolver_create(struct td_network *network)
{
    struct td_resolver *resolver = calloc(1, sizeof *resolver);
    if (!resolver)
        return NULL;
    resolver->network = network;
    td_list_init(&resolver->idle);
    td_list_init(&resolver->busy);
    return resolver;
}

struct td_network *td_resolver_network(const struct td_resolver *resolver)
{
    return resolver->network;
}

static void destroy(struct entry *entry)
{
    if (entry->resolver)
        td_map_remove(&entry->resolver->entries, &entry->node);
    td_list_remove(&entry->link);
    free(entry->records);
    free(entry);
}

static void set_busy(struct entry *entry, bool is_busy)
{
    entry->is_busy = is_busy;
    td_list_remove(&entry->link);
    td_list_append(is_busy ? &entry->resolver->busy : &entry->resolver->idle, &entry->link);
}

/* Those who ask from inside a callback are not among them. */
static void tell_waiting(struct entry *entry, const struct td_dns_answer *answer)
{
    struct td_link waiting = {0};
    td_list_append(&entry->waiting, &waiting);
    td_list_remove(&entry->waiting);
    td_list_init(&entry->waiting);
    while (!td_list_is_empty(&waiting)) {
        struct td_query *query = TD_OWNER(waiting.next, struct td_query, link);
        td_query_cancel(query);
        query->callback(query->context, answer);
    }
}

static void hand_out(struct td_task *task)
{
    struct entry *entry = TD_OWNER(task, struct entry, task);
    tell_waiting(entry, &entry->answer);
    if (!entry->resolver)
        destroy(entry);
    else if (td_list_is_empty(&entry->waiting))
        set_busy(entry, false);
    else
        td_loop_post(entry->resolver->network->loop, &entry->task);
}

static uint32_t rank(const struct td_dns_record *record, enum td_dns_type type)
{
    return (uint32_t)record->priority << 16 | (type == TD_DNS_NAPTR ? record->weight : 0);
}

/* An insertion sort, which keeps the server's order among equals. */
static size_t pick_best(const struct td_dns_answer *answer, enum td_dns_type type, const struct td_dns_record **best)
{
    size_t count = 0;
    for (size_t i = 0; i < answer->count; i++) {
        size_t at = count;
        for (; at > 0 && rank(best[at - 1], type) > rank(&answer->records[i], type); at--)
            if (at < TD_DNS_RECORD_LIMIT)
                best[at] = best[at - 1];
        if (at < TD_DNS_RECORD_LIMIT)
            best[at] = &answer->records[i];
        count += count < TD_DNS_RECORD_LIMIT;
    }
    return count;
}

static size_t size_of(const char *text)
{
    return (text ? strlen(text) : 0) + 1;
}

static const char *place_text(char **space, const char *text)
{
    char *copy = memcpy(*space, text ? text : "", size_of(text));
    *space += size_of(text);
    return copy;
}

/* Returns the seconds for which it holds. */
static uint32_t keep_answer(struct entry *entry, const struct td_dns_answer *answer)
{
    const struct td_dns_record *best[TD_DNS_RECORD_LIMIT];
    size_t count = answer->failed ? 0 : pick_best(answer, entry->type, best), size = count * sizeof **best;
    for (size_t i = 0; i < count; i++)
        size +=
            size_of(best[i]->target) + size_of(best[i]->flags) + size_of(best[i]->service) + size_of(best[i]->regexp);
    entry->records = count ? malloc(size) : NULL;
    if (!entry->records) {
        entry->answer.failed = answer->failed || count > 0;
        return entry->answer.failed ? TD_DNS_FAILURE_TTL : TD_DNS_NEGATIVE_TTL;
    }
    uint32_t ttl = TD_DNS_TTL_LIMIT;
    char *space = (char *)(entry->records + count);
    for (size_t i = 0; i < count; i++) {
        struct td_dns_record *record = &entry->records[i];
        *record = *best[i];
        record->target = place_text(&space, record->target);
        record->flags = place_text(&space, record->flags);
        record->service = place_text(&space, record->service);
        record->regexp = place_text(&space, record->regexp);
        ttl = record->ttl < ttl ? record->ttl : ttl;
    }
    entry->answer = (struct td_dns_answer){.count = count, .records = entry->records};
    return ttl;
}

static void on_answer(void *context, const struct td_dns_answer *answer)
{
    struct entry *entry = context;
    if (entry->resolver) {
        entry->resolver->pending--;
        entry->expires = entry->resolver->network->loop->now + (uint64_t)keep_answer(entry, answer) * 1000;
    }
    hand_out(&entry->task);
}

/* In lower case and without the final dot; empty if no server should be asked (RFC 6761 §6.4). */
static td_slice normalize(td_slice name, char *space)
{
    const td_slice nothing = {space, 0};
    if (name.length > 0 && name.data[name.length - 1] == '.')
        name.length--;
    if (name.length > TD_DNS_NAME_LIMIT || td_slice_ends_with_fold(name, TD_S(".invalid")) ||
        td_slice_equal_fold(name, TD_S("invalid")))
        return nothing;
    size_t label_length = 0;
    for (size_t i = 0; i < name.length; i++) {
        char letter = space[i] = td_lower(name.data[i]);
        bool fits =
            (letter >= 'a' && letter <= 'z') || (letter >= '0' && letter <= '9') || letter == '-' || letter == '_';
        if (letter == '.' && label_length > 0)
            label_length = 0;
        else if (!fits || ++label_length > LABEL_LIMIT)
            return nothing;
    }
    return label_length ? (td_slice){space, name.length} : nothing;
}

static struct entry *find(struct td_resolver *resolver, td_slice name, enum td_dns_type type, uint64_t hash)
{
    for (struct td_map_node *node = td_map_find(&resolver->entries, hash); node; node = td_map_find_next(node)) {
        struct entry *entry = TD_OWNER(node, struct entry, node);
        if (entry->type != type || !td_slice_equal(name, (td_slice){entry->name, entry->name_length}))
            continue;
        if (entry->is_busy || entry->expires > resolver->network->loop->now)
            return entry;
        destroy(entry);
        break;
    }
    return NULL;
}

static struct entry *ask(struct td_resolver *resolver, td_slice name, enum td_dns_type type, uint64_t hash)
{
    struct entry *entry = resolver->pending < TD_DNS_PENDING_LIMIT ? calloc(1, sizeof *entry + name.length + 1) : NULL;
    if (!entry)
        return NULL;
    if (resolver->entries.count >= TD_DNS_CACHE_LIMIT && !td_list_is_empty(&resolver->idle))
        destroy(TD_OWNER(resolver->idle.next, struct entry, link));
    entry->resolver = resolver;
    entry->type = type;
    entry->task.run = hand_out;
    entry->name_length = name.length;
    memcpy(entry->name, name.data, name.length);
    td_list_init(&entry->waiting);
    td_map_add(&resolver->entries, &entry->node, hash);
    if (name.length > 0) {
        set_busy(entry, true);
        resolver->pending++;
        resolver->network->operations->query(resolver->network, (td_slice){entry->name, name.length}, type, on_answer,
                                             entry);
    }
    return entry;
}

bool td_resolver_query(struct td_resolver *resolver, td_slice name, enum td_dns_type type, struct td_query *query)
{
    if (resolver->is_closed)
        return false;
    char space[TD_DNS_NAME_LIMIT];
    name = normalize(name, space);
    uint64_t hash = td_hash(&resolver->network->loop->all->hash_key, name) + type;
    struct entry *entry = find(resolver, name, type, hash);
    if (!entry)
        entry = ask(resolver, name, type, hash);
    if (!entry)
        return false;
    td_list_append(&entry->waiting, &query->link);
    if (!entry->is_busy) {
        set_busy(entry, true);
        td_loop_post(resolver->network->loop, &entry->task);
    }
    return true;
}

void td_resolver_close(struct td_resolver *resolver)
{
    resolver->is_closed = true;
    TD_LIST_EACH (link, &resolver->idle)
        destroy(TD_OWNER(link, struct entry, link));
    td_map_free(&resolver->entries);
    while (!td_list_is_empty(&resolver->busy)) {
        struct entry *entry = TD_OWNER(resolver->busy.next, struct entry, link);
        td_list_remove(&entry->link);
        entry->resolver = NULL; /* it frees itself when its holder calls back */
        tell_waiting(entry, &(struct td_dns_answer){.failed = true});
    }
}

void td_resolver_free(struct td_resolver *resolver)
{
    if (resolver)
        td_resolver_close(resolver);
    free(resolver);
}
