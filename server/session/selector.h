/* What the container asks the application router: which app does this initial request visit next? The router
 * (router/) implements it. A selector is constant, so any thread may use one that it holds a reference to. */
#ifndef TD_SESSION_SELECTOR_H
#define TD_SESSION_SELECTOR_H

#include "message/packet.h"
#include "session/program.h"
#include "tandem/call.h"

enum { TD_CHAIN_LIMIT = 16 }; /* apps that one request may visit */

/* The router's own object that a request's progress refers to. */
struct td_route_plan {
    struct td_ref ref;
    void (*free)(struct td_route_plan *plan);
};

/* How far a request has come. Zeroed, it has seen no app. It holds a reference to its plan, so a request that is on
 * its way finishes by the configuration that it began with. */
struct td_progress {
    struct td_route_plan *plan; /* NULL while no chain has been chosen */
    uint16_t chain, position;
    uint8_t region; /* td_region of the latest visit */
    bool is_reversed, is_outbound;
    uint8_t seen_count;
    uint32_t seen[TD_CHAIN_LIMIT]; /* td_progress_mark of the apps that have seen it */
};

struct td_routed_request {
    const struct td_packet *packet; /* without the Routes that name us */
    td_slice popped_route;
    td_directive directive; /* never the default */
    bool is_internal;       /* an app sent it */
    bool is_ours;           /* its Request-URI is */
};

enum td_route_modifier { TD_NO_ROUTE, TD_ROUTE, TD_ROUTE_FINAL, TD_ROUTE_BACK };

/* Everything in it lives as long as the selector, the progress and the packet do. */
struct td_selection {
    struct td_program *program; /* NULL if the chain has ended, or this step has only routes */
    td_region region;
    td_slice subscriber;
    enum td_route_modifier modifier;
    const td_slice *routes; /* each "<uri>" */
    size_t route_count;
};

struct td_selector {
    struct td_ref ref;
    const struct td_selector_operations *operations;
};

struct td_selector_operations {
    /* Takes one step, and notes it in `progress`. False if the request has visited too many apps. */
    bool (*next)(const struct td_selector *selector, const struct td_routed_request *request,
                 struct td_progress *progress, struct td_selection *selection);

    /* A progress as bytes that can leave the process in a signed route, and back. */
    void (*save)(const struct td_progress *progress, struct td_buffer *out);
    bool (*restore)(const struct td_selector *selector, td_slice bytes, struct td_progress *progress);

    /* The deployed version of each app, by name or by index; NULL if there is no such app. */
    struct td_program *(*find)(const struct td_selector *selector, td_slice name);
    struct td_program *(*at)(const struct td_selector *selector, size_t index);

    void (*free)(struct td_selector *selector);
};

void td_selector_release(struct td_selector *selector);

/* Stands for an app's name. */
uint32_t td_progress_mark(const char *app);

/* Notes that an app has seen the request. False if too many have. */
bool td_progress_see(struct td_progress *progress, const char *app);

/* `to` must be zeroed or cleared. */
void td_progress_copy(struct td_progress *to, const struct td_progress *from);
void td_progress_clear(struct td_progress *progress);

#endif
