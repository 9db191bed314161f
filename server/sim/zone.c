/* Simulated DNS: one zone, which a test fills. */
#include "sim/world.h"

#include <stdlib.h>

enum { DEFAULT_TTL = 60, QUERY_TIMEOUT = 5000 };

struct zone_record {
    struct td_link link;
    const char *name;
    enum td_dns_type type;
    struct td_dns_record record;
};

struct query {
    struct td_link link;
    struct td_sim *sim;
    struct td_loop *loop;
    struct td_timer timer;
    struct td_task task;
    td_dns_callback *callback;
    void *context;
    enum td_dns_type type;
    bool fails;
    char name[];
};

static bool keep_text(struct td_sim *sim, const char **text)
{
    *text = td_arena_copy(&sim->arena, td_slice_of(*text));
    return *text != NULL;
}

bool td_sim_add_record(struct td_sim *sim, const char *name, enum td_dns_type type, const struct td_dns_record *record)
{
    struct zone_record *entry = td_arena_allocate(&sim->arena, sizeof *entry);
    if (!entry)
        return false;
    *entry = (struct zone_record){.name = name, .type = type, .record = *record};
    if (!keep_text(sim, &entry->name) || !keep_text(sim, &entry->record.target) ||
        !keep_text(sim, &entry->record.flags) || !keep_text(sim, &entry->record.service) ||
        !keep_text(sim, &entry->record.regexp))
        return false;
    td_list_append(&sim->zone, &entry->link);
    return true;
}

bool td_sim_add_host(struct td_sim *sim, const char *name, const char *ip)
{
    struct td_dns_record record = {.ttl = DEFAULT_TTL};
    return td_address_parse(td_slice_of(ip), 0, &record.address) &&
           td_sim_add_record(sim, name, record.address.version == 4 ? TD_DNS_A : TD_DNS_AAAA, &record);
}

bool td_sim_add_service(struct td_sim *sim, const char *name, uint16_t priority, const char *target, uint16_t port)
{
    return td_sim_add_record(
        sim, name, TD_DNS_SRV,
        &(struct td_dns_record){.ttl = DEFAULT_TTL, .priority = priority, .port = port, .target = target});
}

size_t td_sim_count_queries(const struct td_sim *sim)
{
    return sim->query_count;
}

static void answer(struct td_task *task)
{
    struct query *query = TD_OWNER(task, struct query, task);
    struct td_buffer records = {0};
    TD_LIST_EACH (link, &query->sim->zone) {
        const struct zone_record *entry = TD_OWNER(link, struct zone_record, link);
        if (!query->fails && entry->type == query->type &&
            td_slice_equal_fold(td_slice_of(entry->name), td_slice_of(query->name)))
            td_buffer_add(&records, (td_slice){(const char *)&entry->record, sizeof entry->record});
    }
    query->callback(query->context, &(struct td_dns_answer){.failed = query->fails || records.failed,
                                                            .count = records.length / sizeof(struct td_dns_record),
                                                            .records = (void *)records.data});
    td_buffer_free(&records);
    free(query);
}

static void on_due(struct td_timer *timer)
{
    struct query *query = TD_OWNER(timer, struct query, timer);
    td_list_remove(&query->link);
    td_loop_post(query->loop, &query->task);
}

void td_sim_query(struct td_network *network, td_slice name, enum td_dns_type type, td_dns_callback *callback,
                  void *context)
{
    struct td_sim *sim = TD_OWNER(network, struct td_sim_worker, network)->sim;
    struct query *query = malloc(sizeof *query + name.length + 1);
    if (!query) {
        callback(context, &(struct td_dns_answer){.failed = true});
        return;
    }
    *query = (struct query){.sim = sim,
                            .loop = network->loop,
                            .task.run = answer,
                            .callback = callback,
                            .context = context,
                            .type = type,
                            .fails = sim->conditions.dns_is_down};
    memcpy(query->name, name.data, name.length);
    query->name[name.length] = '\0';
    sim->query_count++;
    td_list_append(&sim->queries, &query->link);
    td_timer_start(td_sim_outside(sim), &query->timer, query->fails ? QUERY_TIMEOUT : sim->conditions.dns_delay,
                   on_due);
}

bool td_sim_fail_queries(struct td_sim *sim)
{
    bool has_any = !td_list_is_empty(&sim->queries);
    TD_LIST_EACH (link, &sim->queries) {
        struct query *query = TD_OWNER(link, struct query, link);
        query->fails = true;
        td_timer_stop(&query->timer);
        on_due(&query->timer);
    }
    return has_any;
}
