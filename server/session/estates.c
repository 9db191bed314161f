#include "session/estates.h"

#include "session/keeper.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

/* Each node may have one that is its own, and a few that wait for an heir. */
enum { ESTATE_LIMIT = 4 * TD_NODE_LIMIT };

struct td_estates {
    struct td_cluster *cluster;
    struct td_cluster_observer observer;
    _Atomic uint16_t edition;
    uint64_t reachable[ESTATE_LIMIT]; /* their nodes, as of the last heartbeat; for the cluster's thread */
    unsigned reachable_count;
    pthread_mutex_t mutex;
    unsigned count;
    struct td_estate_name names[ESTATE_LIMIT];
};

struct td_estate_name td_estate_name_of(uint64_t node, unsigned serial)
{
    struct td_estate_name name;
    snprintf(name.text, sizeof name.text, "%016" PRIx64 ".%u", node, serial);
    return name;
}

uint64_t td_estate_node(td_slice name)
{
    uint64_t node;
    return name.length < TD_ESTATE_NAME_SIZE && td_slice_to_hex(td_slice_cut(&name, '.'), &node) ? node : 0;
}

static void change(struct td_estates *estates, td_slice name, bool exists)
{
    pthread_mutex_lock(&estates->mutex);
    unsigned at = 0, former_count = estates->count;
    while (at < estates->count && !td_slice_equal(name, td_slice_of(estates->names[at].text)))
        at++;
    if (!exists && at < estates->count)
        estates->names[at] = estates->names[--estates->count];
    else if (exists && at == estates->count && at < ESTATE_LIMIT && td_estate_node(name))
        snprintf(estates->names[estates->count++].text, TD_ESTATE_NAME_SIZE, "%.*s", TD_SLICE_ARGS(name));
    estates->edition += estates->count != former_count;
    pthread_mutex_unlock(&estates->mutex);
}

static void on_changed(struct td_cluster_observer *observer, td_slice key, td_slice value)
{
    change(TD_OWNER(observer, struct td_estates, observer), key, value.data != NULL);
}

static unsigned list_others(struct td_estates *estates, const char *own, struct td_estate_name names[ESTATE_LIMIT])
{
    unsigned count = 0;
    pthread_mutex_lock(&estates->mutex);
    for (unsigned i = 0; i < estates->count; i++)
        if (strcmp(estates->names[i].text, own) != 0)
            names[count++] = estates->names[i];
    pthread_mutex_unlock(&estates->mutex);
    return count;
}

static bool was_reachable(const struct td_estates *estates, uint64_t node)
{
    for (unsigned i = 0; i < estates->reachable_count; i++)
        if (estates->reachable[i] == node)
            return true;
    return false;
}

static void on_beat(struct td_cluster_observer *observer)
{
    struct td_estates *estates = TD_OWNER(observer, struct td_estates, observer);
    struct td_estate_name names[ESTATE_LIMIT];
    uint64_t reachable[ESTATE_LIMIT];
    unsigned count = 0;
    for (unsigned i = list_others(estates, "", names); i--;) {
        reachable[count] = td_estate_node(td_slice_of(names[i].text));
        if (td_cluster_find(estates->cluster, reachable[count], &(struct td_node_address){0}))
            estates->edition += !was_reachable(estates, reachable[count++]);
    }
    memcpy(estates->reachable, reachable, count * sizeof *reachable);
    estates->reachable_count = count;
}

static void on_node_gone(struct td_cluster_observer *observer, uint64_t node)
{
    struct td_estates *estates = TD_OWNER(observer, struct td_estates, observer);
    for (unsigned i = 0; i < estates->reachable_count; i++)
        if (estates->reachable[i] == node)
            estates->reachable[i] = 0;
}

static void on_doubt(struct td_cluster_observer *observer)
{
    TD_OWNER(observer, struct td_estates, observer)->edition++;
}

