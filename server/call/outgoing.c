#include "call/outgoing.h"

#include "call/admission.h"
#include "call/number.h"
#include "call/observe.h"
#include "call/own_uri.h"
#include "call/pass.h"
#include "call/trust.h"

#include <stdlib.h>

void td_outgoing_init(struct td_outgoing *outgoing, struct td_container *container, struct td_packet *packet,
                      struct td_visit *leaf)
{
    *outgoing = (struct td_outgoing){.container = container,
                                     .packet = td_packet_retain(packet),
                                     .leaf = td_visit_retain(leaf),
                                     .hear = outgoing->hear};
}

bool td_outgoing_replace(struct td_outgoing *outgoing, struct td_packet *packet)
{
    if (!packet)
        return false;
    td_packet_release(outgoing->packet);
    outgoing->packet = packet;
    return true;
}

void td_outgoing_hear(struct td_outgoing *outgoing, unsigned status, struct td_packet *response, struct td_visit *leaf)
{
    if (status / 100 == 1) {
        if (status != 100)
            outgoing->hear(outgoing, status, response, leaf);
        return;
    }
    /* The owner may free the outgoing, or use it again. */
    struct td_packet *packet = outgoing->packet;
    struct td_visit *own_leaf = outgoing->leaf;
    outgoing->client = NULL;
    outgoing->receiver = NULL;
    outgoing->hear(outgoing, status, response, leaf);
    td_packet_release(packet);
    td_visit_release(own_leaf);
}

static void refuse(struct td_task *task)
{
    struct td_outgoing *outgoing = TD_OWNER(task, struct td_outgoing, task);
    const struct td_packet *request = outgoing->packet;
    if (request && request->method == TD_ACK) {
        td_outgoing_hear(outgoing, 0, NULL, NULL);
        return;
    }
    char tag[TD_TAG_LENGTH];
    td_buffer_add_hex(&TD_BUFFER_ON(tag), td_loop_random(outgoing->container->loop), TD_TAG_LENGTH);
    struct td_response_parts parts = {.status = outgoing->refusal, .to_tag = {tag, sizeof tag}};
    struct td_buffer lines = {0};
    if (parts.status == 200) /* an OPTIONS for the server, which the apps have passed on */
        td_compose_capabilities(&lines);
    parts.lines = lines.failed ? TD_S("") : td_buffer_slice(&lines);
    struct td_packet *response = request ? td_response_create(request, &parts) : NULL;
    td_buffer_free(&lines);
    td_outgoing_hear(outgoing, parts.status, response, outgoing->leaf);
    td_packet_release(response);
}

void td_outgoing_refuse(struct td_outgoing *outgoing, unsigned status)
{
    outgoing->refusal = (uint16_t)status;
    outgoing->task.run = refuse;
    td_loop_post(outgoing->container->loop, &outgoing->task);
}

static bool asks_to_hide_identity(const struct td_packet *packet)
{
    const struct td_header *privacy = td_packet_find(packet, TD_S("Privacy"), NULL);
    for (td_slice rest = privacy ? td_header_value(packet, privacy) : TD_S(""); rest.length;)
        if (td_slice_equal_fold(td_slice_trim(td_slice_cut(&rest, ';')), TD_S("id")))
            return true;
    return false;
}

/* Whatever the apps of a chain have done, on the wire they are one hop. */
static void prepare(void *owner, struct td_edits *edits, const struct td_flow *flow)
{
    struct td_outgoing *outgoing = owner;
    const struct td_packet *packet = outgoing->packet;
    const struct td_settings *settings = outgoing->container->settings;
    if (td_flow_is_wire(&packet->flow))
        td_edits_set_number(edits, TD_H_MAX_FORWARDS,
                            packet->max_forwards > 0 ? (unsigned)packet->max_forwards - 1 : 70);
    else
        td_complete_contact(settings, edits, flow);

    /* RFC 6665 §4.3: a NOTIFY may make a dialog too, so it is record-routed like its SUBSCRIBE. */
    bool makes_dialog = packet->to_tag.length ? packet->method == TD_NOTIFY && td_flow_is_wire(&packet->flow)
                                              : td_method_makes_dialog(packet->method);
    if (makes_dialog && outgoing->leaf && (outgoing->leaf->parent || !outgoing->leaf->is_origin))
        td_add_record_route(outgoing, edits, flow);
    if (outgoing->wants_path && packet->method == TD_REGISTER && td_flow_is_wire(&packet->flow))
        td_add_path(settings, edits, flow);

    /* RFC 3325 §7 */
    if (packet->first[TD_H_P_ASSERTED_IDENTITY] && asks_to_hide_identity(packet) &&
        !td_settings_trusts(settings, &flow->remote))
        td_edits_remove(edits, TD_H_P_ASSERTED_IDENTITY);
}

