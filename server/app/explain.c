/* Asks the router about a request that the operator has pasted. */
#include "app/registry_state.h"
#include "message/edits.h"

/* What is pasted has any line ends, and may lack the blank line or the body. */
static struct td_packet *parse(td_slice pasted, struct td_error *error)
{
    struct td_buffer text = {0};
    struct td_buffer head = {0};
    struct td_packet *packet = NULL;
    /* The body may be binary, and no rule looks at it. */
    const char *end = pasted.length ? memmem(pasted.data, pasted.length, "\r\n\r\n", 4) : NULL;
    if (td_text_decode(end && end > pasted.data ? td_slice_between(pasted.data, end) : pasted, &text, error)) {
        td_slice rest = td_slice_trim(td_buffer_slice(&text));
        for (td_slice line; rest.length && (line = td_slice_cut(&rest, '\n')).length;) {
            td_buffer_add(&head, line);
            td_buffer_add(&head, TD_S("\r\n"));
        }
        td_buffer_add(&head, TD_S("\r\n"));
        packet = head.failed ? NULL : td_packet_parse(td_buffer_slice(&head), NULL);
        if (!packet || packet->status || !packet->uri.text.length) {
            td_packet_release(packet);
            packet = NULL;
            td_fail_at(error, NULL, 1,
                       "this is not a SIP request, which begins like \"INVITE sip:bob@example.com SIP/2.0\"");
        }
    }
    td_buffer_free(&text);
    td_buffer_free(&head);
    return packet;
}

/* The router never sees any other, so its answer would mislead. */
static bool check_initial(const struct td_packet *request, struct td_error *error)
{
    if (request->method == TD_ACK || request->method == TD_CANCEL)
        return td_fail(error, TD_INVALID,
                       "an ACK or a CANCEL follows its INVITE and is not routed; explain that INVITE");
    return !request->to_tag.length ||
           td_fail(error, TD_INVALID, "a request with a To tag follows its dialog and is not routed; remove the tag");
}

/* As the container does before it asks the router (RFC 3261 §16.4). */
static struct td_packet *pop_own_routes(const struct td_settings *settings, const struct td_packet *packet,
                                        td_slice *popped)
{
    unsigned count = 0;
    for (struct td_values routes = td_packet_values(packet, TD_H_ROUTE); td_values_next(&routes); count++) {
        struct td_uri uri;
        if (!td_uri_of_address(routes.value, &uri) || !td_settings_is_ours(settings, &uri))
            break;
        *popped = routes.value;
    }
    struct td_edits edits;
    td_edits_init(&edits, packet);
    td_edits_pop(&edits, TD_H_ROUTE, count);
    return td_edits_finish(&edits);
}

json_t *td_registry_explain(struct td_registry *registry, td_slice text, struct td_error *error)
{
    if (!registry->selector) {
        td_fail(error, TD_UNAVAILABLE, "the server is starting or stopping");
        return NULL;
    }
    struct td_packet *pasted = parse(text, error);
    if (!pasted || !check_initial(pasted, error)) {
        td_packet_release(pasted);
        return NULL;
    }
    const struct td_settings *settings = &registry->node->settings;
    struct td_routed_request request = {.directive = TD_NEW, .is_ours = td_settings_is_ours(settings, &pasted->uri)};
    struct td_packet *packet = pop_own_routes(settings, pasted, &request.popped_route);
    request.packet = packet;
    json_t *explanation = packet ? td_router_explain(registry->selector, &request) : NULL;
    if (!explanation)
        td_fail_memory(error);
    td_packet_release(packet);
    td_packet_release(pasted);
    return explanation;
}
