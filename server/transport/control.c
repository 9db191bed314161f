#include "transport/control.h"

#include "transport/socket_address.h"

#include <stdlib.h>
#include <uv.h>

static void lend_space(uv_handle_t *socket, size_t wanted, uv_buf_t *space)
{
    (void)wanted;
    struct td_station *station = socket->data;
    *space = uv_buf_init(station->input, sizeof station->input);
}

static void receive(uv_udp_t *socket, ssize_t length, const uv_buf_t *space, const struct sockaddr *from,
                    unsigned flags)
{
    (void)from;
    (void)flags;
    struct td_network *network = &((struct td_station *)socket->data)->network;
    td_worker_awake(network->loop);
    if (length && network->hear_control)
        network->hear_control(network->control_context,
                              length > 0 ? (td_slice){space->base, (size_t)length} : (td_slice){0});
}

static void free_socket(uv_handle_t *socket)
{
    free(socket);
}

/* It is connected, so the kernel drops what others send, and tells us when nobody listens. */
static void open_socket(struct td_station *station, const struct td_address *to)
{
    uv_udp_t *socket = malloc(sizeof *socket);
    if (!socket || uv_udp_init(td_worker_events(station->network.loop), socket) != 0) {
        free(socket);
        return;
    }
    union td_socket_address address;
    td_address_to_socket(to, &address);
    socket->data = station;
    station->control = socket;
    if (uv_udp_connect(socket, &address.any) != 0 || uv_udp_recv_start(socket, lend_space, receive) != 0)
        td_control_stop(station);
}

void td_control_send(struct td_network *network, const struct td_address *to, td_slice datagram)
{
    struct td_station *station = td_station_of(network);
    if (!station->control && !station->is_stopped)
        open_socket(station, to);
    uv_buf_t bytes = uv_buf_init((char *)datagram.data, (unsigned)datagram.length);
    if (station->control)
        uv_udp_try_send(station->control, &bytes, 1, NULL);
}

void td_control_stop(struct td_station *station)
{
    if (station->control)
        uv_close((uv_handle_t *)station->control, free_socket);
    station->control = NULL;
}
