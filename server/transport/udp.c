#include "transport/udp.h"

#include "transport/socket_address.h"
#include "transport/stun.h"
#include "transport/trains.h"

#include <errno.h>
#include <netinet/udp.h>
#include <stdalign.h>
#include <stdlib.h>
#include <uv.h>

#include <linux/errqueue.h>

enum {
    READ_BATCH = TD_DELIVERY_LIMIT,
    READS_PER_TURN = 4,
    SEND_BATCH = TD_TRAIN_BATCH_LIMIT,
    SEND_SPACE = 2 * (TD_PACKET_SIZE_LIMIT + 1),
    SEND_TRIES = 3,
    WATCHED_SENDS = 1024, /* the latest, for ICMP errors; older ones are left to their timeouts */
    WATCH_TIME = 4000,    /* long enough for a failed ARP */
};

struct envelope {
    union td_socket_address peer;
    alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(uint16_t))];
};

struct watched_send {
    struct td_address destination;
    uint64_t ticket, time;
};

struct reader {
    uv_poll_t poll;
    struct td_udp *udp;
    const struct td_port *port;
    int descriptor;
};

struct td_udp {
    struct td_station *station;

    struct td_task flush;
    bool is_flush_due, can_send_trains;
    unsigned queued;
    size_t queued_bytes;
    struct td_datagram datagrams[SEND_BATCH];
    struct {
        char *bytes;
        uint64_t ticket;
    } contents[SEND_BATCH];
    struct td_train trains[SEND_BATCH];
    struct mmsghdr sends[SEND_BATCH]; /* one for each train */
    struct envelope send_envelopes[SEND_BATCH];
    struct iovec send_parts[SEND_BATCH];
    char send_space[SEND_SPACE];
    struct watched_send watched[WATCHED_SENDS];
    unsigned next_watched;

    struct mmsghdr reads[READ_BATCH];
    struct envelope read_envelopes[READ_BATCH];
    struct iovec read_parts[READ_BATCH];
    char read_space[READ_BATCH][TD_PACKET_SIZE_LIMIT + 65]; /* odd, so that they share no cache sets */

    unsigned reader_count;
    struct reader readers[];
};

/* Sending */

static void fail(struct td_udp *udp, uint64_t ticket)
{
    td_station_fail(udp->station, (struct td_ticket){ticket, udp->station->network.loop->index});
}

static void refuse(struct td_udp *udp, unsigned index, int failure)
{
    struct td_flow flow = {.transport = TD_UDP, .remote = udp->datagrams[index].destination};
    td_station_warn(udp->station, &flow, "cannot send to", strerror(failure));
    /* A full queue is loss like any other, and the sender repeats itself. */
    if (failure != EAGAIN && failure != ENOBUFS && failure != ECONNREFUSED)
        fail(udp, udp->contents[index].ticket);
}

static void watch_send(struct td_udp *udp, const struct td_train *train)
{
    for (unsigned i = 0, index = train->first; i < train->count; i++, index = udp->datagrams[index].next)
        if (udp->contents[index].ticket)
            udp->watched[udp->next_watched++ % WATCHED_SENDS] = (struct watched_send){
                udp->datagrams[index].destination, udp->contents[index].ticket, udp->station->network.loop->now};
}

static const struct td_port *port_of(const struct td_udp *udp, const struct td_train *train)
{
    const struct td_ports *ports = &udp->station->sockets->ports;
    return &ports->port[ports->port_of_listener[udp->datagrams[train->first].listener]];
}

static void add_control(struct msghdr *message, int level, int type, const void *data, size_t size)
{
    struct cmsghdr *control = memset((char *)message->msg_control + message->msg_controllen, 0, CMSG_SPACE(size));
    *control = (struct cmsghdr){.cmsg_level = level, .cmsg_type = type, .cmsg_len = CMSG_LEN(size)};
    memcpy(CMSG_DATA(control), data, size);
    message->msg_controllen += CMSG_SPACE(size);
}

