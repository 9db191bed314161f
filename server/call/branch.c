/* What every kind of branch does to reach its target. */
#include "call/search.h"

#include "call/flow_name.h"
#include "call/mediation.h"
#include "call/pass.h"

/* False if the target has no flow, or this node's, or one of a node that is gone. */
static bool print_way_to_flow(const struct td_branch *branch, struct td_buffer *route)
{
    const struct td_settings *settings = branch->search->container->settings;
    struct td_flow flow;
    uint32_t seat;
    return settings->cluster && branch->target.flow.length &&
           td_flow_name_parse(settings, branch->target.flow, &flow, &seat) && seat &&
           td_print_way_to_flow(settings, seat, &flow, route);
}

void td_branch_aim(const struct td_branch *branch, struct td_edits *edits)
{
    const struct td_packet *request = edits->packet;
    td_slice rest = branch->target.uri;
    struct td_uri uri;
    if (td_uri_parse(rest, &uri))
        rest = td_uri_without_headers(&uri);
    /* RFC 5630 §5.3: what came as sips stays so. */
    if (request->uri.scheme == TD_SIPS && td_slice_starts_with_fold(rest, TD_S("sip:"))) {
        td_slice after_scheme = request->uri.text;
        td_slice_cut(&after_scheme, ':');
        td_slice_cut(&rest, ':');
        td_edits_replace(edits, after_scheme, rest);
    } else {
        td_edits_replace(edits, request->uri.text, rest);
    }
    if (branch->target.path.length)
        td_edits_push(edits, TD_H_ROUTE, branch->target.path);
    char space[256];
    struct td_buffer route = TD_BUFFER_ON(space);
    if (print_way_to_flow(branch, &route))
        td_edits_push(edits, TD_H_ROUTE, td_buffer_slice(&route));
}

void td_branch_steer(const struct td_branch *branch, const struct td_packet *request, struct td_heading *heading)
{
    const td_target *target = &branch->target;
    if (branch->attempt->listener)
        heading->listener = branch->attempt->listener;
    heading->directive = branch->attempt->directive;
    /* The first app that asks is the nearest to the caller. The second leg of a connect knows its caller already. */
    if (branch->attempt->media && !heading->media && request->method == TD_INVITE)
        heading->media = branch->attempt->is_for_connect ? branch->attempt->media : (uint8_t)td_media_wish_of(request);
    char space[256];
    bool is_elsewhere = print_way_to_flow(branch, &TD_BUFFER_ON(space));
    if (!is_elsewhere && target->flow.length &&
        td_flow_name_parse(branch->search->container->settings, target->flow, &heading->flow, &(uint32_t){0})) {
        bool is_only_way =
            td_transport_is_websocket(heading->flow.transport) || td_param(target->params, TD_S("reg-id")).data;
        heading->flow_use = is_only_way ? TD_FLOW_REQUIRED : TD_FLOW_PREFERRED;
    } else if (is_elsewhere || target->path.length || !td_slice_equal(target->uri, request->uri.text)) {
        /* An app that passes the request on unchanged keeps the flow that an earlier one has found. */
        heading->flow_use = TD_FLOW_UNUSED;
    }
}

bool td_branch_hears_repeat(struct td_branch *branch, const struct td_packet *response)
{
    uint64_t former = branch->last_heard;
    branch->last_heard = td_hash(&branch->search->container->loop->all->hash_key, response->text);
    return branch->last_heard == former;
}
