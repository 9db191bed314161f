#include "transaction/hop.h"

#include "message/compose.h"
#include "transaction/match.h"

enum { KEY_DIGITS = TD_BRANCH_KEY_BITS / 4, MARK_DIGITS = 8, VIA_SPACE = 384, MAX_FORWARDS = 70 };

bool td_via_branch_parse(td_slice text, struct td_via_branch *branch)
{
    const td_slice cookie = TD_S(TD_BRANCH_COOKIE);
    size_t end = cookie.length + KEY_DIGITS;
    uint64_t mark = 0;
    if ((text.length != end && text.length != end + MARK_DIGITS) ||
        !(td_slice_starts_with(text, cookie) || td_slice_starts_with_fold(text, cookie)) ||
        !td_slice_to_hex((td_slice){text.data + cookie.length, KEY_DIGITS}, &branch->key) ||
        (text.length > end && !td_slice_to_hex((td_slice){text.data + end, MARK_DIGITS}, &mark)))
        return false;
    branch->loop_mark = (uint32_t)mark;
    return true;
}

bool td_hop_read(const struct td_packet *request, struct td_hop *hop)
{
    *hop = (struct td_hop){.uri = request->uri};
    if (request->first[TD_H_ROUTE]) {
        if (!td_packet_address(request, TD_H_ROUTE, NULL, &hop->uri))
            return false;
        hop->is_strict_router = !td_param(hop->uri.params, TD_S("lr")).data;
    }
    hop->is_secure = request->uri.scheme == TD_SIPS || hop->uri.scheme == TD_SIPS;
    return true;
}

static void add_via(struct td_edits *edits, const struct td_listener *listener, const struct td_via_branch *branch)
{
    char space[VIA_SPACE];
    struct td_buffer via = TD_BUFFER_ON(space);
    td_buffer_add(&via, TD_S("SIP/2.0/"));
    td_buffer_add(&via, td_transport_via_name(listener->transport));
    td_buffer_add_byte(&via, ' ');
    td_buffer_add(&via, td_slice_of(listener->host));
    td_buffer_add_byte(&via, ':');
    td_buffer_add_number(&via, listener->port);
    td_buffer_add(&via, TD_S(";branch=" TD_BRANCH_COOKIE));
    td_buffer_add_hex(&via, branch->key, KEY_DIGITS);
    if (branch->loop_mark)
        td_buffer_add_hex(&via, branch->loop_mark, MARK_DIGITS);
    td_buffer_add(&via, TD_S(";rport"));
    td_edits_push(edits, TD_H_VIA, td_buffer_slice(&via));
}

static void swap_target_and_route(struct td_edits *edits, const struct td_uri *router)
{
    td_slice target = edits->packet->uri.text;
    td_edits_replace(edits, target,
                     router->headers.data ? td_slice_between(router->text.data, router->headers.data - 1)
                                          : router->text);
    td_edits_pop(edits, TD_H_ROUTE, 1);
    td_edits_append_lines(edits, TD_S("Route: <"));
    td_edits_append_lines(edits, target);
    td_edits_append_lines(edits, TD_S(">\r\n"));
}

void td_hop_edit(struct td_edits *edits, const struct td_hop *hop, const struct td_listener *listener,
                 const struct td_via_branch *branch)
{
    td_edits_stamp_via(edits);
    add_via(edits, listener, branch);
    if (hop->is_strict_router)
        swap_target_and_route(edits, &hop->uri);
}

struct td_packet *td_hop_recover(td_slice sent)
{
    struct td_packet *whole = td_packet_parse(sent, NULL);
    if (!whole)
        return NULL;
    struct td_edits edits;
    td_edits_init(&edits, whole);
    td_edits_pop(&edits, TD_H_VIA, 1);
    struct td_packet *request = td_edits_finish(&edits);
    td_packet_release(whole);
    return request;
}

/* `response` is NULL for a CANCEL. */
static bool compose_companion(td_slice sent, const struct td_packet *response, td_slice lines, struct td_buffer *out)
{
    struct td_packet *invite = td_packet_parse(sent, NULL);
    if (!invite)
        return false;
    td_slice method = td_method_name(response ? TD_ACK : TD_CANCEL);
    td_buffer_add(out, method);
    td_buffer_add_byte(out, ' ');
    td_buffer_add(out, invite->uri.text);
    td_buffer_add(out, TD_S(" SIP/2.0\r\n"));
    td_compose_header(out, TD_H_VIA, invite->via.text);
    td_compose_copy(out, invite, TD_H_ROUTE);
    td_compose_number(out, TD_H_MAX_FORWARDS, MAX_FORWARDS);
    td_compose_copy(out, invite, TD_H_FROM);
    td_compose_copy(out, response ? response : invite, TD_H_TO);
    td_compose_copy(out, invite, TD_H_CALL_ID);
    td_buffer_add(out, TD_S("CSeq: "));
    td_buffer_add_number(out, invite->cseq);
    td_buffer_add_byte(out, ' ');
    td_buffer_add(out, method);
    td_buffer_add(out, TD_S("\r\n"));
    td_buffer_add(out, lines);
    td_compose_body(out, (td_slice){0}, (td_slice){0});
    td_packet_release(invite);
    return !out->failed && out->length <= TD_PACKET_SIZE_LIMIT;
}

bool td_hop_compose_cancel(td_slice invite, td_slice lines, struct td_buffer *out)
{
    return compose_companion(invite, NULL, lines, out);
}

bool td_hop_compose_ack(td_slice invite, const struct td_packet *response, struct td_buffer *out)
{
    return compose_companion(invite, response, (td_slice){0}, out);
}