static void hear_from_wire(void *owner, unsigned status, struct td_packet *response)
{
    struct td_outgoing *outgoing = owner;
    struct td_packet *screened = NULL;
    if (response && td_must_screen(outgoing->container->settings, response))
        response = screened = td_screen(response);
    if (!response && status / 100 == 2)
        status = 500;
    if (response || status >= 200)
        td_outgoing_hear(outgoing, status, response, outgoing->leaf);
    td_packet_release(screened);
}

static void has_left(void *owner)
{
    td_outgoing_hear(owner, 0, NULL, NULL);
}

/* A browser's contact names no host, so without this its calls would end with their socket. */
static void follow_client(struct td_outgoing *outgoing, struct td_client_options *client)
{
    const struct td_container_options *options = &outgoing->container->options;
    struct td_flow flow = client->flow;
    if (!options->renew_flow || outgoing->packet->first[TD_H_ROUTE] ||
        options->network->operations->is_open(options->network, &flow))
        return;
    uint32_t seat = options->renew_flow(options->context, outgoing->container->loop, outgoing->packet, &flow);
    char space[256];
    struct td_buffer route = TD_BUFFER_ON(space);
    if (!seat) {
        client->flow = flow;
    } else if (td_print_way_to_flow(outgoing->container->settings, seat, &flow, &route)) {
        struct td_edits edits;
        td_edits_init(&edits, outgoing->packet);
        td_edits_push(&edits, TD_H_ROUTE, td_buffer_slice(&route));
        td_outgoing_replace(outgoing, td_edits_finish(&edits));
        client->request = outgoing->packet;
        td_steer_to_node(outgoing->container->settings, client, true);
    }
}

void td_outgoing_to_wire(struct td_outgoing *outgoing, struct td_client_options options)
{
    if (!td_keeping_holds_request(outgoing, &options))
        td_outgoing_transmit(outgoing, options);
}

void td_outgoing_transmit(struct td_outgoing *outgoing, struct td_client_options options)
{
    static const struct td_client_events events = {.prepare = prepare, .response = hear_from_wire, .sent = has_left};
    options.request = outgoing->packet;
    options.cookie = outgoing->leaf && !outgoing->packet->to_tag.length ? outgoing->leaf->id : 0;
    options.events = &events;
    options.owner = outgoing;
    outgoing->needs_flow = options.flow_use != TD_FLOW_UNUSED;
    if (outgoing->container->settings->cluster)
        td_steer_to_node(outgoing->container->settings, &options, !outgoing->is_watched);
    if (outgoing->needs_flow && options.flow.connection && outgoing->packet->to_tag.length)
        follow_client(outgoing, &options);
    if (!outgoing->container->is_closed)
        outgoing->client = td_client_start(outgoing->container->transactions, &options);
    if (!outgoing->client)
        td_outgoing_refuse(outgoing, 503);
}

struct td_incoming *td_outgoing_to_app(struct td_outgoing *outgoing, void (*arrive)(struct td_task *task))
{
    struct td_container *container = outgoing->container;
    struct td_incoming *incoming = container->is_closed ? NULL : td_incoming_create(container, outgoing->packet, NULL);
    if (!incoming) {
        td_outgoing_refuse(outgoing, 503);
        return NULL;
    }
    outgoing->receiver = incoming;
    incoming->sender = outgoing;
    incoming->leaf = td_visit_retain(outgoing->leaf);
    incoming->task.run = arrive;
    td_loop_post(container->loop, &td_incoming_retain(incoming)->task);
    return incoming;
}

struct cancel {
    struct td_task task;
    struct td_incoming *incoming;
    size_t length;
    char lines[];
};

static void pass_cancel(struct td_task *task)
{
    struct cancel *cancel = TD_OWNER(task, struct cancel, task);
    td_observe_cancel(cancel->incoming);
    td_incoming_cancel(cancel->incoming, NULL, (td_slice){cancel->lines, cancel->length});
    td_incoming_release(cancel->incoming);
    free(cancel);
}

void td_outgoing_cancel(struct td_outgoing *outgoing, td_slice lines)
{
    if (outgoing->client) {
        td_client_cancel(outgoing->client, lines);
        return;
    }
    if (outgoing->number) {
        td_number_cancel(outgoing->number);
        return;
    }
    /* Without memory the request runs its course, and an unwanted 2xx is hung up. */
    struct cancel *cancel = outgoing->receiver ? malloc(sizeof *cancel + lines.length) : NULL;
    if (!cancel)
        return;
    *cancel = (struct cancel){
        .task.run = pass_cancel, .incoming = td_incoming_retain(outgoing->receiver), .length = lines.length};
    if (lines.length)
        memcpy(cancel->lines, lines.data, lines.length);
    td_loop_post(outgoing->container->loop, &cancel->task);
}
