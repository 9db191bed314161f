/* What must be done to the data of an application session's SIP sessions, and is left to whoever holds them next:
 * copying it for a fork, and dropping it. */
#include "session/app_session_state.h"
#include "session/table.h"

#include <stdlib.h>

static void inherit(const struct td_chore *chore, const struct td_loops *loops)
{
    td_table *original = chore->origin->data;
    struct td_home home = {.resource = chore->heir, .hash_key = &loops->hash_key, .depth = 1};
    struct td_cell copy;
    if (!original)
        return;
    if (!td_cell_copy(&copy, TD_TABLE(original), &home)) {
        td_log(loops->log, TD_LOG_ERROR, "out of memory: a fork's session did not get a copy of the data");
        return;
    }
    copy.table->size = original->size;
    chore->heir->data = copy.table;
    td_save_data(chore->heir, chore->heir->app_session->scope, td_loop_current());
}

static void carry_out(struct td_chore *chore)
{
    inherit(chore, chore->heir->app_session->loop->all);
    td_resource_unpin(chore->origin, td_loop_current());
    td_resource_unpin(chore->heir, td_loop_current());
    free(chore);
}

void td_app_session_hand_down(td_app_session *app_session)
{
    if (!app_session->has_chores)
        return;
    /* Oldest first, since an heir may be the origin of the next. */
    struct td_chore *oldest = NULL;
    td_latch_close(&app_session->latch);
    for (struct td_chore *chore; (chore = app_session->inheritances); oldest = chore) {
        app_session->inheritances = chore->next;
        chore->next = oldest;
    }
    td_latch_open(&app_session->latch);
    for (struct td_chore *chore = oldest, *next; chore; chore = next) {
        next = chore->next;
        carry_out(chore);
    }
}

/* Whoever holds a SIP session under a contract has pinned it, so none of these is in use by a reader of the lock. */
static void drop_departed(td_app_session *app_session)
{
    td_latch_close(&app_session->latch);
    struct td_link *departed = app_session->departed;
    app_session->departed = NULL;
    app_session->has_chores = app_session->inheritances != NULL;
    td_latch_open(&app_session->latch);
    while (departed) {
        struct td_resource *resource = TD_OWNER(departed, struct td_resource, member);
        departed = departed->next;
        resource->is_removed = true;
        td_resource_drop_data(resource);
        if (resource->is_stored)
            td_save_data(resource, app_session->scope, td_loop_current());
        td_resource_release(resource);
    }
}

void td_app_session_do_chores(td_app_session *app_session)
{
    while (app_session->has_chores) {
        td_app_session_hand_down(app_session);
        drop_departed(app_session);
    }
}

/* Where the heir's chore is in the list, or else the list's end. Under the latch. */
static struct td_chore **place_of(const struct td_resource *heir)
{
    struct td_chore **place = &heir->app_session->inheritances;
    while (*place && (*place)->heir != heir)
        place = &(*place)->next;
    return place;
}

struct td_resource *td_resource_origin(struct td_resource *resource)
{
    if (resource->type != TD_VALUE_SESSION || !resource->app_session->has_chores)
        return NULL;
    td_latch_close(&resource->app_session->latch);
    const struct td_chore *chore = *place_of(resource);
    struct td_resource *origin = chore ? td_resource_retain(chore->origin) : NULL;
    td_latch_open(&resource->app_session->latch);
    return origin;
}

struct helper {
    td_hold_test *holds;
    void *context;
};

/* `seized` is the lock, if that had to be taken. */
static bool get_hold(struct helper helper, struct td_resource *resource, enum td_mode mode, struct td_lock **seized)
{
    if (helper.holds(helper.context, resource, mode))
        return true;
    struct td_own_lock *own = td_resource_own_lock(resource, resource->app_session->scope);
    *seized = own && td_lock_try(&own->lock) ? &own->lock : NULL;
    return *seized != NULL;
}

/* False if the heir still waits for its copy. */
static bool hand_down_to(struct td_resource *heir, struct helper helper)
{
    td_app_session *app_session = heir->app_session;
    struct td_resource *origin = td_resource_origin(heir);
    struct td_lock *seized[2] = {0};
    bool is_done = !origin || (hand_down_to(origin, helper) && get_hold(helper, origin, TD_MODE_READ, &seized[0]) &&
                               get_hold(helper, heir, TD_MODE_WRITE, &seized[1]));
    if (origin && is_done) {
        td_latch_close(&app_session->latch);
        struct td_chore **place = place_of(heir), *chore = *place;
        if (chore)
            *place = chore->next;
        td_latch_open(&app_session->latch);
        if (chore)
            carry_out(chore);
    }
    for (size_t i = 0; i < TD_COUNT(seized); i++)
        if (seized[i])
            td_arbiter_give(&app_session->scope->arbiter, seized[i]);
    td_resource_release(origin);
    return is_done;
}

/* A reference to the heir that comes after so many others; or NULL. */
static struct td_resource *heir_after(td_app_session *app_session, unsigned count)
{
    td_latch_close(&app_session->latch);
    const struct td_chore *chore = app_session->inheritances;
    while (chore && count--)
        chore = chore->next;
    struct td_resource *heir = chore ? td_resource_retain(chore->heir) : NULL;
    td_latch_open(&app_session->latch);
    return heir;
}

void td_app_session_share_chores(struct td_resource *held, td_hold_test *holds, void *context)
{
    struct helper helper = {holds, context};
    /* Its own comes first and by name, since others change the list meanwhile. */
    hand_down_to(held, helper);
    unsigned skipped = 0;
    for (struct td_resource *heir; (heir = heir_after(held->app_session, skipped)); td_resource_release(heir))
        skipped += !hand_down_to(heir, helper);
    drop_departed(held->app_session);
}
