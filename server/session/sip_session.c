#include "session/sip_session.h"

#include "session/app_session.h"

#include <assert.h>

static void free_resource(struct td_resource *resource)
{
    td_visit_release(((td_session *)resource)->visit);
}

static void end_resource(struct td_resource *resource, struct td_loop *loop)
{
    (void)loop;
    td_session *session = (td_session *)resource;
    session->visit->visits->hooks->expire(session);
}

static td_slice call_id_of(const struct td_resource *resource)
{
    return ((const td_session *)resource)->visit->call_id;
}

static const struct td_resource_operations operations = {
    .free = free_resource, .end = end_resource, .call_id = call_id_of};

void td_session_init(td_session *session, struct td_visit *visit)
{
    session->visit = visit;
    td_resource_init(&session->resource, &operations, visit->app_session);
}

static bool attach(td_session *session)
{
    struct td_visit *visit = session->visit;
    struct td_loop *loop = visit->visits->loop;
    atomic_fetch_add_explicit(&visit->program->sessions, 1, memory_order_relaxed);
    td_app_session_begin_call(visit->app_session, loop);
    /* The first session may be over, and gone but for its tag, by the time that a fork answers. */
    if (session == &visit->first || visit->first.is_removed || session->resource.is_restored)
        return td_resource_attach(&session->resource, loop);
    return td_resource_attach_derived(&session->resource, &visit->first.resource, loop);
}

static void detach(td_session *session)
{
    struct td_visit *visit = session->visit;
    atomic_fetch_sub_explicit(&visit->program->sessions, 1, memory_order_relaxed);
    if (session->is_subscription)
        td_app_session_end_subscription(visit->app_session, visit->visits->loop);
    else
        td_app_session_end_call(visit->app_session, visit->visits->loop);
    td_resource_detach(&session->resource, visit->visits->loop);
}

bool td_session_enter(td_session *session)
{
    struct td_visit *visit = session->visit;
    td_session_retain(session);
    td_session_pin(session);
    visit->live_count++;
    visit->visits->session_count++;
    if ((!visit->program || attach(session)) && visit->visits->session_count <= TD_SESSION_LIMIT)
        return true;
    td_session_set_state(session, TD_TERMINATED);
    return false;
}

td_session *td_session_retain(td_session *session)
{
    if (session)
        td_resource_retain(&session->resource);
    return session;
}

void td_session_release(td_session *session)
{
    if (session)
        td_resource_release(&session->resource);
}

td_session *td_session_pin(td_session *session)
{
    session->pins++;
    return td_session_retain(session);
}

static bool is_finished(const td_session *session)
{
    if (session->pins || session->is_removed)
        return false;
    if (session->state == TD_TERMINATED || (session->is_passing && session->state == TD_CONFIRMED))
        return true;
    return session->state == TD_INITIAL && !session->subscriptions && !td_timer_is_running(&session->timer);
}

static void remove_session(td_session *session)
{
    struct td_visit *visit = session->visit;
    td_latch_close(&visit->latch);
    session->is_removed = true;
    td_latch_open(&visit->latch);
    td_session_set_state(session, TD_TERMINATED);
    visit->visits->hooks->removed(session);
    td_session_set_leaf(session, NULL);
    if (visit->program)
        detach(session);
    visit->visits->session_count--;
    if (--visit->live_count == 0)
        td_map_remove(&visit->visits->map, &visit->node);
    td_session_release(session);
}

void td_session_unpin(td_session *session)
{
    session->pins--;
    if (is_finished(session))
        remove_session(session);
    td_session_release(session);
}

void td_session_set_state(td_session *session, td_session_state state)
{
    if (session->state == state)
        return;
    /* The one step back is a caller's whose request has failed, and who may try again. */
    assert(state > session->state || (state == TD_INITIAL && session->state == TD_EARLY && session->role == TD_UAC));
    session->state = (uint8_t)state;
    if (state == TD_CONFIRMED)
        session->answered = td_session_loop(session)->wall;
    if (state == TD_TERMINATED) {
        td_timer_stop(&session->timer);
        session->visit->visits->hooks->terminated(session);
    }
}

void td_session_become_subscription(td_session *session)
{
    struct td_visit *visit = session->visit;
    if (session->is_subscription || !visit->program)
        return;
    session->is_subscription = true;
    td_app_session_begin_subscription(visit->app_session);
    td_app_session_end_call(visit->app_session, visit->visits->loop);
}

void td_session_set_leaf(td_session *session, struct td_visit *leaf)
{
    struct td_visit *former = session->leaf;
    session->leaf = td_visit_retain(leaf);
    td_visit_release(former);
}
