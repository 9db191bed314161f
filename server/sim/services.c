#include "sim/services.h"

#include "sim/world.h"

#include <stdlib.h>

struct td_sim_fetch {
    struct td_link link;
    struct td_sim_worker *worker;
    struct td_fetch *asker; /* NULL once it has been told */
    struct td_fetch request;
    struct td_fetch_response response;
    struct td_timer arrival, deadline;
    struct td_task task;
    bool is_with_script, is_ending;
    struct td_arena arena;
};

void td_sim_serve_fetches(struct td_sim *sim, td_sim_web_server *serve, void *context)
{
    sim->serve_fetch = serve;
    sim->fetch_context = context;
}

static td_slice keep(struct td_sim_fetch *fetch, td_slice text)
{
    const char *copy = text.data ? td_arena_copy(&fetch->arena, text) : NULL;
    if (text.data && !copy)
        fetch->response.failure = "out of memory";
    return (td_slice){copy, copy ? text.length : 0};
}

static void free_if_unused(struct td_sim_fetch *fetch)
{
    if (fetch->asker || fetch->is_with_script)
        return;
    td_list_remove(&fetch->link);
    td_arena_free(&fetch->arena);
    free(fetch);
}

static void tell_asker(struct td_task *task)
{
    struct td_sim_fetch *fetch = TD_OWNER(task, struct td_sim_fetch, task);
    fetch->worker->fetch_count--;
    fetch->asker->done(fetch->asker, &fetch->response);
    fetch->asker = NULL;
    free_if_unused(fetch);
}

static void end(struct td_sim_fetch *fetch, const char *failure)
{
    if (fetch->is_ending)
        return;
    fetch->is_ending = true;
    fetch->response.failure = failure;
    td_timer_stop(&fetch->arrival);
    td_timer_stop(&fetch->deadline);
    fetch->task.run = tell_asker;
    td_loop_post(fetch->worker->network.loop, &fetch->task);
}

void td_sim_answer_fetch(struct td_sim_fetch *fetch, const struct td_fetch_response *response)
{
    fetch->is_with_script = false;
    if (response->body.length > fetch->request.body_limit || response->lines.length > TD_FETCH_HEAD_LIMIT)
        end(fetch, TD_FETCH_TOO_LARGE);
    if (fetch->is_ending) {
        free_if_unused(fetch);
        return;
    }
    fetch->response.status = response->status;
    fetch->response.lines = keep(fetch, response->lines);
    fetch->response.body = keep(fetch, response->body);
    const char *failure = response->failure ? keep(fetch, td_slice_of(response->failure)).data : NULL;
    end(fetch, failure ? failure : fetch->response.failure);
}

static void arrive(struct td_timer *timer)
{
    struct td_sim_fetch *fetch = TD_OWNER(timer, struct td_sim_fetch, arrival);
    const struct td_sim *sim = fetch->worker->sim;
    fetch->is_with_script = sim->serve_fetch != NULL;
    if (sim->serve_fetch)
        sim->serve_fetch(sim->fetch_context, fetch, &fetch->request);
    else
        end(fetch, "no web server is simulated");
}

static void run_out(struct td_timer *timer)
{
    end(TD_OWNER(timer, struct td_sim_fetch, deadline), TD_FETCH_TIMED_OUT);
}

void td_sim_fetch(struct td_network *network, struct td_fetch *asker)
{
    struct td_sim_worker *worker = TD_OWNER(network, struct td_sim_worker, network);
    struct td_sim *sim = worker->sim;
    struct td_sim_fetch *fetch = calloc(1, sizeof *fetch);
    if (!fetch) {
        asker->done(asker, &(struct td_fetch_response){.failure = "out of memory"});
        return;
    }
    fetch->worker = worker;
    fetch->asker = asker;
    fetch->request = (struct td_fetch){.method = keep(fetch, td_slice_of(asker->method)).data,
                                       .url = keep(fetch, td_slice_of(asker->url)).data,
                                       .lines = keep(fetch, asker->lines),
                                       .body = keep(fetch, asker->body),
                                       .timeout = asker->timeout,
                                       .body_limit = asker->body_limit};
    td_list_append(&sim->fetches, &fetch->link);
    td_timer_start(td_sim_outside(sim), &fetch->arrival, sim->conditions.delay, arrive);
    td_timer_start(td_sim_outside(sim), &fetch->deadline, asker->timeout, run_out);
    if (++worker->fetch_count > TD_FETCH_LIMIT)
        end(fetch, TD_FETCH_TOO_MANY);
    else if (fetch->response.failure)
        end(fetch, fetch->response.failure);
}

bool td_sim_fail_fetches(struct td_sim *sim)
{
    bool has_any = !td_list_is_empty(&sim->fetches);
    TD_LIST_EACH (link, &sim->fetches)
        td_sim_answer_fetch(TD_OWNER(link, struct td_sim_fetch, link),
                            &(struct td_fetch_response){.failure = TD_FETCH_STOPPED});
    return has_any;
}

void td_sim_serve_control(struct td_sim *sim, td_sim_media_relay *serve, void *context)
{
    sim->serve_control = serve;
    sim->control_context = context;
}

/* Its ticket is the index of the worker that sent it. */
static void reach_relay(struct td_sim *sim, const struct td_parcel *parcel)
{
    if (sim->serve_control)
        sim->serve_control(sim->control_context, (unsigned)parcel->ticket, parcel->bytes);
}

void td_sim_send_control(struct td_network *network, const struct td_address *to, td_slice datagram)
{
    (void)to;
    td_parcel_send(TD_OWNER(network, struct td_sim_worker, network)->sim,
                   &(struct td_parcel){.arrive = reach_relay, .ticket = network->loop->index, .bytes = datagram}, 0);
}

static void reach_worker(struct td_sim *sim, const struct td_parcel *parcel)
{
    (void)sim;
    const struct td_network *network = &parcel->worker->network;
    if (network->hear_control)
        network->hear_control(network->control_context, parcel->bytes.length ? parcel->bytes : (td_slice){0});
}

void td_sim_answer_control(struct td_sim *sim, unsigned worker, td_slice datagram, uint64_t delay)
{
    td_parcel_send(sim, &(struct td_parcel){.arrive = reach_worker, .worker = &sim->workers[worker], .bytes = datagram},
                   delay);
}
