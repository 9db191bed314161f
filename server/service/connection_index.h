/* The bindings that are on each connection. It holds no references and never allocates. Any thread. */
#ifndef TD_SERVICE_CONNECTION_INDEX_H
#define TD_SERVICE_CONNECTION_INDEX_H

#include "base/hash.h"
#include "service/binding.h"

#include <pthread.h>

struct td_connection_index {
    pthread_mutex_t lock;
    struct td_key key;
    struct td_map map; /* one binding of each connection, whose ring has the others */
};

void td_connection_index_init(struct td_connection_index *index, const struct td_key *key);
void td_connection_index_free(struct td_connection_index *index);

void td_connection_index_add(struct td_connection_index *index, struct td_binding *binding);

/* Does nothing to a binding that is not there. */
void td_connection_index_remove(struct td_connection_index *index, struct td_binding *binding);

/* Removes one binding of a connection and returns a reference to it; NULL if there is none. */
struct td_binding *td_connection_index_take(struct td_connection_index *index, uint64_t connection);

#endif
