/* Making a phone, and the messages that it sends. */
#include "kit/phone_log.h"

#include "message/compose.h"
#include "message/digest.h"
#include "message/edits.h"

static const char *either(const char *text, const char *fallback)
{
    return text ? text : fallback;
}

static void name_phone(struct phone *phone, unsigned number, const struct td_address *address)
{
    struct stage *stage = phone->stage;
    const struct phone_options *options = &phone->options;
    struct td_buffer own = {0};
    td_address_print(address, &own);
    if (td_transport_is_websocket(options->transport))
        phone->sent_by = stage_text(stage, "phone%u.invalid", number);
    else if (options->behind_nat)
        phone->sent_by = stage_text(stage, "10.0.0.%u:%u", number, options->port);
    else
        phone->sent_by = stage_text(stage, "%s", td_buffer_text(&own));
    td_buffer_free(&own);
    td_slice transport = td_transport_name(options->transport == TD_WSS ? TD_WS : options->transport);
    phone->aor = stage_text(stage, "sip:%s@%s", options->name, options->domain);
    phone->contact = stage_text(stage, "sip:%s@%s", options->name, phone->sent_by);
    if (options->transport != TD_UDP)
        phone->contact = stage_text(stage, "%s;transport=%.*s", phone->contact, TD_SLICE_ARGS(transport));
}

struct phone *phone_create_with(struct stage *stage, struct phone_options options)
{
    unsigned number = ++stage->phone_count;
    options.domain = either(options.domain, TEST_DOMAIN);
    options.transport = options.transport ? options.transport : TD_UDP;
    options.ip = either(options.ip, stage_text(stage, "198.51.100.%u", number));
    if (!options.port)
        options.port = options.transport == TD_TLS ? 5061 : 5060;
    struct phone *phone = stage_allocate(stage, sizeof *phone);
    *phone = (struct phone){.stage = stage, .options = options};
    td_list_init(&phone->inbox);
    td_list_init(&phone->taken);
    td_list_init(&phone->departures);
    td_list_init(&phone->dialogs);

    struct td_endpoint_options endpoint = {.name = either(options.label, options.name),
                                           .transport = options.transport,
                                           .listener = options.listener,
                                           .server_name = options.server_name,
                                           .certificate = options.certificate,
                                           .certificate_subject = options.certificate_subject,
                                           .handshake = options.handshake,
                                           .receive = phone_receive,
                                           .context = phone};
    uint16_t port = options.behind_nat ? (uint16_t)(40000 + number) : options.port;
    stage_require(stage, td_address_parse(td_slice_of(options.ip), port, &endpoint.address));
    name_phone(phone, number, &endpoint.address);
    phone->endpoint = td_endpoint_create(stage->sim, &endpoint);
    stage_require(stage, phone->endpoint);
    if (options.behind_nat && options.transport != TD_UDP)
        td_endpoint_set_mode(phone->endpoint, TD_ENDPOINT_SILENT);
    return phone;
}

const struct td_packet *phone_transmit(struct phone *phone, struct td_buffer *text, const struct td_flow *to, bool hold)
{
    stage_require(phone->stage, !text->failed);
    const struct td_packet *packet = stage_keep(phone->stage, td_packet_parse(td_buffer_slice(text), NULL));
    if (packet) {
        struct passage *passage = stage_allocate(phone->stage, sizeof *passage);
        *passage = (struct passage){.packet = packet, .time = stage_now(phone->stage), .to = to};
        td_list_append(&phone->departures, &passage->link);
    }
    td_endpoint_send(phone->endpoint, to, td_buffer_slice(text));
    td_buffer_free(text);
    if (!hold && !td_loop_current())
        stage_advance(phone->stage, 0);
    return packet;
}

const struct passage *phone_departure(const struct phone *phone, const struct td_packet *packet)
{
    for (struct td_link *link = phone->departures.previous; link != &phone->departures; link = link->previous)
        if (TD_OWNER(link, struct passage, link)->packet == packet)
            return TD_OWNER(link, struct passage, link);
    return NULL;
}

const struct td_packet *send_raw(struct phone *phone, const char *text)
{
    struct td_buffer out = {0};
    td_buffer_add(&out, td_slice_of(text));
    return phone_transmit(phone, &out, NULL, false);
}

const struct td_packet *send_again(struct phone *phone, const struct td_packet *message)
{
    const struct passage *departure = phone_departure(phone, message);
    td_endpoint_send(phone->endpoint, departure ? departure->to : NULL, message->text);
    if (!td_loop_current())
        stage_advance(phone->stage, 0);
    return message;
}