struct td_estates *td_estates_create(struct td_cluster *cluster)
{
    struct td_estates *estates = calloc(1, sizeof *estates);
    if (!estates)
        return NULL;
    estates->cluster = cluster;
    estates->observer = (struct td_cluster_observer){.collection = TD_ESTATES_COLLECTION,
                                                     .changed = on_changed,
                                                     .beat = on_beat,
                                                     .node_gone = on_node_gone,
                                                     .missed = on_doubt,
                                                     .lost = on_doubt};
    pthread_mutex_init(&estates->mutex, NULL);
    td_cluster_observe(cluster, &estates->observer);
    return estates;
}

void td_estates_free(struct td_estates *estates)
{
    if (!estates)
        return;
    td_cluster_ignore(estates->cluster, &estates->observer);
    pthread_mutex_destroy(&estates->mutex);
    free(estates);
}

void td_estates_add(struct td_estates *estates, td_slice name)
{
    change(estates, name, true);
}

uint16_t td_estates_edition(const struct td_estates *estates)
{
    return estates->edition;
}

struct probe {
    struct td_cluster_read read;
    struct round *round;
    uint64_t node;
    bool is_found, has_failed;
    char collection[TD_COLLECTION_SIZE];
};

/* The key follows the probes. */
struct round {
    struct td_task task;
    struct td_cluster *cluster;
    struct td_estate_search *search;
    atomic_uint unfinished;
    unsigned count;
    struct probe probes[];
};

static void conclude(struct td_task *task)
{
    struct round *round = TD_OWNER(task, struct round, task);
    struct td_estate_search *search = round->search;
    search->whereabouts = TD_NOWHERE;
    for (const struct probe *probe = round->probes; probe < round->probes + round->count; probe++) {
        if (probe->has_failed && search->whereabouts == TD_NOWHERE)
            search->whereabouts = TD_UNKNOWABLE;
        if (probe->is_found && search->whereabouts != TD_WITH_NODE) {
            search->whereabouts = td_cluster_is_alive(round->cluster, probe->node) ? TD_WITH_NODE : TD_IN_TRANSIT;
            search->node = probe->node;
        }
    }
    free(round);
    search->done(search);
}

static void finish_part(struct round *round)
{
    if (atomic_fetch_sub(&round->unfinished, 1) == 1)
        td_loop_post(round->search->loop, &round->task);
}

static void on_read(struct td_cluster_read *read, td_slice value, const struct td_error *error)
{
    struct probe *probe = TD_OWNER(read, struct probe, read);
    probe->is_found = value.data != NULL;
    probe->has_failed = error != NULL;
    finish_part(probe->round);
}

/* Records move from the dead to the living, so one that moves meanwhile is found if the dead are read first. */
static void add_probes(struct round *round, const struct td_estate_name *names, unsigned count, const char *kind)
{
    unsigned first = 0, last = round->count = count;
    for (unsigned i = 0; i < count; i++) {
        uint64_t node = td_estate_node(td_slice_of(names[i].text));
        struct probe *probe = &round->probes[td_cluster_is_alive(round->cluster, node) ? --last : first++];
        *probe = (struct probe){.round = round, .node = node};
        snprintf(probe->collection, sizeof probe->collection, "%s@%s", kind, names[i].text);
    }
}

bool td_estates_search(struct td_estates *estates, const char *own, const char *kind, td_slice key,
                       struct td_estate_search *search)
{
    struct td_estate_name names[ESTATE_LIMIT];
    unsigned count = list_others(estates, own, names);
    struct round *round = malloc(sizeof *round + count * sizeof *round->probes + key.length);
    if (!round)
        return false;
    *round = (struct round){.task.run = conclude, .cluster = estates->cluster, .search = search};
    atomic_init(&round->unfinished, count + 1);
    key.data = memcpy(round->probes + count, key.data, key.length);
    add_probes(round, names, count, kind);
    for (struct probe *probe = round->probes; probe < round->probes + count; probe++) {
        probe->read = (struct td_cluster_read){.collection = probe->collection, .key = key, .done = on_read};
        td_cluster_read(estates->cluster, &probe->read);
    }
    finish_part(round);
    return true;
}
