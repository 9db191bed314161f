/* A binding is one contact of an address of record, in one allocation. Once in the table it is constant, but for its
 * links, so any thread that holds a reference may read it; a refresh makes a new one. */
#ifndef TD_SERVICE_BINDING_H
#define TD_SERVICE_BINDING_H

#include "base/error.h"
#include "base/flow.h"
#include "base/map.h"
#include "base/ref.h"
#include "transport/listeners.h"

enum { TD_BINDINGS_PER_ADDRESS_LIMIT = 32, TD_HIGHEST_Q = 1000 };

/* Their order is part of the store's format. */
enum td_binding_text {
    TD_BINDING_CONTACT, /* the URI */
    TD_BINDING_PARAMS,  /* the Contact's own, without `expires` */
    TD_BINDING_PATH,
    TD_BINDING_CALL_ID,
    TD_BINDING_USER_AGENT,
    TD_BINDING_TEXT_COUNT
};

struct td_binding {
    struct td_binding *next; /* of its address; the table's */
    struct td_map_node by_connection;
    struct td_link neighbours; /* a ring of the connection's bindings; these two are the connection index's */
    uint64_t address_hash;

    struct td_ref ref;
    uint32_t number; /* tells it from the others of its address, and passes to its refreshes */
    uint32_t cseq;
    uint32_t reg_id;  /* 0 unless it is an outbound one (RFC 5626) */
    uint64_t expires; /* milliseconds since 1970 */
    struct td_flow source;
    uint32_t seat; /* of the node that has the flow, if that is another; or 0 */
    uint16_t q;    /* in thousandths */
    bool uses_flow;
    uint16_t text_ends[TD_BINDING_TEXT_COUNT];
    char text[];
};

/* With one reference, and all else zero. NULL without memory, or with more than 64 KiB of text. */
struct td_binding *td_binding_create(const td_slice texts[TD_BINDING_TEXT_COUNT]);

struct td_binding *td_binding_retain(struct td_binding *binding);
void td_binding_release(struct td_binding *binding);

/* Absent if it is empty. */
td_slice td_binding_text(const struct td_binding *binding, enum td_binding_text which);

/* The value of +sip.instance without its quotes; absent if there is none. */
td_slice td_binding_instance(const struct td_binding *binding);

/* Whole seconds, rounded up. */
uint32_t td_binding_remaining(const struct td_binding *binding, uint64_t now);

/* Two outbound bindings compare by instance and reg-id, all others by URI. */
bool td_binding_is_same_contact(const struct td_binding *left, const struct td_binding *right);

/* Such a binding ends with its connection, and so with the process: only a cluster stores it. */
static inline bool td_binding_is_on_connection(const struct td_binding *binding)
{
    return binding->uses_flow && binding->source.transport != TD_UDP && !binding->seat;
}

/* References to the bindings of one address: the highest q first, and among equals the latest. */
struct td_bindings {
    unsigned count;
    struct td_binding *binding[TD_BINDINGS_PER_ADDRESS_LIMIT];
};

/* There must be room. Both take a reference of their own; the second puts it last, whatever its q. */
void td_bindings_insert(struct td_bindings *bindings, struct td_binding *binding);
void td_bindings_append(struct td_bindings *bindings, struct td_binding *binding);

void td_bindings_remove(struct td_bindings *bindings, unsigned index);
void td_bindings_clear(struct td_bindings *bindings);

/* `to` must be empty. */
void td_bindings_copy(struct td_bindings *to, const struct td_bindings *from);

/* Appends the store's record of those that outlive the process; nothing if there are none. `seat` is
 * this node's in a cluster, and else 0. */
void td_bindings_encode(const struct td_bindings *bindings, const struct td_listeners *listeners, uint32_t seat,
                        struct td_buffer *record);

/* `bindings` must be empty. The listeners may have changed since the record was made. */
enum td_error_code td_bindings_decode(struct td_bindings *bindings, const struct td_listeners *listeners, uint32_t seat,
                                      td_slice record);

#endif
