/* The location service (RFC 3261 §10): which contacts each address of record has. Any thread may call, unless a comment
 * says otherwise. `now` is always in milliseconds since 1970. */
#ifndef TD_SERVICE_LOCATION_H
#define TD_SERVICE_LOCATION_H

#include "message/packet.h"
#include "service/binding.h"
#include "session/settings.h"
#include "store/store.h"
#include "transport/network.h"

enum {
    TD_BINDING_LIMIT = 16 << 20,    /* in all; past it no new address is taken */
    TD_WAITING_CHANGE_LIMIT = 1024, /* of one address, behind the one that is being stored */
    TD_SHARED_CHANGE_LIMIT = 65536, /* in all, that wait for Redis */
    TD_BINDING_ID_SIZE = 25,        /* with its NUL */
    TD_LOCATION_CURSOR_SIZE = TD_BINDING_ID_SIZE,
};

struct td_location;

struct td_location_options {
    struct td_network *network;         /* any worker's: its loop sweeps, and it is asked if connections are open */
    const struct td_settings *settings; /* with its secret; must outlive the service */
    struct td_store *store;
};

/* Loads the bindings that the store holds. It waits for the store, so call it before the loops turn. */
struct td_location *td_location_create(const struct td_location_options *options, struct td_error *error);

/* In a cluster, once the loops turn: takes the bindings on the connections of this node's former run from the store,
 * and so from the other nodes. Waits for the store. If that fails, they stay until they expire or their address
 * changes. */
void td_location_prune_leftovers(struct td_location *location);

/* In a cluster, before td_location_stop: other nodes' changes no longer reach the table. Not for a worker. */
void td_location_stop_following(struct td_location *location);

/* Ends the sweeping. On the thread of the network's loop, or while that is not being turned. */
void td_location_stop(struct td_location *location);

/* After td_location_stop and td_store_flush, and once the loop has no task left. */
void td_location_free(struct td_location *location);

/* For the container's callback of the same name, on every worker: the bindings on that connection go. */
void td_location_flow_closed(struct td_location *location, const struct td_flow *flow);

/* The unexpired bindings of an address of record. `found` must be empty, and is the caller's to clear. */
void td_location_find(struct td_location *location, td_slice address, uint64_t now, struct td_bindings *found);

/* Sets `flow` to the connection on which a request's To has registered its Request-URI as a contact, if there is one.
 * Returns the seat of another node that has it, or 0. */
uint32_t td_location_find_connection(struct td_location *location, const struct td_packet *request, uint64_t now,
                                     struct td_flow *flow);

/* A change to one address. It lives inside the caller's object. Changes to an address take effect in the order of their
 * submission, and nobody sees one before it is stored. Both callbacks may run on any thread, also inside the call that
 * submits, and must not wait. */
struct td_location_change {
    td_slice address;
    uint64_t now;

    /* Edits the bindings that the address has by then. In a cluster it is called again if another node was faster. */
    void (*apply)(struct td_location_change *change, struct td_bindings *bindings);

    /* `error` is NULL, or says why nothing has changed. */
    void (*done)(struct td_location_change *change, const struct td_error *error);

    struct td_location_change *next; /* the service's */
};

void td_location_submit(struct td_location *location, struct td_location_change *change);

/* A binding as the admin sees it. Valid during the callback. */
struct td_binding_summary {
    char id[TD_BINDING_ID_SIZE]; /* hexadecimal; stays the same over refreshes and restarts */
    td_slice address;            /* "user@domain", unescaped: any bytes */
    td_slice contact, params, path, call_id, user_agent;
    uint32_t cseq;
    unsigned q;            /* in thousandths */
    uint64_t expires;      /* milliseconds since 1970 */
    struct td_flow source; /* where the REGISTER came from */
    bool uses_flow;        /* requests go there, and not to the contact */
};

typedef void td_binding_visitor(void *context, const struct td_binding_summary *binding);

struct td_binding_page {
    td_slice address; /* only this one's bindings; absent for all */
    td_slice cursor;  /* the `next` of the page before; absent for the first */
    size_t limit;
    uint64_t now;
    bool skips_rest_of_address; /* at which the page before has ended */

    /* Only the bindings that this accepts, which it is shown without their id. It has the visitor's context. May be
     * NULL. */
    bool (*accepts)(void *context, const struct td_binding_summary *binding);

    char next[TD_LOCATION_CURSOR_SIZE]; /* out: empty after the last page */
};

/* Visits one page. Fails with TD_INVALID on a cursor that is none. */
bool td_location_list(struct td_location *location, struct td_binding_page *page, td_binding_visitor *visit,
                      void *context, struct td_error *error);

/* False if there is no such binding. */
bool td_location_get(struct td_location *location, td_slice id, uint64_t now, td_binding_visitor *visit, void *context);

/* Waits for the store, so not for workers. Fails with TD_NOT_FOUND if there is no such binding. */
bool td_location_delete(struct td_location *location, td_slice id, uint64_t now, struct td_error *error);

/* The same for all bindings of an address, of which there may be none. */
bool td_location_delete_all(struct td_location *location, td_slice address, uint64_t now, size_t *count,
                            struct td_error *error);

/* In a cluster that has missed changes: reads every address again. Waits for the store. */
bool td_location_reload(struct td_location *location, struct td_error *error);

/* An expired binding counts until it is swept. */
size_t td_location_count(const struct td_location *location);

#endif
