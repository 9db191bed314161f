/* A mediation's life: which calls get one, how it is kept, and its end. */
#include "call/mediation_state.h"

#include "media/description.h"
#include "media/rtpengine.h"
#include "message/edits.h"
#include "store/record.h"

#include <stdlib.h>

#define NO_RELAY "a call between a browser and a phone needs a media relay, and there is none"
#define NO_RELAY_REMEDY "start the server with --rtpengine"

void td_mediation_watch_relay(struct td_container *container)
{
    if (container->rtpengine)
        td_rtpengine_watch(container->rtpengine);
}

/* RFC 7118 §5.2 and Appendix B.1: that also shows behind an edge proxy. */
static bool names_browser(const struct td_uri *uri)
{
    return td_transport_is_websocket(td_transport_parse(td_param(uri->params, TD_S("transport")))) ||
           td_slice_ends_with_fold(uri->host, TD_S(".invalid"));
}

enum td_media_wish td_media_wish_of(const struct td_packet *message)
{
    if (!td_flow_is_wire(&message->flow)) {
        td_slice offer = td_description_in(message);
        return !offer.data ? TD_NO_RELAY : td_description_is_webrtc(offer) ? TD_RELAY_FOR_BROWSER : TD_RELAY_FOR_PHONE;
    }
    struct td_uri contact;
    bool is_browser = td_transport_is_websocket(message->flow.transport) ||
                      (td_packet_address(message, TD_H_CONTACT, NULL, &contact) && names_browser(&contact));
    return is_browser ? TD_RELAY_FOR_BROWSER : TD_RELAY_FOR_PHONE;
}

static bool is_for_browser(const struct td_packet *request, const struct td_heading *heading)
{
    return (heading->flow_use != TD_FLOW_UNUSED && td_transport_is_websocket(heading->flow.transport)) ||
           names_browser(&request->uri);
}

/* Parties on the same kind of transport are taken to understand each other, whatever the offer is like. */
static bool is_needed(const struct td_packet *request, const struct td_heading *heading)
{
    bool to_browser = is_for_browser(request, heading);
    td_slice offer = td_description_in(request);
    return to_browser != (heading->media == TD_RELAY_FOR_BROWSER) &&
           (!offer.data || td_description_is_webrtc(offer) != to_browser);
}

bool td_mediation_is_due(struct td_container *container, const struct td_packet *request,
                         const struct td_heading *heading)
{
    if (request->method != TD_INVITE)
        return false;
    return (container->rtpengine && td_rtpengine_is_answering(container->rtpengine)) || is_needed(request, heading);
}

void td_mediation_log(const struct td_visit *visit, const char *why, td_slice detail)
{
    const struct td_program *program = visit->parent ? visit->parent->program : NULL;
    td_log_about(visit->visits->loop->all->log,
                 (struct td_log_entry){
                     .level = TD_LOG_WARNING, .app = program ? program->name : NULL, .call_id = visit->call_id},
                 "%s%s%.*s", why, detail.length ? ": " : "", TD_SLICE_ARGS(detail));
}

void td_mediation_refuse(struct td_incoming *incoming, unsigned status, const char *why, td_slice detail)
{
    td_mediation_log(incoming->session->visit, why, detail);
    struct td_buffer lines = {0};
    td_buffer_printf(&lines, "Warning: 399 tandem \"%s\"\r\n", why);
    td_incoming_abort(incoming, status, lines.failed ? TD_S("") : td_buffer_slice(&lines));
    td_buffer_free(&lines);
}

void td_mediation_explain(struct td_delivery *response)
{
    const struct td_visit *visit = response->session->visit;
    if (!response->packet || (response->status != 488 && response->status != 606) || !visit->mediation->is_needed)
        return;
    td_mediation_log(visit, NO_RELAY, TD_S(NO_RELAY_REMEDY));
    struct td_edits edits;
    td_edits_init(&edits, response->packet);
    td_edits_append(&edits, TD_S("Warning"), TD_S("399 tandem \"" NO_RELAY "\""));
    td_delivery_replace(response, td_edits_finish(&edits));
}

