/* A phone's dialogs (RFC 3261 §12), and the exchanges of several messages that tests often need. */
#include "kit/phone_log.h"

static const char *text_of(struct stage *stage, td_slice slice)
{
    return stage_text(stage, "%.*s", TD_SLICE_ARGS(slice));
}

static const char *route_lines(struct stage *stage, const struct td_packet *message)
{
    const char *lines = "";
    for (struct td_values routes = td_packet_values(message, TD_H_RECORD_ROUTE); td_values_next(&routes);) {
        const char *line = stage_text(stage, "Route: %.*s\r\n", TD_SLICE_ARGS(routes.value));
        lines = message->status ? stage_text(stage, "%s%s", line, lines) : stage_text(stage, "%s%s", lines, line);
    }
    return lines;
}

/* The peer's part in the exchange: the message itself, or the request that the phone has answered with it. */
static const struct td_packet *peer_message(struct phone *phone, const struct td_packet *message)
{
    if (td_flow_is_wire(&message->flow))
        return message;
    const struct passage *departure = phone_departure(phone, message);
    if (!message->status || !departure || !departure->to)
        stage_fail(phone->stage, HERE, "this makes no dialog for %s:\n%.*s", phone->options.name,
                   TD_SLICE_ARGS(message->text));
    return TD_OWNER(departure->to, struct td_packet, flow);
}

static struct dialog *find_dialog(struct phone *phone, td_slice call_id, td_slice local_tag, td_slice remote_tag)
{
    for (struct td_link *link = phone->dialogs.previous; link != &phone->dialogs; link = link->previous) {
        struct dialog *dialog = TD_OWNER(link, struct dialog, link);
        if (td_slice_equal(dialog->local_tag, local_tag) && td_slice_equal(dialog->remote_tag, remote_tag) &&
            td_slice_equal(td_slice_of(dialog->call_id), call_id))
            return dialog;
    }
    return NULL;
}

/* A NOTIFY may make the dialog of a request that the phone has sent. */
static uint32_t last_cseq(const struct phone *phone, td_slice call_id, td_slice local_tag)
{
    for (struct td_link *link = phone->departures.previous; link != &phone->departures; link = link->previous) {
        const struct td_packet *sent = TD_OWNER(link, struct passage, link)->packet;
        if (!sent->status && td_slice_equal(sent->call_id, call_id) && td_slice_equal(sent->from_tag, local_tag))
            return sent->cseq;
    }
    return 0;
}

struct dialog *dialog_of(struct phone *phone, const struct td_packet *message)
{
    struct stage *stage = phone->stage;
    const struct td_packet *peer = peer_message(phone, message);
    bool is_client = peer->status != 0;
    td_slice local_tag = is_client ? message->from_tag : message->to_tag;
    td_slice remote_tag = is_client ? message->to_tag : message->from_tag;
    struct dialog *dialog = find_dialog(phone, message->call_id, local_tag, remote_tag);
    if (!dialog) {
        dialog = stage_allocate(stage, sizeof *dialog);
        *dialog = (struct dialog){.phone = phone,
                                  .call_id = text_of(stage, message->call_id),
                                  .local = text_of(stage, td_packet_value(message, is_client ? TD_H_FROM : TD_H_TO)),
                                  .remote = text_of(stage, td_packet_value(message, is_client ? TD_H_TO : TD_H_FROM)),
                                  .routes = route_lines(stage, peer),
                                  .invite_cseq = is_client ? message->cseq : 0,
                                  .local_tag = local_tag,
                                  .remote_tag = remote_tag};
        if (is_client || peer->method == TD_NOTIFY)
            dialog->cseq = is_client ? message->cseq : last_cseq(phone, message->call_id, local_tag);
        td_list_append(&phone->dialogs, &dialog->link);
    }
    if (message->method == TD_INVITE && message->status / 100 == 2 && !dialog->is_confirmed) {
        dialog->is_confirmed = true;
        dialog->routes = route_lines(stage, peer);
    }
    struct td_uri contact;
    if (td_packet_address(peer, TD_H_CONTACT, NULL, &contact))
        dialog->target = text_of(stage, contact.text);
    return dialog;
}

