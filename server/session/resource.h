/* A resource is what an activity can hold and keep data in: a SIP session, an application session or an object. It is
 * the first member of each. Any thread may call; a `loop` is always the caller's own. */
#ifndef TD_SESSION_RESOURCE_H
#define TD_SESSION_RESOURCE_H

#include "base/buffer.h"
#include "base/loop.h"
#include "base/ref.h"
#include "tandem/value.h"

struct td_resource;

struct td_resource_operations {
    /* The last reference has gone. Any thread. */
    void (*free)(struct td_resource *resource);

    /* For a SIP session: its application session has expired or was invalidated, so end the dialog and then detach.
     * Called at most once, on `loop`, which need not be the session's; it may have been detached just before. */
    void (*end)(struct td_resource *resource, struct td_loop *loop);

    /* For a SIP session: its Call-ID, for the log, valid as long as the resource. May be NULL. Any thread. */
    td_slice (*call_id)(const struct td_resource *resource);
};

/* Others may read `app_session`, and nothing else. */
struct td_resource {
    struct td_ref ref;
    uint32_t pins; /* a SIP session's data stays while it is attached or an activity of its own runs */
    const struct td_resource_operations *operations;
    td_app_session *app_session;            /* whose hold covers it; NULL for an object */
    _Atomic(td_table *) data;               /* made on first use */
    _Atomic(struct td_own_lock *) own_lock; /* of a session that has been needed under a contract */
    struct td_link member;                  /* among the application session's SIP sessions */
    uint8_t type;                           /* td_value_type */
    atomic_bool is_removed;
    bool is_attached, was_ended, was_mourned;
    atomic_bool is_stored;   /* the store has a record of its data */
    bool is_encoded;         /* by the commit that its holder is making */
    atomic_bool is_restored; /* from the store: listeners have heard of it before */
};

/* Makes a SIP session's resource, with one reference. It retains the application session until it is freed. */
void td_resource_init(struct td_resource *resource, const struct td_resource_operations *operations,
                      td_app_session *app_session);

static inline struct td_resource *td_resource_retain(struct td_resource *resource)
{
    td_ref_retain(&resource->ref);
    return resource;
}

/* Takes NULL. */
void td_resource_release(struct td_resource *resource);

/* Makes the SIP session a member of its application session, which retains it, and tells session_created listeners.
 * False if that has been invalidated or is full. */
bool td_resource_attach(struct td_resource *resource, struct td_loop *loop);

/* The SIP session is over. Activities that were started with it as their `session`, before this call, can use its data
 * until they end; then session_destroyed listeners are told, and the data goes. Does nothing if it is not attached. */
void td_resource_detach(struct td_resource *resource, struct td_loop *loop);

/* The same as td_resource_attach for a further fork, which gets a copy of the data of `origin`, a SIP session of the
 * same application session, before any activity sees it. False without memory too. */
bool td_resource_attach_derived(struct td_resource *resource, struct td_resource *origin, struct td_loop *loop);

/* The resource that a value refers to, or NULL; and the other way round. */
struct td_resource *td_resource_of(td_value value);
td_value td_resource_value(struct td_resource *resource);

/* Absent unless it is a SIP session. */
td_slice td_resource_call_id(const struct td_resource *resource);

/* For people: "SIP session", "application session", "object" or "library"; and its Call-ID, key or name, if any. */
const char *td_resource_kind(const struct td_resource *resource);
td_slice td_resource_name(const struct td_resource *resource);

/* Appends both, as in `the object "account:7"`. */
void td_resource_mention(const struct td_resource *resource, struct td_buffer *out);

/* Retains a resource until the activity ends, once however often it is asked. False after a refusal. */
bool td_activity_keep_resource(td_activity *activity, struct td_resource *resource);

#endif
