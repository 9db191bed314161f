/* How a station tells other workers, and the operator, of what went wrong. */
#include "transport/station.h"

#include <stdlib.h>

enum { WARNING_INTERVAL = 100, WARNING_BURST = 10 };

struct failure {
    struct td_task task;
    struct td_network *network;
    uint64_t ticket;
};

struct notice_copy {
    struct td_task task;
    struct td_notice *notice;
};

struct td_notice {
    atomic_uint unheard;
    struct td_sockets *sockets;
    struct td_flow flow;
    void (*hear)(struct td_station *station, const struct td_flow *flow);
    struct notice_copy copies[];
};

static void report_failure(struct td_task *task)
{
    struct failure *failure = TD_OWNER(task, struct failure, task);
    struct td_network *network = failure->network;
    if (network->receiver)
        network->receiver->send_failed(network->receiver_context, failure->ticket);
    free(failure);
}

void td_station_fail(struct td_station *station, struct td_ticket ticket)
{
    struct failure *failure = ticket.number ? malloc(sizeof *failure) : NULL;
    if (!failure)
        return; /* without memory, the sender learns it by its timeout */
    *failure = (struct failure){{.run = report_failure}, station->sockets->networks[ticket.worker], ticket.number};
    td_loop_post(failure->network->loop, &failure->task);
}

void td_station_warn(struct td_station *station, const struct td_flow *flow, const char *what, const char *why)
{
    struct td_loop *loop = station->network.loop;
    if (station->quiet_until >= loop->now + (uint64_t)WARNING_BURST * WARNING_INTERVAL) {
        station->unsaid_warnings++;
        return;
    }
    station->quiet_until = (station->quiet_until > loop->now ? station->quiet_until : loop->now) + WARNING_INTERVAL;
    if (station->unsaid_warnings)
        td_log(loop->all->log, TD_LOG_WARNING, "%u warnings about peers were left out", station->unsaid_warnings);
    station->unsaid_warnings = 0;

    td_log(loop->all->log, TD_LOG_WARNING, "%s %s:%s: %s", what, td_transport_name(flow->transport).data,
           td_address_text(&flow->remote).text, why);
}

struct td_notice *td_notice_create(const struct td_station *station)
{
    unsigned count = station->network.loop->all->count;
    struct td_notice *notice = malloc(sizeof *notice + count * sizeof notice->copies[0]);
    if (notice) {
        atomic_init(&notice->unheard, count);
        notice->sockets = station->sockets;
    }
    return notice;
}

static void hear_notice(struct td_task *task)
{
    struct notice_copy *copy = TD_OWNER(task, struct notice_copy, task);
    struct td_notice *notice = copy->notice;
    notice->hear(td_station_at(notice->sockets, (unsigned)(copy - notice->copies)), &notice->flow);
    if (atomic_fetch_sub(&notice->unheard, 1) == 1)
        free(notice);
}

void td_notice_send(struct td_notice *notice, const struct td_flow *flow,
                    void (*hear)(struct td_station *station, const struct td_flow *flow))
{
    const struct td_loops *loops = td_workers_loops(notice->sockets->workers);
    notice->flow = *flow;
    notice->hear = hear;
    for (unsigned i = 0; i < loops->count; i++) {
        notice->copies[i] = (struct notice_copy){{.run = hear_notice}, notice};
        td_loop_post(loops->loop[i], &notice->copies[i].task);
    }
}
