/* The DNS and ENUM lookups of tandem/network.h. The worker's resolver answers into memory of the lookup's own, since
 * the activity's may be touched only by a running step. */
#include "tandem/network.h"

#include "app/node.h"
#include "base/arena.h"
#include "session/activity.h"
#include "tandem/activity.h"
#include "transport/resolver.h"

struct lookup {
    td_lookup_result result;
    td_activity *activity;
    struct td_container *container;
    struct td_task task;
    struct td_query query;
    td_slice name, domain; /* of ENUM: the number, and where to look */
    enum td_dns_type type;
    struct td_arena arena;
};

static td_slice keep_text(struct lookup *lookup, td_slice text)
{
    if (!text.data)
        return text;
    const char *copy = td_arena_copy(&lookup->arena, text);
    lookup->result.failed |= !copy;
    return (td_slice){copy, text.length};
}

static td_lookup_record *begin_result(struct lookup *lookup, bool failed, size_t count)
{
    td_lookup_record *records = count ? td_arena_allocate(&lookup->arena, count * sizeof *records) : NULL;
    lookup->result = (td_lookup_result){failed || (count && !records), records ? count : 0, records};
    return records;
}

static void end(struct lookup *lookup)
{
    if (lookup->result.failed)
        lookup->result.count = 0;
    td_activity_resume(lookup->activity);
}

static td_lookup_record describe(struct lookup *lookup, const struct td_dns_record *record)
{
    if (lookup->type == TD_DNS_A || lookup->type == TD_DNS_AAAA) {
        char space[sizeof "ffff:ffff:ffff:ffff:ffff:ffff:255.255.255.255"];
        struct td_buffer text = TD_BUFFER_ON(space);
        td_address_print_ip(&record->address, &text);
        td_lookup_record described = {.value = keep_text(lookup, td_buffer_slice(&text))};
        td_buffer_free(&text);
        return described;
    }
    td_lookup_record described = {.value = keep_text(lookup, td_slice_of(record->target)),
                                  .priority = record->priority,
                                  .weight = record->weight,
                                  .port = record->port};
    if (lookup->type == TD_DNS_NAPTR) {
        described.flags = keep_text(lookup, td_slice_of(record->flags));
        described.service = keep_text(lookup, td_slice_of(record->service));
        described.regexp = keep_text(lookup, td_slice_of(record->regexp));
    }
    return described;
}

static void take_records(void *context, const struct td_dns_answer *answer)
{
    struct lookup *lookup = context;
    td_lookup_record *records = begin_result(lookup, answer->failed, answer->count);
    for (size_t i = 0; records && i < answer->count; i++)
        records[i] = describe(lookup, &answer->records[i]);
    end(lookup);
}

static void take_uris(void *context, const struct td_enum_answer *answer)
{
    struct lookup *lookup = context;
    td_lookup_record *records = begin_result(lookup, answer->failed, answer->count);
    for (size_t i = 0; records && i < answer->count; i++)
        records[i].value = keep_text(lookup, answer->uris[i]);
    end(lookup);
}

static void ask(struct td_task *task)
{
    struct lookup *lookup = TD_OWNER(task, struct lookup, task);
    struct td_resolver *resolver = td_container_resolver(lookup->container);
    lookup->query = (struct td_query){.callback = take_records, .context = lookup};
    bool is_asked = lookup->domain.data
                        ? td_resolve_enum(resolver, lookup->name, lookup->domain, take_uris, lookup) != NULL
                        : td_resolver_query(resolver, lookup->name, lookup->type, &lookup->query);
    if (!is_asked) {
        lookup->result.failed = true;
        end(lookup);
    }
}

static void free_arena(void *arena)
{
    td_arena_free(arena);
}

static const td_lookup_result *start(td_activity *activity, const struct lookup *question, td_continuation *next,
                                     void *context)
{
    struct lookup *lookup = question->name.data ? td_activity_allocate(activity, sizeof *lookup) : NULL;
    if (!lookup)
        return NULL;
    struct td_loop *loop = td_activity_loop(activity);
    *lookup = *question;
    lookup->activity = activity;
    lookup->container = td_activity_node(activity)->containers[loop->index];
    lookup->task.run = ask;
    if (!td_activity_keep(activity, &lookup->arena, free_arena) ||
        !td_activity_wait(activity, TD_WAIT_HOLDING, next, context))
        return NULL;
    td_loop_post(loop, &lookup->task);
    return &lookup->result;
}

static td_slice copy_name(td_activity *activity, td_slice name)
{
    if (name.length && name.length <= TD_DNS_NAME_LIMIT)
        return td_activity_copy(activity, name);
    td_activity_refuse(activity, "a domain name must have 1 to %d bytes", TD_DNS_NAME_LIMIT);
    return (td_slice){0};
}

const td_lookup_result *td_dns_lookup(td_activity *activity, td_slice name, td_slice type, td_continuation *next,
                                      void *context)
{
    static const char *const names[] = {"A", "AAAA", "SRV", "NAPTR", NULL};
    static const enum td_dns_type types[] = {TD_DNS_A, TD_DNS_AAAA, TD_DNS_SRV, TD_DNS_NAPTR};
    for (size_t i = 0; i < TD_COUNT(types); i++)
        if (td_slice_equal_fold(type, td_slice_of(names[i])))
            return start(activity, &(struct lookup){.name = copy_name(activity, name), .type = types[i]}, next,
                         context);
    struct td_error error;
    td_fail_unknown(&error, "record type", type, names);
    td_activity_refuse(activity, "%s", error.message);
    return NULL;
}

/* "+" and digits, from a URI or from a number that may have separators. */
static td_slice copy_number(td_activity *activity, td_slice text)
{
    struct td_uri uri;
    if (!td_uri_parse(text, &uri))
        uri = (struct td_uri){.scheme = TD_TEL, .user = text};
    struct td_buffer number = {0};
    td_slice copy = {0};
    if (td_uri_print_number(&uri, &number) && td_is_e164(td_buffer_slice(&number)))
        copy = td_activity_copy(activity, td_buffer_slice(&number));
    else
        td_activity_refuse(activity, "\"%.*s\" is not a global number such as +15551234567", TD_SLICE_ARGS(text));
    td_buffer_free(&number);
    return copy;
}

const td_lookup_result *td_enum_lookup(td_activity *activity, td_slice number, td_slice domain, td_continuation *next,
                                       void *context)
{
    const char *configured = td_activity_node(activity)->settings.enum_domain;
    domain = domain.data ? copy_name(activity, domain) : td_slice_of(configured ? configured : "e164.arpa");
    if (!domain.data)
        return NULL;
    return start(activity, &(struct lookup){.name = copy_number(activity, number), .domain = domain}, next, context);
}