/* On a wildcard socket the kernel would choose by its routes, and a NAT drops a reply from another address. */
static void set_source(struct msghdr *message, const struct td_address *source)
{
    if (source->version == 6) {
        struct in6_pktinfo info = {0};
        memcpy(&info.ipi6_addr, source->ip, sizeof info.ipi6_addr);
        add_control(message, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof info);
    } else {
        struct in_pktinfo info = {0};
        memcpy(&info.ipi_spec_dst, source->ip, sizeof info.ipi_spec_dst);
        add_control(message, IPPROTO_IP, IP_PKTINFO, &info, sizeof info);
    }
}

static struct msghdr describe(const struct td_udp *udp, const struct td_train *train, struct envelope *envelope,
                              struct iovec *parts)
{
    const struct td_datagram *first = &udp->datagrams[train->first];
    for (unsigned i = 0, index = train->first; i < train->count; i++, index = udp->datagrams[index].next)
        parts[i] = (struct iovec){udp->contents[index].bytes, first->length};
    struct msghdr message = {.msg_name = &envelope->peer,
                             .msg_namelen = td_address_to_socket(&first->destination, &envelope->peer),
                             .msg_iov = parts,
                             .msg_iovlen = train->count,
                             .msg_control = envelope->control};
    if (port_of(udp, train)->is_wildcard)
        set_source(&message, &udp->station->sockets->ports.listeners.listener[first->listener].address);
    if (train->count > 1)
        add_control(&message, SOL_UDP, UDP_SEGMENT, &first->length, sizeof first->length);
    return message;
}

/* Trains of one port, as far as one system call goes. Returns how many have left. */
static unsigned try_sending(struct td_udp *udp, const struct td_train *trains, struct mmsghdr *sends, unsigned count)
{
    int descriptor = port_of(udp, trains)->descriptors[udp->station->network.loop->index], sent = 0;
    /* An ICMP error about an earlier datagram fails the socket's next call, whatever that sends. */
    for (unsigned attempt = 0; attempt < SEND_TRIES && sent <= 0; attempt++)
        sent = sendmmsg(descriptor, sends, count, 0);
    unsigned done = 0;
    while ((int)done < sent && done < count)
        watch_send(udp, &trains[done++]);
    return done;
}

/* A route may take no trains, as through IPsec, or none of this size. */
static void send_singly(struct td_udp *udp, const struct td_train *train)
{
    udp->can_send_trains &= train->count == 1 || errno != EIO;
    for (unsigned i = 0, index = train->first; i < train->count; i++, index = udp->datagrams[index].next) {
        struct td_train single = {.first = (uint8_t)index, .count = 1};
        struct envelope envelope;
        struct iovec part;
        if (!try_sending(udp, &single, &(struct mmsghdr){.msg_hdr = describe(udp, &single, &envelope, &part)}, 1))
            refuse(udp, index, errno);
    }
}

static void send_queued(struct td_udp *udp)
{
    const struct td_train *trains = udp->trains;
    unsigned count = td_trains_form(udp->datagrams, udp->queued, udp->trains);
    for (unsigned i = 0, parts = 0; i < count; parts += trains[i++].count)
        udp->sends[i].msg_hdr = describe(udp, &trains[i], &udp->send_envelopes[i], &udp->send_parts[parts]);
    for (unsigned done = 0; done < count;) {
        unsigned run = 1;
        while (done + run < count && port_of(udp, &trains[done + run]) == port_of(udp, &trains[done]))
            run++;
        unsigned sent = try_sending(udp, &trains[done], &udp->sends[done], run);
        if (!sent)
            send_singly(udp, &trains[done]);
        done += sent ? sent : 1;
    }
    udp->queued = 0;
    udp->queued_bytes = 0;
}

static void flush(struct td_task *task)
{
    struct td_udp *udp = TD_OWNER(task, struct td_udp, flush);
    udp->is_flush_due = false;
    send_queued(udp);
}

