#include "transport/acceptors.h"

#include "transport/socket_address.h"
#include "transport/stream.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>
#include <uv.h>

enum { ACCEPTS_PER_TURN = 32, PAUSE = 100 };

struct acceptor {
    uv_poll_t poll;
    struct td_timer pause;
    struct td_station *station;
    const struct td_port *port;
    unsigned next_worker;
};

struct td_acceptors {
    struct td_station *station;
    unsigned count;
    struct acceptor acceptor[];
};

struct arrival {
    struct td_task task;
    struct td_station *station;
    int descriptor;
    struct td_flow flow;
};

static void on_ready(uv_poll_t *poll, int status, int events);

static void adopt(struct td_task *task)
{
    struct arrival *arrival = TD_OWNER(task, struct arrival, task);
    struct td_station *station = arrival->station;
    if (station->is_stopped)
        close(arrival->descriptor);
    else if (td_transport_is_websocket(arrival->flow.transport))
        station->sockets->websockets->adopt(station, arrival->descriptor, &arrival->flow);
    else
        td_stream_adopt(station, arrival->descriptor, &arrival->flow);
    free(arrival);
}

static void deal(struct acceptor *acceptor, int descriptor, const struct sockaddr *peer)
{
    struct arrival *arrival = malloc(sizeof *arrival);
    if (!arrival) {
        close(descriptor);
        return;
    }
    struct td_sockets *sockets = acceptor->station->sockets;
    const struct td_port *port = acceptor->port;
    unsigned worker = acceptor->next_worker++ % acceptor->station->network.loop->all->count;
    *arrival = (struct arrival){
        .task.run = adopt,
        .station = td_station_at(sockets, worker),
        .descriptor = descriptor,
        .flow = {.transport = port->transport,
                 .listener = (uint8_t)port->first_listener,
                 .remote = td_address_from_socket(peer)},
    };
    if (port->is_wildcard) {
        struct td_address local = td_address_of_socket(descriptor);
        arrival->flow.listener = td_ports_listener_at(&sockets->ports, port, &local);
    }
    td_loop_post(arrival->station->network.loop, &arrival->task);
}

static void resume(struct td_timer *pause)
{
    uv_poll_start(&TD_OWNER(pause, struct acceptor, pause)->poll, UV_READABLE, on_ready);
}

/* The connection stays in the kernel's queue, so without a pause we would hear of it again at once. */
static void pause_accepting(struct acceptor *acceptor, const char *reason)
{
    struct td_station *station = acceptor->station;
    const struct td_listener *listener = &station->network.listeners->listener[acceptor->port->first_listener];
    td_station_warn(station, &(struct td_flow){.transport = listener->transport, .remote = listener->address},
                    "cannot accept on", reason);
    uv_poll_stop(&acceptor->poll);
    td_timer_start(station->network.loop, &acceptor->pause, PAUSE, resume);
}

static void on_ready(uv_poll_t *poll, int status, int events)
{
    (void)events;
    struct acceptor *acceptor = TD_OWNER(poll, struct acceptor, poll);
    td_worker_awake(acceptor->station->network.loop);
    if (status < 0) {
        pause_accepting(acceptor, uv_strerror(status));
        return;
    }
    for (unsigned i = 0; i < ACCEPTS_PER_TURN; i++) {
        union td_socket_address peer = {0};
        int descriptor =
            accept4(acceptor->port->descriptors[0], &peer.any, &(socklen_t){sizeof peer}, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (descriptor < 0) {
            if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM)
                pause_accepting(acceptor, strerror(errno));
            return;
        }
        deal(acceptor, descriptor, &peer.any);
    }
}

struct td_acceptors *td_acceptors_create(struct td_station *station)
{
    struct td_acceptors *acceptors =
        calloc(1, sizeof *acceptors + station->sockets->ports.count * sizeof acceptors->acceptor[0]);
    if (acceptors)
        acceptors->station = station;
    return acceptors;
}

bool td_acceptors_start(struct td_acceptors *acceptors, struct td_error *error)
{
    struct td_station *station = acceptors->station;
    struct td_loop *loop = station->network.loop;
    for (unsigned i = loop->index; i < station->sockets->ports.count; i += loop->all->count) {
        const struct td_port *port = &station->sockets->ports.port[i];
        if (port->transport == TD_UDP)
            continue;
        struct acceptor *acceptor = &acceptors->acceptor[acceptors->count];
        *acceptor = (struct acceptor){.station = station, .port = port, .next_worker = i};
        int failure = uv_poll_init(td_worker_events(loop), &acceptor->poll, port->descriptors[0]);
        if (failure)
            return td_fail(error, TD_UNAVAILABLE, "cannot watch a listener: %s", uv_strerror(failure));
        acceptors->count++;
        resume(&acceptor->pause);
    }
    return true;
}

void td_acceptors_stop(struct td_acceptors *acceptors)
{
    while (acceptors->count) {
        struct acceptor *acceptor = &acceptors->acceptor[--acceptors->count];
        td_timer_stop(&acceptor->pause);
        uv_close((uv_handle_t *)&acceptor->poll, NULL);
    }
}
