#include "call/door.h"

#include "base/rate_limit.h"
#include "call/arrival.h"
#include "transaction/server.h"

#include <stdlib.h>

enum { LONGEST_RETRY_AFTER = 5 };

/* Its transaction absorbs repeats and says 100 Trying meanwhile. */
struct waiting_request {
    struct td_newcomer newcomer;
    struct td_container *container;
    struct td_server *server;
    struct td_packet *packet;
};

static bool is_within_rate(const struct td_container *container, const struct td_address *source)
{
    struct td_rate_limit *limit = container->options.rate_limit;
    return !limit || td_settings_trusts(container->settings, source) ||
           td_rate_limit_admits(limit, source, container->loop->now);
}

unsigned td_door_screen(void *context, const struct td_packet *request)
{
    struct td_container *container = context;
    if (!is_within_rate(container, &request->flow.remote))
        return 1;
    container->admission = td_lobby_ask(&container->lobby);
    /* Those who were refused together should not come back together. */
    return container->admission == TD_TURN_AWAY ? 1 + container->lobby.refusals % LONGEST_RETRY_AFTER : 0;
}

static void refuse(struct td_server *server)
{
    td_server_reply(server, &(struct td_response_parts){.status = 503, .lines = TD_TRY_LATER});
}

static void end_wait(struct waiting_request *waiting)
{
    td_packet_release(waiting->packet);
    free(waiting);
}

static void on_called(struct td_newcomer *newcomer, bool is_admitted)
{
    struct waiting_request *waiting = TD_OWNER(newcomer, struct waiting_request, newcomer);
    if (is_admitted)
        td_request_arrive(waiting->container, waiting->server, waiting->packet);
    else
        refuse(waiting->server);
    end_wait(waiting);
}

static void on_cancelled(void *owner, struct td_packet *cancel)
{
    (void)cancel;
    struct waiting_request *waiting = owner;
    td_lobby_remove(&waiting->container->lobby, &waiting->newcomer);
    td_server_reply(waiting->server, &(struct td_response_parts){.status = 487});
    end_wait(waiting);
}

void td_door_enter(void *context, struct td_server *server, struct td_packet *request)
{
    struct td_container *container = context;
    if (!server || request->to_tag.length || container->admission == TD_ENTER) {
        td_request_arrive(container, server, request);
        return;
    }
    struct waiting_request *waiting = malloc(sizeof *waiting);
    if (!waiting) {
        refuse(server);
        return;
    }
    *waiting = (struct waiting_request){
        {.size = request->text.length, .call = on_called}, container, server, td_packet_retain(request)};
    td_server_watch(server, on_cancelled, waiting, (td_slice){0});
    td_lobby_add(&container->lobby, &waiting->newcomer);
}
