#include "call/keeping.h"

#include "call/call_record.h"
#include "call/core.h"
#include "call/held.h"
#include "call/incoming.h"
#include "session/app_session_state.h"
#include "session/dialog.h"
#include "session/sip_session.h"

static struct td_container *container_of(struct td_keeping *keeping)
{
    return TD_OWNER(keeping, struct td_container, keeping);
}

static void save_changed(struct td_keeping *keeping)
{
    struct td_visit *changed = keeping->changed;
    keeping->changed = NULL;
    if (!container_of(keeping)->is_closed) {
        struct td_batch *batch = td_keeper_begin(keeping->keeper);
        char collection[TD_COLLECTION_SIZE];
        td_calls_print_collection(td_keeper_estate(keeping->keeper), collection);
        for (struct td_visit *visit = changed; visit; visit = visit->next_changed)
            if (visit->is_changed)
                td_batch_put_call(batch, collection, visit);
        keeping->ticket = td_keeper_end(keeping->keeper);
    }
    for (struct td_visit *next; changed; changed = next) {
        next = changed->next_changed;
        changed->is_changed = false;
        td_visit_release(changed);
    }
}

/* It lets the tasks pass once that were queued along with it: handlers that do not wait then share its record. */
static void flush(struct td_task *task)
{
    struct td_keeping *keeping = TD_OWNER(task, struct td_keeping, task);
    keeping->has_yielded = !keeping->has_yielded;
    if (keeping->has_yielded) {
        td_loop_post(container_of(keeping)->loop, task);
        return;
    }
    keeping->is_posted = false;
    if (keeping->changed)
        save_changed(keeping);
    td_held_advance(keeping);
}

void td_keeping_init(struct td_keeping *keeping, struct td_keeper *keeper)
{
    *keeping = (struct td_keeping){.keeper = keeper, .task.run = flush};
    td_list_init(&keeping->fresh);
}

void td_keeping_ask_for_flush(struct td_keeping *keeping)
{
    if (!keeping->is_posted)
        td_loop_post(container_of(keeping)->loop, &keeping->task);
    keeping->is_posted = true;
}

void td_call_note_change(td_session *session)
{
    struct td_visit *visit = session->visit;
    if (!visit->visits->has_durable || visit->is_changed)
        return;
    if (!visit->is_stored && (session->state != TD_CONFIRMED || session->is_passing || !td_visit_is_durable(visit)))
        return;
    struct td_keeping *keeping = &td_container_of(session)->keeping;
    visit->is_changed = true;
    visit->next_changed = keeping->changed;
    keeping->changed = td_visit_retain(visit);
    td_keeping_ask_for_flush(keeping);
}

bool td_call_begin_ending(td_session *session)
{
    if (!session->visit->is_stored)
        return false;
    td_session_pin(session)->owes_ending = true;
    return true;
}

void td_call_finish_ending(td_session *session)
{
    session->owes_ending = false;
    td_call_note_change(session);
    td_session_unpin(session);
}

bool td_keeping_admits(const struct td_incoming *incoming)
{
    const struct td_program *program = incoming->program;
    struct td_keeper *keeper = program->is_durable ? td_scope_keeper(program->scope) : NULL;
    if (!keeper || !td_method_makes_dialog(incoming->packet->method))
        return true;
    const struct td_visits *visits = &incoming->container->visits;
    unsigned count = 0;
    for (struct td_visit *visit = NULL; (visit = td_visits_find(visits, incoming->packet->call_id, visit));)
        count++;
    return count < TD_KEPT_VISIT_LIMIT && td_keeper_has_room(keeper, true, NULL);
}