void td_udp_send(struct td_udp *udp, const struct td_send *send)
{
    const struct td_listeners *listeners = &udp->station->sockets->ports.listeners;
    const struct td_flow *flow = send->flow;
    td_slice bytes = send->bytes;
    if (flow->listener >= listeners->count || listeners->listener[flow->listener].transport != TD_UDP ||
        bytes.length > TD_PACKET_SIZE_LIMIT) {
        fail(udp, send->ticket);
        return;
    }
    if (udp->queued == SEND_BATCH || bytes.length > SEND_SPACE - udp->queued_bytes)
        send_queued(udp);

    unsigned index = udp->queued++;
    udp->datagrams[index] = (struct td_datagram){.destination = flow->remote,
                                                 .listener = flow->listener,
                                                 .length = (uint16_t)bytes.length,
                                                 .call = udp->can_send_trains ? send->call : 0};
    udp->contents[index].bytes = memcpy(udp->send_space + udp->queued_bytes, bytes.data, bytes.length);
    udp->contents[index].ticket = send->ticket;
    udp->queued_bytes += bytes.length;
    if (!udp->is_flush_due)
        td_worker_defer(udp->station->network.loop, &udp->flush);
    udp->is_flush_due = true;
}

/* ICMP errors (RFC 3261 §18.4). They reach the socket that reads from that peer, whichever worker sent. */

static void hear_unreachable(struct td_station *station, const struct td_flow *flow)
{
    struct td_udp *udp = station->udp;
    for (unsigned age = 1; age <= WATCHED_SENDS; age++) {
        struct watched_send *send = &udp->watched[(udp->next_watched - age) % WATCHED_SENDS];
        if (send->time + WATCH_TIME < station->network.loop->now)
            return;
        if (send->ticket && td_address_equal(&send->destination, &flow->remote)) {
            fail(udp, send->ticket);
            send->ticket = 0;
        }
    }
}

static bool says_unreachable(struct msghdr *message)
{
    for (struct cmsghdr *control = CMSG_FIRSTHDR(message); control; control = CMSG_NXTHDR(message, control)) {
        if ((control->cmsg_level != IPPROTO_IP || control->cmsg_type != IP_RECVERR) &&
            (control->cmsg_level != IPPROTO_IPV6 || control->cmsg_type != IPV6_RECVERR))
            continue;
        struct sock_extended_err report;
        memcpy(&report, CMSG_DATA(control), sizeof report);
        return report.ee_errno == ECONNREFUSED || report.ee_errno == EHOSTUNREACH || report.ee_errno == ENETUNREACH;
    }
    return false;
}

static void read_errors(struct reader *reader)
{
    for (unsigned i = 0; i < READ_BATCH; i++) {
        union td_socket_address destination = {0};
        alignas(struct cmsghdr) char control[256];
        struct msghdr message = {.msg_name = &destination,
                                 .msg_namelen = sizeof destination,
                                 .msg_control = control,
                                 .msg_controllen = sizeof control};
        if (recvmsg(reader->descriptor, &message, MSG_ERRQUEUE) < 0)
            return;
        struct td_notice *notice = says_unreachable(&message) ? td_notice_create(reader->udp->station) : NULL;
        if (notice)
            td_notice_send(notice, &(struct td_flow){.remote = td_address_from_socket(&destination.any)},
                           hear_unreachable);
    }
}

/* Reading */

static uint8_t listener_of(const struct reader *reader, struct msghdr *message)
{
    struct cmsghdr *control = reader->port->is_wildcard ? CMSG_FIRSTHDR(message) : NULL;
    if (!control)
        return (uint8_t)reader->port->first_listener;
    struct td_address local = {.version = control->cmsg_level == IPPROTO_IPV6 ? 6 : 4};
    if (local.version == 6)
        memcpy(local.ip, CMSG_DATA(control) + offsetof(struct in6_pktinfo, ipi6_addr), sizeof(struct in6_addr));
    else
        memcpy(local.ip, CMSG_DATA(control) + offsetof(struct in_pktinfo, ipi_spec_dst), sizeof(struct in_addr));
    return td_ports_listener_at(&reader->udp->station->sockets->ports, reader->port, &local);
}

