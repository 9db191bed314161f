#include "service/connection_index.h"

void td_connection_index_init(struct td_connection_index *index, const struct td_key *key)
{
    *index = (struct td_connection_index){.key = *key};
    pthread_mutex_init(&index->lock, NULL);
}

void td_connection_index_free(struct td_connection_index *index)
{
    td_map_free(&index->map);
    pthread_mutex_destroy(&index->lock);
}

static uint64_t hash_of(const struct td_connection_index *index, uint64_t connection)
{
    return td_hash(&index->key, (td_slice){(const char *)&connection, sizeof connection});
}

static struct td_binding *find(struct td_connection_index *index, uint64_t connection)
{
    struct td_map_node *node = td_map_find(&index->map, hash_of(index, connection));
    while (node && TD_OWNER(node, struct td_binding, by_connection)->source.connection != connection)
        node = td_map_find_next(node);
    return node ? TD_OWNER(node, struct td_binding, by_connection) : NULL;
}

void td_connection_index_add(struct td_connection_index *index, struct td_binding *binding)
{
    pthread_mutex_lock(&index->lock);
    struct td_binding *first = find(index, binding->source.connection);
    if (first) {
        td_list_append(&first->neighbours, &binding->neighbours);
    } else {
        td_list_init(&binding->neighbours);
        td_map_add(&index->map, &binding->by_connection, hash_of(index, binding->source.connection));
    }
    pthread_mutex_unlock(&index->lock);
}

static void unlink_binding(struct td_connection_index *index, struct td_binding *binding)
{
    if (find(index, binding->source.connection) == binding) {
        struct td_binding *heir = TD_OWNER(binding->neighbours.next, struct td_binding, neighbours);
        td_map_remove(&index->map, &binding->by_connection);
        if (heir != binding)
            td_map_add(&index->map, &heir->by_connection, binding->by_connection.hash);
    }
    td_list_remove(&binding->neighbours);
}

void td_connection_index_remove(struct td_connection_index *index, struct td_binding *binding)
{
    pthread_mutex_lock(&index->lock);
    unlink_binding(index, binding);
    pthread_mutex_unlock(&index->lock);
}

struct td_binding *td_connection_index_take(struct td_connection_index *index, uint64_t connection)
{
    pthread_mutex_lock(&index->lock);
    struct td_binding *binding = find(index, connection);
    if (binding)
        unlink_binding(index, td_binding_retain(binding));
    pthread_mutex_unlock(&index->lock);
    return binding;
}