static bool has_line(const char *lines, const char *start)
{
    for (td_slice rest = td_slice_of(lines); rest.data;)
        if (td_slice_starts_with_fold(td_slice_cut(&rest, '\n'), td_slice_of(start)))
            return true;
    return false;
}

static void add_lines(struct td_buffer *out, const char *lines)
{
    td_buffer_add(out, td_slice_of(lines));
    if (lines && lines[0] && lines[strlen(lines) - 1] != '\n')
        td_buffer_add(out, TD_S("\r\n"));
}

static void add_contact(struct td_buffer *out, const struct phone *phone, const struct message_options *options,
                        bool is_due)
{
    if (options->contact && options->contact[0])
        td_buffer_printf(out, "Contact: %s\r\n", options->contact);
    else if (is_due && !options->contact && !has_line(options->lines, "Contact:"))
        td_buffer_printf(out, "Contact: <%s>\r\n", phone->contact);
}

static td_slice content_type_of(const struct message_options *options)
{
    if (options->content_type || !options->body)
        return td_slice_of(options->content_type);
    return strncmp(options->body, "v=", 2) == 0 ? TD_S("application/sdp") : TD_S("text/plain");
}

static td_slice body_of(const struct message_options *options)
{
    return options->body_length ? (td_slice){options->body, options->body_length} : td_slice_of(options->body);
}

static bool refreshes_target(enum td_method method)
{
    return method == TD_INVITE || method == TD_UPDATE || method == TD_SUBSCRIBE || method == TD_NOTIFY ||
           method == TD_REFER;
}

static const char *new_branch(struct stage *stage)
{
    return stage_text(stage, "z9hG4bK-%u", ++stage->serial);
}

static const char *via_of(struct phone *phone, const char *branch)
{
    return stage_text(phone->stage, "SIP/2.0/%.*s %s%s%s%s",
                      TD_SLICE_ARGS(td_transport_via_name(phone->options.transport)), phone->sent_by,
                      branch[0] ? ";branch=" : "", branch, phone->options.without_rport ? "" : ";rport");
}

/* Brackets around a bare URI. */
static const char *as_address(struct stage *stage, const char *value)
{
    return strchr(value, '<') || strstr(value, ";tag=") ? value : stage_text(stage, "<%s>", value);
}

const struct td_packet *phone_request_via(struct phone *phone, struct message_options options, const char *routes,
                                          const struct td_flow *to)
{
    struct stage *stage = phone->stage;
    enum td_method method = td_method_parse(td_slice_of(options.method));
    const char *from = as_address(stage, either(options.from, phone->aor));
    if (!strstr(from, ";tag="))
        from = stage_text(stage, "%s;tag=%s-%u", from, phone->options.name, ++stage->serial);
    struct td_buffer out = {0};
    td_buffer_printf(&out, "%s %s SIP/2.0\r\nVia: %s\r\n%s", options.method, options.uri,
                     via_of(phone, options.branch ? options.branch : new_branch(stage)), routes);
    if ((!options.max_forwards || options.max_forwards[0]) && !has_line(options.lines, "Max-Forwards:"))
        td_buffer_printf(&out, "Max-Forwards: %s\r\n", either(options.max_forwards, "70"));
    td_buffer_printf(&out, "From: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %u %s\r\n", from,
                     as_address(stage, either(options.to, method == TD_REGISTER ? phone->aor : options.uri)),
                     options.call_id ? options.call_id : stage_text(stage, "call-%u", ++stage->serial),
                     options.cseq ? options.cseq : 1, options.method);
    add_contact(&out, phone, &options, refreshes_target(method) || method == TD_REGISTER);
    add_lines(&out, options.lines);
    td_compose_body(&out, content_type_of(&options), body_of(&options));
    return phone_transmit(phone, &out, to, options.hold);
}

const struct td_packet *phone_request(struct phone *phone, struct message_options options)
{
    return phone_request_via(phone, options, "", NULL);
}

