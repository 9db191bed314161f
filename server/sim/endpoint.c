/* The peers' side of the simulated wire. */
#include "sim/world.h"

enum { FIRST_EPHEMERAL_PORT = 49152, EPHEMERAL_PORT_COUNT = 16384 };

static bool keep_text(struct td_sim *sim, const char **text)
{
    if (!*text)
        return true;
    *text = td_arena_copy(&sim->arena, td_slice_of(*text));
    return *text != NULL;
}

static int pick_listener(const struct td_sim *sim, const struct td_endpoint_options *options)
{
    if (!options->listener)
        return td_listeners_pick(&sim->listeners, options->transport, &options->address, TD_ANY_LISTENER);
    unsigned index = options->listener - 1;
    return index < sim->listeners.count && sim->listeners.listener[index].transport == options->transport ? (int)index
                                                                                                          : -1;
}

struct td_sim_endpoint *td_endpoint_create(struct td_sim *sim, const struct td_endpoint_options *options)
{
    int listener = pick_listener(sim, options);
    struct td_sim_endpoint *endpoint = listener >= 0 ? td_arena_allocate(&sim->arena, sizeof *endpoint) : NULL;
    if (!endpoint)
        return NULL;
    *endpoint = (struct td_sim_endpoint){.sim = sim, .options = *options, .listener = (unsigned)listener};
    struct td_endpoint_options *kept = &endpoint->options;
    kept->name = kept->name ? kept->name : "peer";
    if (!keep_text(sim, &kept->name) || !keep_text(sim, &kept->server_name) || !keep_text(sim, &kept->certificate) ||
        !keep_text(sim, &kept->certificate_subject) || !keep_text(sim, &kept->handshake))
        return NULL;
    td_list_append(&sim->endpoints, &endpoint->link);
    return endpoint;
}

struct td_sim_endpoint *td_endpoint_find(struct td_sim *sim, enum td_transport transport,
                                         const struct td_address *address)
{
    /* From the newest, which takes the place of an older one at its address. */
    for (struct td_link *link = sim->endpoints.previous; link != &sim->endpoints; link = link->previous) {
        struct td_sim_endpoint *endpoint = TD_OWNER(link, struct td_sim_endpoint, link);
        if (endpoint->options.transport == transport && td_address_equal(&endpoint->options.address, address))
            return endpoint;
    }
    return NULL;
}

void td_endpoint_set_mode(struct td_sim_endpoint *endpoint, enum td_endpoint_mode mode)
{
    endpoint->mode = mode;
}

void td_parcel_reach_endpoint(struct td_sim *sim, const struct td_parcel *parcel)
{
    (void)sim;
    const struct td_endpoint_options *options = &parcel->endpoint->options;
    if (options->receive && (!parcel->connection || parcel->connection->is_open_at_endpoint))
        options->receive(options->context, parcel->bytes, &parcel->flow);
}

static struct td_sim_connection *connection_for(struct td_sim_endpoint *endpoint, uint64_t id, unsigned listener)
{
    struct td_sim_connection *connection = td_sim_connection(endpoint->sim, id);
    if (connection && connection->endpoint == endpoint && connection->is_open_at_endpoint)
        return connection;
    connection = endpoint->connection;
    if (connection && connection->is_open_at_endpoint && connection->flow.listener == listener)
        return connection;
    struct td_flow flow = {.remote = endpoint->options.address,
                           .transport = (uint8_t)endpoint->options.transport,
                           .listener = (uint8_t)listener};
    size_t count = endpoint->sim->connections.length / sizeof(void *);
    flow.remote.port = (uint16_t)(FIRST_EPHEMERAL_PORT + count % EPHEMERAL_PORT_COUNT);
    return td_sim_connect(endpoint, &flow);
}

static bool send_to_server(struct td_sim_endpoint *endpoint, uint64_t id, unsigned listener, td_slice bytes)
{
    if (endpoint->options.transport == TD_UDP) {
        struct td_flow from = {.remote = endpoint->options.address, .transport = TD_UDP, .listener = (uint8_t)listener};
        return td_sim_send_to_listener(endpoint->sim, &from, bytes);
    }
    struct td_sim_connection *connection = connection_for(endpoint, id, listener);
    if (connection)
        td_parcel_send_in_order(endpoint->sim, &(struct td_parcel){.arrive = td_parcel_reach_server,
                                                                   .worker = connection->reader,
                                                                   .connection = connection,
                                                                   .bytes = bytes});
    return connection && connection->is_open_at_server;
}

/* Connections between endpoints are not modelled: such a message just arrives. */
static bool send_to_peer(struct td_sim_endpoint *endpoint, struct td_sim_endpoint *peer, td_slice bytes)
{
    struct td_parcel parcel = {
        .arrive = td_parcel_reach_endpoint,
        .endpoint = peer,
        .flow = {.remote = endpoint->options.address, .transport = (uint8_t)endpoint->options.transport},
        .bytes = bytes};
    if (!peer || peer->mode != TD_ENDPOINT_LISTENING)
        return false;
    if (endpoint->options.transport == TD_UDP && peer->options.transport == TD_UDP)
        return td_parcel_send_datagram(endpoint->sim, &parcel);
    td_parcel_send(endpoint->sim, &parcel, endpoint->sim->conditions.delay);
    return true;
}

void td_endpoint_send(struct td_sim_endpoint *endpoint, const struct td_flow *to, td_slice bytes)
{
    struct td_sim *sim = endpoint->sim;
    struct td_sim_message message = {
        .from = endpoint->options.name, .transport = endpoint->options.transport, .bytes = bytes};
    int listener = to ? td_sim_listener_at(sim, message.transport, &to->remote) : (int)endpoint->listener;
    if (listener >= 0) {
        message.to = TD_SIM_SERVER_NAME;
        message.is_lost = !send_to_server(endpoint, to ? to->connection : 0, (unsigned)listener, bytes);
    } else if (to) {
        struct td_sim_endpoint *peer = td_endpoint_find(sim, to->transport, &to->remote);
        message.to = peer ? peer->options.name : NULL;
        message.is_lost = !send_to_peer(endpoint, peer, bytes);
    }
    td_sim_record(sim, message, to ? &to->remote : NULL);
}

static void end_connections(struct td_sim_endpoint *endpoint, bool is_told)
{
    struct td_sim_connection *connection;
    for (uint64_t id = 1; (connection = td_sim_connection(endpoint->sim, id)); id++) {
        if (connection->endpoint != endpoint)
            continue;
        connection->is_open_at_endpoint = false;
        if (is_told && connection->is_open_at_server)
            td_parcel_send_in_order(endpoint->sim, &(struct td_parcel){.arrive = td_parcel_close_at_server,
                                                                       .worker = connection->reader,
                                                                       .connection = connection});
    }
}

void td_endpoint_disconnect(struct td_sim_endpoint *endpoint)
{
    end_connections(endpoint, true);
}

void td_endpoint_abandon(struct td_sim_endpoint *endpoint)
{
    end_connections(endpoint, false);
}

bool td_endpoint_is_connected(const struct td_sim_endpoint *endpoint)
{
    return endpoint->connection && endpoint->connection->is_open_at_endpoint;
}
