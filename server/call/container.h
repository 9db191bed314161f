/* One worker's SIP container: its transactions, dialogs and calls. Only that worker's thread may call. */
#ifndef TD_CALL_CONTAINER_H
#define TD_CALL_CONTAINER_H

#include "session/selector.h"
#include "session/settings.h"
#include "tandem/session.h"
#include "transport/network.h"

struct td_container;

struct td_container_options {
    struct td_network *network;
    const struct td_settings *settings;
    struct td_keeper *keeper;               /* or NULL */
    struct td_container *const *siblings;   /* every worker's container, by the index of its loop */
    const struct td_dispatcher *dispatcher; /* runs apps' handlers: td_api_dispatcher() */
    struct td_rate_limit *rate_limit;       /* of new requests (base/rate_limit.h); or NULL */

    /* Told on every worker. May be NULL. */
    void (*flow_closed)(void *context, struct td_loop *loop, const struct td_flow *flow);

    /* A request in a dialog is for a connection that has closed. Replaces it, if its client has another. May be NULL.
     * It returns the seat of another node that has it, or 0. */
    uint32_t (*renew_flow)(void *context, struct td_loop *loop, const struct td_packet *request, struct td_flow *flow);
    void *context;
};

struct td_container *td_container_create(const struct td_container_options *options);

/* Takes over a reference. Requests that begin something from now on are routed by it. */
void td_container_set_selector(struct td_container *container, struct td_selector *selector);

/* For a scope whose stored data may refer to SIP sessions that have ended. Any thread. */
void td_container_serve_scope(struct td_container *container, struct td_scope *scope);

/* The worker's resolver (transport/resolver.h). */
struct td_resolver *td_container_resolver(struct td_container *container);

/* Where the worker's new work waits (exec/lobby.h). */
struct td_lobby *td_container_lobby(struct td_container *container);

/* While the server is starting, requests that begin something get 503 with Retry-After: their app may be yet to come.
 */
void td_container_set_starting(struct td_container *container, bool is_starting);

/* From now on, requests that begin something get 503 with Retry-After. */
void td_container_drain(struct td_container *container);

/* Ends a drain: INVITEs and initial requests that are still pending get that 503 too, and their branches a CANCEL. */
void td_container_refuse_pending(struct td_container *container);

/* Forgets every session and sends nothing more. Turn all loops until no task is left, then free. */
void td_container_close(struct td_container *container);
void td_container_free(struct td_container *container);

struct td_container_counts {
    size_t calls; /* that began with an INVITE; linked legs and the apps of a chain count once */
    size_t sessions;
    size_t transactions;
    size_t pending_requests; /* without a final response yet; and calls with a message that waits for the store */
    size_t waiting_requests; /* new ones, SIP or HTTP, that wait for their worker */
    uint64_t refusals;       /* of those, for overload, since the start */
};

void td_container_count(const struct td_container *container, struct td_container_counts *counts);

/* Ends every session of an app, whatever its version. */
void td_container_end_app(struct td_container *container, const struct td_scope *scope);

#endif