const struct td_packet *phone_respond(struct phone *phone, const struct td_packet *request,
                                      struct message_options options)
{
    bool makes_dialog = options.status > 100 && options.status < 300 && refreshes_target(request->method);
    struct td_buffer lines = {0}, out = {0};
    if (makes_dialog && !options.without_record_route)
        td_compose_copy(&lines, request, TD_H_RECORD_ROUTE);
    add_contact(&lines, phone, &options, makes_dialog);
    if (options.rseq)
        td_buffer_printf(&lines, "Require: 100rel\r\nRSeq: %u\r\n", options.rseq);
    add_lines(&lines, options.lines);
    td_compose_response(
        &out, request,
        &(struct td_response_parts){
            .status = options.status,
            .reason = td_slice_of(options.reason),
            .to_tag = td_slice_of(either(options.tag, options.status > 100 ? phone->options.name : NULL)),
            .lines = td_buffer_slice(&lines),
            .content_type = content_type_of(&options),
            .body = body_of(&options)});
    td_buffer_free(&lines);
    return phone_transmit(phone, &out, td_flow_is_wire(&request->flow) ? &request->flow : NULL, options.hold);
}

/* A CANCEL, or the ACK of a failure. `to` is the message whose To it takes. */
static const struct td_packet *send_companion(struct phone *phone, const char *method, const struct td_packet *to,
                                              struct cancel_options options)
{
    const struct td_packet *invite = options.invite;
    const struct passage *departure = phone_departure(phone, invite);
    struct td_buffer out = {0};
    td_buffer_printf(&out, "%s %.*s SIP/2.0\r\nVia: %.*s\r\nMax-Forwards: 70\r\n", method,
                     TD_SLICE_ARGS(invite->uri.text), TD_SLICE_ARGS(invite->via.text));
    td_compose_copy(&out, invite, TD_H_ROUTE);
    td_compose_copy(&out, invite, TD_H_FROM);
    td_compose_copy(&out, to, TD_H_TO);
    td_compose_copy(&out, invite, TD_H_CALL_ID);
    td_buffer_printf(&out, "CSeq: %u %s\r\n", invite->cseq, method);
    add_lines(&out, options.lines);
    td_compose_body(&out, (td_slice){0}, (td_slice){0});
    return phone_transmit(phone, &out, departure ? departure->to : NULL, options.hold);
}

const struct td_packet *phone_cancel(struct phone *phone, struct cancel_options options)
{
    return send_companion(phone, "CANCEL", options.invite, options);
}

const struct td_packet *send_failure_ack(struct phone *phone, const struct td_packet *response)
{
    const struct td_packet *invite = request_of(phone, response);
    return invite ? send_companion(phone, "ACK", response, (struct cancel_options){.invite = invite}) : NULL;
}

static void note_cseq(struct phone *phone, const struct td_packet *request, uint32_t cseq)
{
    TD_LIST_EACH (link, &phone->dialogs) {
        struct dialog *dialog = TD_OWNER(link, struct dialog, link);
        if (!td_slice_equal(dialog->local_tag, request->from_tag) ||
            !td_slice_equal(dialog->remote_tag, request->to_tag))
            continue;
        dialog->cseq = cseq > dialog->cseq ? cseq : dialog->cseq;
        dialog->invite_cseq = request->method == TD_INVITE ? cseq : dialog->invite_cseq;
    }
}

const struct td_packet *send_credentials(struct phone *phone, const struct td_packet *challenge)
{
    struct stage *stage = phone->stage;
    const struct td_packet *request = request_of(phone, challenge);
    struct td_digest_client client = {td_slice_of(phone->options.name), td_slice_of(phone->options.password),
                                      ++stage->serial};
    struct td_buffer lines = {0}, out = {0};
    if (!request || !td_digest_answer(challenge, request, &client, &lines))
        stage_fail(stage, HERE, "%s cannot answer\n%.*s", phone->options.name, TD_SLICE_ARGS(challenge->text));
    struct td_edits edits;
    td_edits_init(&edits, request);
    td_edits_set(&edits, TD_H_VIA, td_slice_of(via_of(phone, new_branch(stage))));
    td_edits_set(&edits, TD_H_CSEQ,
                 td_slice_of(stage_text(stage, "%u %.*s", request->cseq + 1, TD_SLICE_ARGS(request->method_name))));
    td_edits_remove(&edits, TD_H_AUTHORIZATION);
    td_edits_remove(&edits, TD_H_PROXY_AUTHORIZATION);
    td_edits_append_lines(&edits, td_buffer_slice(&lines));
    stage_require(stage, td_edits_print(&edits, &out));
    td_edits_free(&edits);
    td_buffer_free(&lines);
    note_cseq(phone, request, request->cseq + 1);
    return phone_transmit(phone, &out, phone_departure(phone, request)->to, false);
}
