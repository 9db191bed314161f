/* The services that a simulated server asks: web servers, for its fetches, and the media relay. A test plays them. Its
 * callbacks run on the outside loop, and never inside a call of the server's. */
#ifndef TD_SIM_SERVICES_H
#define TD_SIM_SERVICES_H

#include "sim/sim.h"
#include "transport/fetch.h"

/* A fetch that waits for its answer. It lasts until it is answered, or td_sim_fail_fetches is called. */
struct td_sim_fetch;

/* `request` is valid as long as `fetch`. Each redirect makes a fetch of its own. */
typedef void td_sim_web_server(void *context, struct td_sim_fetch *fetch, const struct td_fetch *request);

/* Every fetch goes to `serve`, whatever its host. Without one, they all fail. */
void td_sim_serve_fetches(struct td_sim *sim, td_sim_web_server *serve, void *context);

/* At once or at any later time. The response is copied. A fetch that has timed out meanwhile ignores it. */
void td_sim_answer_fetch(struct td_sim_fetch *fetch, const struct td_fetch_response *response);

/* Fails every fetch, as a server's sockets do when they stop. False if there was none. */
bool td_sim_fail_fetches(struct td_sim *sim);

/* Gets each datagram for the media relay. Without one, they vanish. */
typedef void td_sim_media_relay(void *context, unsigned worker, td_slice datagram);
void td_sim_serve_control(struct td_sim *sim, td_sim_media_relay *serve, void *context);

/* A datagram from the media relay; an absent one says that nobody listens there. It is so many milliseconds late. */
void td_sim_answer_control(struct td_sim *sim, unsigned worker, td_slice datagram, uint64_t delay);

#endif
