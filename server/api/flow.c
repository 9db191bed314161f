/* The flows of tandem/network.h. */
#include "tandem/network.h"

#include "api/view.h"
#include "app/node.h"
#include "call/flow_name.h"
#include "service/flow_watch.h"
#include "tandem/activity.h"
#include "tandem/app_session.h"

#include <stdlib.h>

/* Something to do to a flow, on the thread of the worker whose network does it. */
struct command {
    struct td_task task;
    struct td_network *network;
    struct td_flow flow;
    void (*operation)(struct td_network *network, const struct td_flow *flow);
};

static struct td_network *network_of(td_activity *activity)
{
    return td_activity_node(activity)->networks[td_activity_loop(activity)->index];
}

static bool parse_token(td_activity *activity, td_slice token, struct td_flow *flow)
{
    uint32_t seat;
    if (!td_flow_name_parse(&td_activity_node(activity)->settings, token, flow, &seat))
        return td_activity_refuse(activity, "\"%.*s\" is not a flow of this server", TD_SLICE_ARGS(token));
    return !seat || td_activity_refuse(activity, "the flow is another node's; here it can only be a target");
}

/* A token may be from before a restart with other listeners. */
static bool is_open(td_activity *activity, const struct td_flow *flow)
{
    struct td_network *network = network_of(activity);
    return flow->listener < network->listeners->count &&
           network->listeners->listener[flow->listener].transport == flow->transport &&
           (flow->transport == TD_UDP || network->operations->is_open(network, flow));
}

struct closing {
    struct td_flow_watches *watches;
    const struct td_flow *flow;
    struct td_loop *loop;
};

static void tell_closed(void *context)
{
    const struct closing *closing = context;
    td_flow_watches_tell_closed(closing->watches, closing->loop, closing->flow);
}

static bool watch(td_activity *activity, const struct td_flow *flow, td_slice token, td_slice app_session)
{
    if (flow->transport == TD_UDP)
        return true;
    struct td_flow_watches *watches = td_activity_node(activity)->flow_watches;
    const struct td_flow_watcher watcher = {td_activity_program(activity)->scope, app_session, token};
    if (!td_flow_watches_add(watches, flow, &watcher))
        return td_activity_refuse(activity, "the flow has %d watchers already, or memory is short",
                                  TD_WATCHES_PER_FLOW_LIMIT);

    /* If it has closed already, nobody else will come for this watch. */
    if (!is_open(activity, flow))
        td_at_home(tell_closed, &(struct closing){watches, flow, td_activity_loop(activity)});
    return true;
}

td_slice td_message_flow(td_message *message)
{
    td_activity *activity = message->activity;
    const struct td_flow *flow = &message->packet->flow;
    if (!td_flow_is_wire(flow))
        return (td_slice){0};
    char space[TD_FLOW_NAME_LIMIT];
    struct td_buffer text = TD_BUFFER_ON(space);
    td_flow_name_print(&td_activity_node(activity)->settings, flow, 0, &text);
    td_slice token = td_activity_copy(activity, td_buffer_slice(&text));
    td_buffer_free(&text);

    /* Not once it has closed, or each further look at the flow would run the listener again. */
    bool watches = token.data && td_program_listens(td_activity_program(activity), TD_EVENT_FLOW_CLOSED) &&
                   is_open(activity, flow);
    return !watches || watch(activity, flow, token, (td_slice){0}) ? token : (td_slice){0};
}

bool td_flow_watch(td_activity *activity, td_slice flow, td_app_session *app_session)
{
    struct td_flow parsed;
    td_slice id = app_session ? td_app_session_id(activity, app_session) : TD_S("");
    return id.data && parse_token(activity, flow, &parsed) && watch(activity, &parsed, flow, id);
}

bool td_flow_is_open(td_activity *activity, td_slice flow)
{
    struct td_flow parsed;
    return parse_token(activity, flow, &parsed) && is_open(activity, &parsed);
}

static void run_command(struct td_task *task)
{
    struct command *command = TD_OWNER(task, struct command, task);
    command->operation(command->network, &command->flow);
    free(command);
}

/* It is posted, so that it follows what the activity has sent so far. */
static bool post_command(td_activity *activity, td_slice token,
                         void (*operation)(struct td_network *, const struct td_flow *))
{
    struct td_flow flow;
    if (!parse_token(activity, token, &flow) || !is_open(activity, &flow))
        return false;
    struct command *command = malloc(sizeof *command);
    if (!command)
        return td_activity_refuse(activity, "out of memory");
    *command = (struct command){{.run = run_command}, network_of(activity), flow, operation};
    td_loop_post(command->network->loop, &command->task);
    return true;
}

bool td_flow_keep_alive(td_activity *activity, td_slice flow)
{
    return post_command(activity, flow, network_of(activity)->operations->keep_alive);
}

bool td_flow_close(td_activity *activity, td_slice flow)
{
    return post_command(activity, flow, network_of(activity)->operations->close);
}