/* NULL for what is not SIP. */
static struct td_packet *take_datagram(struct reader *reader, struct mmsghdr *read)
{
    td_slice bytes = {read->msg_hdr.msg_iov->iov_base, read->msg_len};
    struct td_flow flow = {.transport = TD_UDP,
                           .remote = td_address_from_socket(read->msg_hdr.msg_name),
                           .listener = listener_of(reader, &read->msg_hdr)};
    if (!td_stun_is_message(bytes))
        return td_packet_parse(bytes, &flow);
    char space[TD_STUN_ANSWER_SIZE];
    struct td_buffer answer = TD_BUFFER_ON(space);
    if (td_stun_answer(bytes, &flow.remote, &answer))
        td_udp_send(reader->udp, &(struct td_send){.flow = &flow, .bytes = td_buffer_slice(&answer)});
    return NULL;
}

static void prepare_read(struct td_udp *udp, unsigned index)
{
    struct envelope *envelope = &udp->read_envelopes[index];
    udp->read_parts[index] = (struct iovec){udp->read_space[index], TD_PACKET_SIZE_LIMIT};
    udp->reads[index].msg_hdr = (struct msghdr){.msg_name = &envelope->peer,
                                                .msg_namelen = sizeof envelope->peer,
                                                .msg_iov = &udp->read_parts[index],
                                                .msg_iovlen = 1,
                                                .msg_control = envelope->control,
                                                .msg_controllen = sizeof envelope->control};
}

static void take_datagrams(struct reader *reader, unsigned count)
{
    struct td_udp *udp = reader->udp;
    td_worker_note_datagrams(udp->station->network.loop, count);
    struct td_packet *packets[READ_BATCH];
    unsigned packet_count = 0;
    for (unsigned i = 0; i < count; i++) {
        if ((packets[packet_count] = take_datagram(reader, &udp->reads[i])))
            packet_count++;
        prepare_read(udp, i);
    }
    td_network_deliver_all(&udp->station->network, packets, packet_count);
}

static void on_ready(uv_poll_t *poll, int status, int events)
{
    (void)events;
    struct reader *reader = TD_OWNER(poll, struct reader, poll);
    struct td_udp *udp = reader->udp;
    td_worker_awake(udp->station->network.loop);
    if (status < 0) {
        read_errors(reader);
        uv_poll_start(poll, UV_READABLE, on_ready); /* libuv stops watching a socket that has an error */
    }
    int count = READ_BATCH;
    for (unsigned round = 0; round < READS_PER_TURN && count == READ_BATCH; round++) {
        count = recvmmsg(reader->descriptor, udp->reads, READ_BATCH, 0, NULL);
        if (count > 0)
            take_datagrams(reader, (unsigned)count);
    }
    udp->station->network.loop->has_unread_input |= count == READ_BATCH;
}

struct td_udp *td_udp_create(struct td_station *station)
{
    struct td_udp *udp = calloc(1, sizeof *udp + station->sockets->ports.count * sizeof udp->readers[0]);
    if (!udp)
        return NULL;
    udp->station = station;
    udp->flush.run = flush;
    for (unsigned i = 0; i < READ_BATCH; i++)
        prepare_read(udp, i);
    return udp;
}

bool td_udp_start(struct td_udp *udp, struct td_error *error)
{
    const struct td_ports *ports = &udp->station->sockets->ports;
    struct td_loop *loop = udp->station->network.loop;
    for (const struct td_port *port = ports->port; port < ports->port + ports->count; port++) {
        if (port->transport != TD_UDP)
            continue;
        struct reader *reader = &udp->readers[udp->reader_count];
        *reader = (struct reader){.udp = udp, .port = port, .descriptor = port->descriptors[loop->index]};
        int failure = uv_poll_init(td_worker_events(loop), &reader->poll, reader->descriptor);
        if (failure)
            return td_fail(error, TD_UNAVAILABLE, "cannot watch a listener: %s", uv_strerror(failure));
        udp->reader_count++;
        /* A kernel before 4.18 would send a train as one datagram. */
        udp->can_send_trains =
            getsockopt(reader->descriptor, SOL_UDP, UDP_SEGMENT, &(int){0}, &(socklen_t){sizeof(int)}) == 0;
        uv_poll_start(&reader->poll, UV_READABLE, on_ready);
    }
    return true;
}

void td_udp_stop(struct td_udp *udp)
{
    send_queued(udp);
    while (udp->reader_count)
        uv_close((uv_handle_t *)&udp->readers[--udp->reader_count].poll, NULL);
}
