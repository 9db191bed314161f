#include "call/routing.h"

#include "call/admission.h"
#include "call/aim.h"
#include "call/mediation.h"
#include "call/number.h"
#include "call/observe.h"
#include "call/own_uri.h"
#include "session/app_session.h"
#include "tandem/app_session.h"

#include <stdlib.h>

/* Proxies in a row, however often they have started the chain anew. */
enum { DEPTH_LIMIT = 4 * TD_CHAIN_LIMIT };

/* Where a request goes next: to a program, onto the wire, or nowhere with a status. */
struct step {
    unsigned status;
    struct td_selection selection;
    td_slice popped_route;
    struct td_packet *routed; /* the request with the router's Routes, or NULL */
};

static bool is_own_route(const struct td_settings *settings, td_slice route)
{
    struct td_uri uri;
    return td_uri_of_address(route, &uri) && td_settings_is_ours(settings, &uri);
}

static struct td_packet *with_routes(struct td_container *container, const struct td_packet *request,
                                     const struct td_selection *selection, const struct td_progress *progress)
{
    struct td_buffer routes = {0}, state = {0};
    for (size_t i = 0; i < selection->route_count; i++) {
        td_buffer_add(&routes, i ? TD_S(", ") : TD_S(""));
        td_buffer_add(&routes, selection->routes[i]);
    }
    if (selection->modifier == TD_ROUTE_BACK) {
        container->selector->operations->save(progress, &state);
        td_buffer_add(&routes, TD_S(", "));
        td_print_way_back(container->settings, request, td_buffer_slice(&state), &routes);
    }
    struct td_edits edits;
    td_edits_init(&edits, request);
    td_edits_push(&edits, TD_H_ROUTE, td_buffer_slice(&routes));
    edits.text.failed |= routes.failed || state.failed;
    td_buffer_free(&routes);
    td_buffer_free(&state);
    return td_edits_finish(&edits);
}

static unsigned status_at_the_end(const struct td_routed_request *request, const struct td_heading *heading)
{
    const struct td_packet *packet = request->packet;
    bool was_sent_on = heading->is_internal || heading->is_returning;
    if (was_sent_on && (!request->is_ours || packet->first[TD_H_ROUTE]))
        return 0;
    return packet->method == TD_OPTIONS && request->is_ours && !packet->uri.user.length ? 200 : 404;
}

static struct td_routed_request describe(const struct td_container *container, const struct td_packet *packet,
                                         const struct td_heading *heading, const char *popped_route)
{
    return (struct td_routed_request){.packet = packet,
                                      .popped_route = td_slice_of(popped_route),
                                      .directive = heading->directive ? heading->directive : TD_NEW,
                                      .is_internal = heading->is_internal,
                                      .is_ours = heading->flow_use == TD_FLOW_UNUSED &&
                                                 td_settings_is_destination(container->settings, packet)};
}

static struct step next_step(struct td_container *container, struct td_routed_request request,
                             struct td_heading *heading)
{
    const struct td_selector *selector = container->selector;
    struct step step = {.popped_route = request.popped_route};
    struct td_selection *selection = &step.selection;
    while (selector && !heading->is_leaving) {
        if (!selector->operations->next(selector, &request, &heading->progress, selection))
            return (struct step){.status = 482};
        if (!selection->route_count)
            break;
        if (selection->modifier != TD_ROUTE || !is_own_route(container->settings, selection->routes[0])) {
            struct td_packet *routed = with_routes(container, request.packet, selection, &heading->progress);
            heading->flow_use = TD_FLOW_UNUSED;
            return (struct step){.status = routed ? 0 : 500, .routed = routed};
        }
        request.popped_route = step.popped_route = selection->routes[0];
        request.directive = TD_CONTINUE;
        if (selection->program)
            break;
    }
    if (!selection->program && !heading->is_leaving)
        step.status = status_at_the_end(&request, heading);
    return step;
}

static bool assign(struct td_incoming *incoming, const struct step *step)
{
    const struct td_selection *selection = &step->selection;
    incoming->program = selection->program ? td_program_retain(selection->program) : NULL;
    incoming->region = (uint8_t)selection->region;
    if (selection->subscriber.length && !(incoming->subscriber = td_slice_copy(selection->subscriber)))
        return false;
    if (step->popped_route.data == incoming->popped_route)
        return true;
    free(incoming->popped_route);
    incoming->popped_route = td_slice_copy(step->popped_route);
    return incoming->popped_route != NULL;
}

/* The app of the session that a request aims at, if there is one. */
static struct td_program *aimed_program(const struct td_incoming *incoming)
{
    const struct td_selector *selector = incoming->container->selector;
    const td_session *aimed = incoming->heading.aimed;
    if (aimed && aimed->visit->program)
        return selector->operations->find(selector, td_slice_of(aimed->visit->program->name));
    td_slice token = td_param(incoming->packet->uri.params, TD_S(TD_APP_SESSION_PARAMETER));
    struct td_program *program;
    for (size_t i = 0; token.length && (program = selector->operations->at(selector, i)); i++) {
        td_app_session *found = td_app_session_find_token(program->scope, incoming->container->loop, token);
        td_app_session_release(found);
        if (found)
            return program;
    }
    return NULL;
}

