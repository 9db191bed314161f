/* A station is one worker's share of the real network: its td_network, its UDP sockets, the connections that it owns
 * and its DNS client. td_sockets owns the stations. Only the station's own worker may call, unless a comment says
 * otherwise. This header is for transport/ and ws/. */
#ifndef TD_TRANSPORT_STATION_H
#define TD_TRANSPORT_STATION_H

#include "base/arena.h"
#include "base/map.h"
#include "transport/ports.h"
#include "transport/sockets.h"

#include <pthread.h>

/* Bytes that other workers may have handed to one station, and that it has not yet sent. */
enum { TD_HANDOVER_LIMIT = 64 << 20 };

/* Constant once the workers run, but for the atomics and what the mutex guards. */
struct td_sockets {
    struct td_workers *workers;
    struct td_ports ports;
    struct td_connection_limits limits;
    struct td_certificates *certificates;
    const struct td_websockets *websockets; /* NULL without a WebSocket listener */
    struct td_arena strings;
    const char **origins; /* NULL allows any */
    struct td_hosts *hosts;
    struct td_network *networks[TD_LOOP_LIMIT];
    bool has_stopped;

    atomic_uint_fast64_t next_serial;
    atomic_uint connection_count, connections[TD_WSS + 1];
    pthread_mutex_t mutex;
    struct td_map newest; /* of the connections from one IP address and listening port */
};

struct td_station {
    struct td_network network;
    struct td_sockets *sockets;
    bool is_stopped;
    struct td_udp *udp;
    struct td_dns *dns;
    struct td_web_client *web_client; /* these two are NULL until they are needed */
    struct uv_udp_s *control;
    struct td_acceptors *acceptors;
    void *websockets; /* what the table of WebSockets keeps here */

    struct td_link connections;
    pthread_mutex_t mutex; /* held to change `by_id` or a connection's peer, and by other threads to read them */
    struct td_map by_id;
    struct td_map by_destination; /* the streams that we opened */
    struct td_link unflushed;     /* streams with bytes from this turn */
    struct td_task flush;
    bool is_flush_due;
    atomic_size_t handed_bytes;

    uint64_t quiet_until; /* for warnings */
    unsigned unsaid_warnings;
    char input[TD_PACKET_SIZE_LIMIT + 1]; /* what every stream reads into */
};

/* How ws/ plugs in. Each function runs on the station's worker, but `free`, which runs after the workers' stop. */
struct td_websockets {
    bool (*start)(struct td_station *station, struct td_error *error);
    /* Takes over an accepted socket, also to close it if it fails. */
    void (*adopt)(struct td_station *station, int descriptor, const struct td_flow *flow);
    void (*stop)(struct td_station *station);
    void (*free)(struct td_station *station);
};

/* Who hears that a send failed. */
struct td_ticket {
    uint64_t number; /* 0 for nobody */
    unsigned worker;
};

static inline struct td_station *td_station_of(struct td_network *network)
{
    return TD_OWNER(network, struct td_station, network);
}

static inline struct td_station *td_station_at(const struct td_sockets *sockets, unsigned worker)
{
    return td_station_of(sockets->networks[worker]);
}

/* The operations of a station's network. */
extern const struct td_network_operations td_station_operations;

/* Tells the ticket's worker, later. */
void td_station_fail(struct td_station *station, struct td_ticket ticket);

/* Logs a warning about a peer. Peers can cause these at will, so past ten a second they are only counted. */
void td_station_warn(struct td_station *station, const struct td_flow *flow, const char *what, const char *why);

/* News of a flow for every station. It is made ahead, where it must not be lost for want of memory; one that is never
 * sent goes by free(). */
struct td_notice *td_notice_create(const struct td_station *station);
void td_notice_send(struct td_notice *notice, const struct td_flow *flow,
                    void (*hear)(struct td_station *station, const struct td_flow *flow));

#endif
