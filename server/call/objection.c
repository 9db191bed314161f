#include "call/objection.h"

#include "call/agent.h"
#include "call/aim.h"
#include "call/refresh.h"
#include "call/sdp.h"

const char *const *td_supported_extensions(void)
{
    static const char *const tags[] = {"100rel", "from-change", "join",     "norefersub", "outbound",
                                       "path",   "pref",        "replaces", "timer",      NULL};
    return tags;
}

static bool is_among(td_slice tag, const char *const *tags)
{
    for (; tags && *tags; tags++)
        if (td_slice_equal_fold(tag, td_slice_of(*tags)))
            return true;
    return false;
}

static unsigned check_extensions(const struct td_incoming *incoming, const struct td_packet *request,
                                 enum td_header_id id, struct td_buffer *lines)
{
    if (!request->first[id] || request->method == TD_ACK)
        return 0;
    struct td_program *program = incoming->session ? incoming->session->visit->program : NULL;
    const char *const *own = program ? td_program_current(program)->supported : NULL;
    struct td_buffer unknown = {0};
    for (struct td_values tags = td_packet_values(request, id); td_values_next(&tags);) {
        if (!tags.value.length || is_among(tags.value, td_supported_extensions()) || is_among(tags.value, own))
            continue;
        td_buffer_add(&unknown, unknown.length ? TD_S(", ") : TD_S(""));
        td_buffer_add(&unknown, tags.value);
    }
    bool has_unknown = unknown.length || unknown.failed;
    if (unknown.length)
        td_compose_field(lines, TD_S("Unsupported"), td_buffer_slice(&unknown));
    td_buffer_free(&unknown);
    return has_unknown ? 420 : 0;
}

unsigned td_proxy_objection(const struct td_incoming *incoming, const struct td_packet *request,
                            struct td_buffer *lines)
{
    if (incoming->session && incoming->session->visit->mediation)
        return 0; /* the apps on its path judge the request */
    if (request->max_forwards == 0)
        return 483;
    uint32_t mark = incoming->heading.loop_mark;
    if (mark && td_client_has_looped(incoming->container->transactions, request, mark))
        return 482;
    unsigned status = check_extensions(incoming, request, TD_H_PROXY_REQUIRE, lines);
    return status ? status : td_refresh_objection(request, lines);
}

uint32_t td_request_mark(const struct td_incoming *incoming)
{
    const struct td_packet *request = incoming->packet;
    return (uint32_t)td_hash(&incoming->container->loop->all->hash_key, request->uri.text) + request->cseq;
}

/* True if the app is answering or bridging a request with this mark, or is still in the dialog that came of it. */
static bool has_taken(const struct td_visit *visit, uint32_t mark)
{
    const td_session *session = &visit->first;
    if (visit->request)
        return (session->role == TD_UAS || (session->role == TD_NO_ROLE && visit->request->forwarding)) &&
               td_request_mark(visit->request) == mark;
    return session->role == TD_UAS && session->state != TD_TERMINATED && session->agent &&
           session->agent->request_mark == mark;
}

/* RFC 3261 §8.2.2.2. An app may stand for many users, so forks for different URIs are different requests. */
static bool is_merged(const struct td_incoming *incoming)
{
    if (!incoming->is_initial || incoming->session->role != TD_NO_ROLE)
        return false;
    const struct td_visit *visit = incoming->session->visit;
    for (const struct td_visit *other = NULL; (other = td_visits_find(visit->visits, visit->call_id, other));)
        if (other != visit && other->program == visit->program && other->method == visit->method &&
            td_slice_equal(other->caller_tag, visit->caller_tag) && has_taken(other, td_request_mark(incoming)))
            return true;
    return false;
}

static unsigned check_as_agent(const struct td_incoming *incoming, const struct td_packet *request,
                               struct td_buffer *lines)
{
    if (is_merged(incoming))
        return 482;
    unsigned status = check_extensions(incoming, request, TD_H_REQUIRE, lines);
    return status ? status : td_refresh_objection(request, lines);
}

unsigned td_bridge_objection(const struct td_incoming *incoming, const struct td_packet *request,
                             struct td_buffer *lines)
{
    return request->max_forwards == 0 ? 483 : check_as_agent(incoming, request, lines);
}

static bool accepts(const struct td_packet *request, td_slice type)
{
    td_slice subtype = type, family = td_slice_cut(&subtype, '/'), params;
    for (struct td_values ranges = td_packet_values(request, TD_H_ACCEPT); td_values_next(&ranges);) {
        td_slice range = td_split_params(ranges.value, &params), wanted = td_slice_trim(td_slice_cut(&range, '/'));
        range = td_slice_trim(range);
        if ((td_slice_equal(wanted, TD_S("*")) || td_slice_equal_fold(wanted, family)) &&
            (td_slice_equal(range, TD_S("*")) || td_slice_equal_fold(range, subtype)))
            return true;
    }
    return !request->first[TD_H_ACCEPT];
}

/* RFC 3261 §8.2.3. An app shows that it understands an unusual offer by answering in kind. */
static unsigned check_bodies(const struct td_packet *invite, const struct td_letter *answer, struct td_buffer *lines)
{
    td_slice params, handling;
    td_slice offered = td_split_params(td_packet_value(invite, TD_H_CONTENT_TYPE), &params);
    td_slice answered = answer->body.length ? td_split_params(answer->content_type, &params) : TD_S("application/sdp");
    td_split_params(td_packet_value(invite, TD_H_CONTENT_DISPOSITION), &handling);
    if (invite->body.length && !td_may_describe_session(offered) && !td_slice_equal_fold(offered, answered) &&
        !td_slice_equal_fold(td_param(handling, TD_S("handling")), TD_S("optional"))) {
        td_compose_header(lines, TD_H_ACCEPT, TD_S("application/sdp"));
        return 415;
    }
    return accepts(invite, answered) || accepts(invite, TD_S("application/sdp")) ? 0 : 406;
}

/* RFC 3891 §3, RFC 3911 §4 */
static unsigned check_aim(const struct td_packet *invite, const td_session *aimed)
{
    const struct td_header *replaces = td_packet_first(invite, TD_H_REPLACES),
                           *join = td_packet_first(invite, TD_H_JOIN);
    if ((replaces && join) || td_packet_next(invite, replaces ? replaces : join))
        return 400;
    if (!aimed)
        return 481;
    if (join)
        return 0;
    td_slice params;
    td_split_params(td_header_value(invite, replaces), &params);
    /* Only our own end of a dialog is ours to replace, and of a call that rings only the caller's. */
    if (!td_aim_names_own_end(aimed, params) || (aimed->state == TD_EARLY && aimed->role == TD_UAS))
        return 481;
    if (aimed->state == TD_TERMINATED)
        return 603;
    return aimed->state == TD_CONFIRMED && td_param(params, TD_S("early-only")).data ? 486 : 0;
}

unsigned td_answer_objection(const struct td_incoming *incoming, const struct td_letter *answer,
                             struct td_buffer *lines)
{
    const struct td_packet *request = incoming->packet;
    if (answer->status <= 100 || answer->status >= 300)
        return 0;
    unsigned status = check_as_agent(incoming, request, lines);
    if (status || request->method != TD_INVITE || answer->status < 200)
        return status;
    if (incoming->is_initial && (request->first[TD_H_REPLACES] || request->first[TD_H_JOIN]))
        status = check_aim(request, incoming->heading.aimed);
    return status ? status : check_bodies(request, answer, lines);
}
