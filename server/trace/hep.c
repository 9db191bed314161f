#include "trace/hep.h"

#include "exec/thread.h"
#include "trace/glance.h"
#include "transport/socket_address.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

enum { ROUND_MILLISECONDS = 10, COMPLAINT_MILLISECONDS = 60000, LINK_LIMIT = 4096 };

/* A leg that has come of another. A newer one with the same place replaces it. */
struct link {
    uint64_t hash;          /* of its Call-ID */
    struct td_buffer first; /* the Call-ID of its call's first leg */
};

struct source {
    struct td_hep *hep;
    struct td_ring_cursor cursor;
    uint32_t expected; /* the number of its next message */
};

struct td_hep {
    struct td_tracer *tracer;
    struct td_hep_agent agent;
    union td_socket_address collector;
    socklen_t collector_length;
    int descriptor;
    pthread_t thread;
    atomic_bool is_stopping;
    td_count sent, dropped;

    /* The thread's. */
    bool is_connected;
    uint64_t quiet_until;
    struct td_buffer packet;
    struct source sources[TD_LOOP_LIMIT][TD_RING_COUNT];
    struct link links[LINK_LIMIT];
};

/* Empty if the leg is the first, or has been forgotten. */
static td_slice first_leg_of(const struct td_hep *hep, td_slice call_id)
{
    uint64_t hash = td_call_hash(hep->tracer->loops, call_id);
    const struct link *link = &hep->links[hash % LINK_LIMIT];
    return link->hash == hash ? td_buffer_slice(&link->first) : TD_S("");
}

/* Legs are linked again later, and in either order, so the first word stands. */
static void note_link(struct td_hep *hep, td_slice older, td_slice newer)
{
    td_slice first = first_leg_of(hep, older);
    if (td_slice_equal(first, newer) || first_leg_of(hep, newer).length)
        return;
    struct link link = {.hash = td_call_hash(hep->tracer->loops, newer)};
    td_buffer_add(&link.first, first.length ? first : older);
    td_buffer_free(&hep->links[link.hash % LINK_LIMIT].first);
    hep->links[link.hash % LINK_LIMIT] = link;
}

static void drop(struct td_hep *hep, uint64_t count, const struct td_trace_event *event, const char *cause)
{
    td_count_add(&hep->dropped, count);
    if (event->stamp.time < hep->quiet_until)
        return;
    hep->quiet_until = event->stamp.time + COMPLAINT_MILLISECONDS;
    td_log(&hep->tracer->log, TD_LOG_WARNING, "messages for the HEP collector are being dropped: %s", cause);
}

/* Connected, so that the kernel tells us of refusals; and only now, since there may be no route at the start. */
static bool transmit(struct td_hep *hep)
{
    hep->is_connected = hep->is_connected || connect(hep->descriptor, &hep->collector.any, hep->collector_length) == 0;
    return hep->is_connected && send(hep->descriptor, hep->packet.data, hep->packet.length, 0) >= 0;
}

static void export_event(void *context, const struct td_trace_event *event)
{
    struct source *source = context;
    struct td_hep *hep = source->hep;
    if (event->kind == TD_TRACE_LINK)
        note_link(hep, event->call_id, event->text);
    if (!td_trace_is_on_wire(event->kind))
        return;
    if (event->number != source->expected)
        drop(hep, event->number - source->expected, event, "they come faster than they can be sent");
    source->expected = event->number + 1;

    hep->packet.length = 0;
    hep->packet.failed = false;
    if (!td_hep_add_message(&hep->packet, event, td_tracer_local_address(hep->tracer, &event->flow), &hep->agent,
                            first_leg_of(hep, td_trace_call_id(event)))) {
        drop(hep, 1, event, "one is too long");
        return;
    }
    bool is_sent = transmit(hep);
    if (!is_sent && errno == ECONNREFUSED) { /* which is news of an earlier message */
        drop(hep, 1, event, "nothing listens at its address");
        is_sent = transmit(hep);
    }
    if (is_sent)
        td_count_add(&hep->sent, 1);
    else
        drop(hep, 1, event, strerror(errno));
}

static void *run(void *context)
{
    struct td_hep *hep = context;
    for (bool is_last = false; !is_last;) {
        poll(NULL, 0, ROUND_MILLISECONDS);
        is_last = hep->is_stopping;
        for (unsigned worker = 0; worker < hep->tracer->loops->count; worker++) {
            for (size_t ring = 0; ring < TD_RING_COUNT; ring++) {
                struct source *source = &hep->sources[worker][ring];
                source->hep = hep;
                td_ring_read(&hep->tracer->recorders[worker]->rings[ring], &source->cursor, export_event, source);
            }
        }
    }
    return NULL;
}

struct td_hep *td_hep_start(struct td_tracer *tracer, const struct td_address *collector,
                            const struct td_hep_agent *agent, struct td_error *error)
{
    struct td_hep *hep = calloc(1, sizeof *hep);
    if (!hep) {
        td_fail_memory(error);
        return NULL;
    }
    hep->tracer = tracer;
    hep->agent = *agent;
    hep->collector_length = td_address_to_socket(collector, &hep->collector);
    hep->descriptor = socket(td_address_family(collector), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (hep->descriptor < 0)
        td_fail(error, TD_UNAVAILABLE, "cannot open a socket for HEP: %s", strerror(errno));
    else if (td_thread_start(&hep->thread, "tandem-hep", run, hep, error))
        return hep;
    else
        close(hep->descriptor);
    free(hep);
    return NULL;
}

void td_hep_stop(struct td_hep *hep)
{
    if (!hep)
        return;
    hep->is_stopping = true;
    pthread_join(hep->thread, NULL);
    close(hep->descriptor);
    td_buffer_free(&hep->packet);
    for (size_t i = 0; i < LINK_LIMIT; i++)
        td_buffer_free(&hep->links[i].first);
    free(hep);
}

struct td_hep_counts td_hep_count(const struct td_hep *hep)
{
    return (struct td_hep_counts){hep->sent, hep->dropped};
}