bool td_mediation_begin(struct td_incoming *incoming)
{
    struct td_heading *heading = &incoming->heading;
    /* What is on a WebSocket may be a phone after all, so it gets the chance to take a plain offer. */
    bool is_direct = !incoming->container->rtpengine;
    if (is_direct && td_description_is_webrtc(td_description_in(incoming->packet))) {
        td_mediation_refuse(incoming, 488, NO_RELAY, TD_S(NO_RELAY_REMEDY));
        return false;
    }
    struct td_mediation *mediation = malloc(sizeof *mediation);
    if (!mediation) {
        td_incoming_reply(incoming, 500, TD_S(""));
        return false;
    }
    *mediation = (struct td_mediation){.serial = (uint32_t)td_loop_random(incoming->container->loop),
                                       .is_browser = {[TD_CALLER] = heading->media == TD_RELAY_FOR_BROWSER,
                                                      [TD_CALLEE] = is_for_browser(incoming->packet, heading)},
                                       .is_needed = is_needed(incoming->packet, heading),
                                       .is_direct = is_direct};
    incoming->session->visit->mediation = mediation;
    heading->media = TD_NO_RELAY;
    return true;
}

void td_mediation_print_name(const struct td_visit *visit, struct td_buffer *out)
{
    td_buffer_add(out, visit->call_id);
    td_buffer_add_byte(out, '-');
    td_buffer_add_hex(out, visit->mediation->serial, 8);
}

static void free_mediation(struct td_mediation *mediation)
{
    free(mediation->agreed[TD_CALLER]);
    free(mediation->agreed[TD_CALLEE]);
    free(mediation->offer);
    free(mediation);
}

/* A server that stops deletes nothing, since its calls may outlive it: its client is closed by then. */
void td_mediation_let_go(struct td_visit *visit)
{
    visit->mediation->is_known = false;
}

void td_mediation_end(struct td_visit *visit)
{
    struct td_rtpengine *rtpengine = td_container_of(&visit->first)->rtpengine;
    struct td_buffer name = {0};
    td_mediation_print_name(visit, &name);
    if (rtpengine && visit->mediation->is_known && !name.failed)
        td_rtpengine_delete(rtpengine, td_buffer_slice(&name));
    td_buffer_free(&name);
    free_mediation(visit->mediation);
    visit->mediation = NULL;
}

void td_mediation_save(const struct td_visit *visit, struct td_buffer *record)
{
    const struct td_mediation *mediation = visit->mediation;
    td_record_add_number(record, mediation->serial);
    td_record_add_number(record, mediation->is_direct);
    td_record_add_number(record, mediation->agreed_offerer);
    for (enum td_side side = TD_CALLER; side <= TD_CALLEE; side++) {
        td_record_add_number(record, mediation->is_browser[side]);
        td_record_add_bytes(record, td_slice_of(mediation->agreed[side]));
    }
}

bool td_mediation_restore(struct td_visit *visit, td_slice record)
{
    struct td_mediation *mediation = calloc(1, sizeof *mediation);
    if (!mediation)
        return false;
    struct td_record_reader reader = {.rest = record};
    mediation->serial = (uint32_t)td_record_read_number(&reader, UINT32_MAX);
    mediation->is_direct = td_record_read_number(&reader, 1);
    mediation->agreed_offerer = (uint8_t)td_record_read_number(&reader, TD_CALLEE);
    for (enum td_side side = TD_CALLER; side <= TD_CALLEE; side++) {
        mediation->is_browser[side] = td_record_read_number(&reader, 1);
        td_slice description = td_record_read_bytes(&reader);
        mediation->agreed[side] = description.length ? td_slice_copy(description) : NULL;
        reader.failed |= description.length && !mediation->agreed[side];
    }
    mediation->is_known = true;
    if (!td_record_is_finished(&reader)) {
        free_mediation(mediation);
        return false;
    }
    visit->mediation = mediation;
    return true;
}
