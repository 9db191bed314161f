/* One change on its way through the registry, as a chain of steps. A step may send an errand; the next one runs when
 * that is over. The registry's thread only; an errand has the change to itself while it lasts.
 *
 *     read the clock -> prepare -> start -> commit -> stop the former version -> conclude */
#ifndef TD_APP_CHANGE_H
#define TD_APP_CHANGE_H

#include "app/registry_state.h"

struct td_change {
    struct td_link link;
    struct td_registry *registry;
    struct td_change_request request; /* its strings live in the arena */
    struct td_arena arena;
    bool is_restoring; /* a stored app at the node's start: nothing is written, nothing is published yet, and a durable
                        * one is not started yet */
    td_change_callback *done;
    void *context;

    /* In a cluster. */
    bool is_following;                 /* another node has made it: nothing is written */
    const struct td_history *followed; /* NULL, or the next: what the app's history is to become */
    struct td_history followed_history;
    bool has_caught_up, is_outdated;
    unsigned attempts;

    bool has_begun;
    void (*next)(struct td_change *change); /* NULL once it is over */
    struct td_error error;
    json_t *report;

    /* What preparing has made, for the commit. */
    uint64_t wall, seed;
    struct td_entry *entry;  /* NULL if the change concerns no deployed app */
    bool is_new, owns_entry; /* that of a new app is not in the registry until the commit */
    struct td_history history;
    struct td_batch batch;
    struct td_router_config *router;
    struct td_deployment *coming, *leaving; /* each with a reference, or NULL */
    struct td_restoration *restoration;     /* these three are for app/durability.h */
    unsigned generation;
    bool ends_generation;
};

/* Copies the request. NULL without memory. */
struct td_change *td_change_create(struct td_registry *registry, const struct td_change_request *request);
void td_change_free(struct td_change *change);

/* Checks the request, loads what it needs, and fills the batch; nothing has changed yet. It leaves a `report` if there
 * is nothing more to do. */
bool td_change_prepare(struct td_change *change, struct td_error *error);

/* Fails unless the setting is as the request expects it. Takes over `current`. */
bool td_change_check_expected(const struct td_change *change, json_t *current, struct td_error *error);

/* These take over the content, and return NULL without memory. */
json_t *td_report_app_change(json_t *content, const td_app *app, bool is_new);
json_t *td_report_routing_change(json_t *content, const struct td_selector *selector);

#endif