/* Another phone, if that is where the route set or else the target points; NULL for the server. */
static const struct td_flow *next_hop(const struct dialog *dialog, const char *target)
{
    struct stage *stage = dialog->phone->stage;
    const char *start = strchr(dialog->routes, '<'), *end = start ? strchr(start, '>') : NULL;
    struct td_uri uri;
    struct td_flow *flow = stage_allocate(stage, sizeof *flow);
    if (!td_uri_parse(end ? td_slice_between(start + 1, end) : td_slice_of(target), &uri) ||
        !td_address_parse(uri.host, uri.port ? uri.port : 5060, &flow->remote))
        return NULL;
    td_slice transport = td_param(uri.params, TD_S("transport"));
    flow->transport = (uint8_t)(transport.data ? td_transport_parse(transport) : TD_UDP);
    return td_endpoint_find(stage->sim, flow->transport, &flow->remote) ? flow : NULL;
}

const struct td_packet *dialog_request(struct dialog *dialog, struct message_options options)
{
    bool is_ack = strcmp(options.method, "ACK") == 0;
    if (!options.cseq)
        options.cseq = is_ack ? dialog->invite_cseq : ++dialog->cseq;
    if (strcmp(options.method, "INVITE") == 0)
        dialog->invite_cseq = options.cseq;
    options.uri = options.uri ? options.uri : dialog->target;
    options.from = options.from ? options.from : dialog->local;
    options.to = options.to ? options.to : dialog->remote;
    options.call_id = options.call_id ? options.call_id : dialog->call_id;
    if (!options.uri)
        stage_fail(dialog->phone->stage, HERE, "the peer of %s has given no Contact", dialog->phone->options.name);
    return phone_request_via(dialog->phone, options, dialog->routes, next_hop(dialog, options.uri));
}

const struct td_packet *phone_prack(struct phone *phone, const struct td_packet *provisional,
                                    struct message_options options)
{
    options.lines =
        stage_text(phone->stage, "RAck: %.*s %u INVITE\r\n%s", TD_SLICE_ARGS(header_of(provisional, "RSeq")),
                   provisional->cseq, options.lines ? options.lines : "");
    return dialog_request(dialog_of(phone, provisional), options);
}

static bool can_answer(const struct phone *phone, const struct td_packet *response)
{
    return phone->options.password && (response->status == 401 || response->status == 407);
}

const struct td_packet *phone_register_at(struct phone *phone, struct message_options options, struct place place)
{
    struct stage *stage = phone->stage;
    unsigned wanted = options.status ? options.status : 200;
    options.uri = options.uri ? options.uri : stage_text(stage, "sip:%s", phone->options.domain);
    phone_request(phone, options);
    const struct td_packet *response = phone_expect(phone, NULL, 0, place);
    if (can_answer(phone, response)) {
        send_credentials(phone, response);
        response = phone_expect(phone, NULL, 0, place);
    }
    if (response->status != wanted)
        stage_fail(stage, place, "%s expected %u to REGISTER, and got\n%.*s", phone->options.name, wanted,
                   TD_SLICE_ARGS(response->text));
    return response;
}

struct call phone_establish(struct phone *caller, struct phone *callee, struct message_options options,
                            struct place place)
{
    options.body = options.body ? options.body : OFFER;
    phone_request(caller, options);
    const struct td_packet *early = phone_take(caller);
    if (early && can_answer(caller, early))
        send_credentials(caller, early);
    else if (early && (!early->status || early->status >= 200))
        stage_fail(caller->stage, place, "%s got\n%.*s", caller->options.name, TD_SLICE_ARGS(early->text));
    struct call call = {.invite = phone_expect(callee, "INVITE", 0, place)};
    call.callee = dialog_of(callee, respond(callee, call.invite, 200, .body = ANSWER));
    call.answer = phone_expect(caller, "INVITE", 200, place);
    call.caller = dialog_of(caller, call.answer);
    send_in(call.caller, "ACK");
    phone_expect(callee, "ACK", 0, place);
    return call;
}

void dialog_hang_up(struct dialog *dialog, struct phone *other, struct place place)
{
    send_in(dialog, "BYE");
    respond(other, phone_expect(other, "BYE", 0, place), 200);
    phone_expect(dialog->phone, "BYE", 200, place);
}