static bool is_on_chain(const struct td_incoming *incoming, struct td_routed_request request,
                        const struct td_program *program)
{
    const struct td_selector *selector = incoming->container->selector;
    struct td_progress progress;
    struct td_selection selection = {0};
    td_progress_copy(&progress, &incoming->heading.progress);
    while (selector->operations->next(selector, &request, &progress, &selection) && selection.program &&
           selection.program != program) {
        request.directive = TD_CONTINUE;
        request.is_internal = true;
    }
    td_progress_clear(&progress);
    return selection.program == program;
}

static void route(struct td_incoming *incoming)
{
    if (incoming->status)
        return;
    struct td_container *container = incoming->container;
    struct td_heading *heading = &incoming->heading;
    struct td_routed_request request = describe(container, incoming->packet, heading, incoming->popped_route);

    /* A request that aims at a session takes its usual way if that leads to the session's app, so that the apps before
     * that one still have their say. */
    struct td_program *aimed = heading->is_leaving || heading->is_returning ? NULL : aimed_program(incoming);
    struct step step = {.selection.program = aimed, .popped_route = request.popped_route};
    if (aimed && !is_on_chain(incoming, request, aimed))
        td_progress_see(&heading->progress, aimed->name);
    else
        step = next_step(container, request, heading);

    if (step.routed)
        td_incoming_replace(incoming, step.routed);
    if (!step.status && !assign(incoming, &step))
        step.status = 500;
    heading->is_leaving = !incoming->program;
    if (step.status == 200)
        td_answer_options(incoming);
    else if (step.status)
        td_incoming_reply(incoming, step.status, TD_S(""));
    else
        td_admit(incoming);
}

void td_route_arrived(struct td_incoming *incoming)
{
    if (!td_aim_request(incoming, route))
        route(incoming);
}

static void arrive(struct td_task *task)
{
    struct td_incoming *incoming = TD_OWNER(task, struct td_incoming, task);
    /* The app before may have been a bridge, which has named another dialog. */
    if (!incoming->program)
        td_incoming_reply(incoming, 500, TD_S(""));
    else if (incoming->heading.aimed || !td_aim_request(incoming, td_admit))
        td_admit(incoming);
    td_incoming_release(incoming);
}

static void hand_over(struct td_outgoing *outgoing, struct td_heading *heading, const struct step *step)
{
    struct td_incoming *incoming = td_outgoing_to_app(outgoing, arrive);
    if (!incoming)
        return;
    if (!assign(incoming, step)) {
        td_program_release(incoming->program);
        incoming->program = NULL;
    }
    incoming->heading = *heading;
    *heading = (struct td_heading){0};
}

static void arrive_for_relay(struct td_task *task)
{
    struct td_incoming *incoming = TD_OWNER(task, struct td_incoming, task);
    td_admit(incoming);
    td_incoming_release(incoming);
}

/* Only here, where it leaves, is it known what kind of callee a request goes to. */
static void leave_by_relay(struct td_outgoing *outgoing, struct td_heading *heading)
{
    struct td_incoming *incoming = td_outgoing_to_app(outgoing, arrive_for_relay);
    if (!incoming)
        return;
    heading->depth++;
    heading->is_leaving = true;
    incoming->heading = *heading;
    *heading = (struct td_heading){0};
}

void td_route_onward(struct td_outgoing *outgoing, struct td_heading *heading, const struct td_program *sender)
{
    struct td_container *container = outgoing->container;
    heading->is_internal = true;
    heading->notes.is_inside |= heading->notes.user != NULL;
    if (sender && heading->directive == TD_NEW) {
        td_progress_clear(&heading->progress);
        td_progress_see(&heading->progress, sender->name);
    }
    struct step step = next_step(container, describe(container, outgoing->packet, heading, NULL), heading);
    if (step.routed)
        td_outgoing_replace(outgoing, step.routed);
    outgoing->wants_path = heading->wants_path;
    if (step.status || !step.selection.program)
        td_observe_exit(outgoing, sender);
    if (step.status) {
        td_outgoing_refuse(outgoing, step.status);
    } else if (step.selection.program && heading->depth == DEPTH_LIMIT) {
        td_outgoing_refuse(outgoing, 482);
    } else if (step.selection.program) {
        heading->depth++;
        hand_over(outgoing, heading, &step);
        if (outgoing->receiver)
            td_observe_handover(outgoing->receiver, sender);
    } else if (heading->media && td_mediation_is_due(container, outgoing->packet, heading)) {
        leave_by_relay(outgoing, heading);
    } else if (outgoing->packet->uri.scheme == TD_TEL && !outgoing->packet->first[TD_H_ROUTE] && !heading->flow_use) {
        td_route_number(outgoing, heading);
    } else {
        td_outgoing_to_wire(outgoing, (struct td_client_options){.flow = heading->flow,
                                                                 .flow_use = heading->flow_use,
                                                                 .listener = heading->listener,
                                                                 .loop_mark = heading->loop_mark});
    }
}
