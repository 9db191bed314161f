#include "exec/lobby.h"

static uint64_t read_clock(const struct td_loop *loop)
{
    return loop->all->read_clock ? loop->all->read_clock() : loop->now;
}

static uint64_t keep_time(struct td_lobby *lobby)
{
    uint64_t reading = read_clock(lobby->loop), gap = reading - lobby->last_reading;
    lobby->time += lobby->count && gap > TD_LOBBY_GAP_LIMIT ? TD_LOBBY_GAP_LIMIT : gap;
    lobby->last_reading = reading;
    return lobby->time;
}

static struct td_newcomer *first_of(const struct td_lobby *lobby)
{
    return TD_OWNER(lobby->waiting.next, struct td_newcomer, link);
}

static void note_refusal(struct td_lobby *lobby)
{
    lobby->refusals++;
    if (td_overload_note_refusal(&lobby->overload, lobby->time))
        td_log(lobby->loop->all->log, TD_LOG_WARNING, "worker %u is overloaded, and refuses some new requests",
               lobby->loop->index);
}

static void call_first(struct td_lobby *lobby, bool is_admitted)
{
    struct td_newcomer *first = first_of(lobby);
    td_lobby_remove(lobby, first);
    first->call(first, is_admitted);
}

static void begin_slice(struct td_task *task);

/* A newcomer's work is done by the tasks that it posts, so each is let in by a task of its own, behind those. What lies
 * unread may belong to calls in progress: then a slice is for one alone, so that a flood cannot shut the door. */
static void serve(struct td_task *task)
{
    struct td_lobby *lobby = TD_OWNER(task, struct td_lobby, serve);
    uint64_t time = keep_time(lobby);
    while (lobby->count && time - first_of(lobby)->since > lobby->overload.delay) {
        note_refusal(lobby);
        call_first(lobby, false);
    }
    bool has_time = time < lobby->slice_end;
    if (lobby->count && has_time)
        call_first(lobby, true);
    has_time &= !lobby->loop->has_unread_input;
    lobby->loop->has_unread_input = false;
    lobby->is_due = lobby->count > 0;
    task->run = has_time ? serve : begin_slice;
    if (lobby->is_due)
        (has_time ? td_loop_post : td_loop_post_for_next_turn)(lobby->loop, task);
}

static void begin_slice(struct td_task *task)
{
    struct td_lobby *lobby = TD_OWNER(task, struct td_lobby, serve);
    lobby->slice_end = keep_time(lobby) + TD_LOBBY_SLICE;
    serve(task);
}

void td_lobby_init(struct td_lobby *lobby, struct td_loop *loop, uint32_t delay)
{
    *lobby = (struct td_lobby){.loop = loop, .overload = td_overload_after(delay)};
    td_list_init(&lobby->waiting);
}

enum td_admission td_lobby_ask(struct td_lobby *lobby)
{
    if (lobby->turn != lobby->loop->now) {
        lobby->turn = lobby->loop->now;
        lobby->walk_ins = 0;
    }
    if (!lobby->count)
        return lobby->walk_ins++ < TD_LOBBY_WALK_IN_LIMIT ? TD_ENTER : TD_WAIT;
    uint64_t time = keep_time(lobby);
    if (lobby->count < TD_LOBBY_LIMIT && lobby->bytes < TD_LOBBY_BYTE_LIMIT &&
        !td_overload_refuses(&lobby->overload, time - first_of(lobby)->since, time))
        return TD_WAIT;
    note_refusal(lobby);
    return TD_TURN_AWAY;
}

void td_lobby_add(struct td_lobby *lobby, struct td_newcomer *newcomer)
{
    newcomer->since = lobby->count ? lobby->time : keep_time(lobby);
    td_list_append(&lobby->waiting, &newcomer->link);
    lobby->count++;
    lobby->bytes += newcomer->size;
    if (lobby->is_due)
        return;
    lobby->is_due = true;
    lobby->serve.run = begin_slice;
    td_loop_post(lobby->loop, &lobby->serve);
}

void td_lobby_remove(struct td_lobby *lobby, struct td_newcomer *newcomer)
{
    td_list_remove(&newcomer->link);
    lobby->count--;
    lobby->bytes -= newcomer->size;
}

void td_lobby_clear(struct td_lobby *lobby)
{
    while (lobby->count)
        call_first(lobby, false);
}
