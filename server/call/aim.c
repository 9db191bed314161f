#include "call/aim.h"

#include <stdlib.h>

/* Goes to the worker that owns the dialog, and back. */
struct errand {
    struct td_task task;
    struct td_incoming *incoming;
    void (*next)(struct td_incoming *incoming);
    struct td_container *owner;
    struct td_buffer name; /* "call-id;to-tag=a;from-tag=b" */
    td_session *aimed, *beyond;
};

/* The value, still escaped, of the Replaces that a Refer-To carries; absent if there is none. */
static td_slice embedded_replaces(const struct td_packet *request, struct td_uri *uri)
{
    if (request->method != TD_REFER || !td_packet_address(request, TD_H_REFER_TO, NULL, uri))
        return (td_slice){0};
    for (td_slice rest = uri->headers; rest.length;) {
        td_slice value = td_slice_cut(&rest, '&');
        if (td_slice_equal_fold(td_slice_cut(&value, '='), TD_S("Replaces")))
            return value;
    }
    return (td_slice){0};
}

static enum td_header_id aiming_header(const struct td_packet *request)
{
    if (request->method != TD_INVITE || request->to_tag.length)
        return TD_H_OTHER;
    return request->first[TD_H_REPLACES] ? TD_H_REPLACES : request->first[TD_H_JOIN] ? TD_H_JOIN : TD_H_OTHER;
}

bool td_aim_names_own_end(const td_session *session, td_slice params)
{
    bool names_caller = td_slice_equal_fold(td_param(params, TD_S("to-tag")), session->visit->caller_tag);
    return session->role == (names_caller ? TD_UAC : TD_UAS);
}

static td_session *match(struct td_visit *visit, td_slice params)
{
    td_slice to = td_param(params, TD_S("to-tag")), from = td_param(params, TD_S("from-tag"));
    td_session *session = td_slice_equal_fold(visit->caller_tag, from) ? td_visit_find_fork(visit, to)
                          : td_slice_equal_fold(visit->caller_tag, to) ? td_visit_find_fork(visit, from)
                                                                       : NULL;
    return session && td_session_has_dialog(session) && session->has_call ? session : NULL;
}

/* Of a chain, the request means a user agent; and if both ends are ours, the one that has its to-tag. */
static unsigned fitness(const td_session *session, td_slice params)
{
    return td_session_is_agent(session) + td_aim_names_own_end(session, params);
}

static void come_back(struct td_task *task)
{
    struct errand *errand = TD_OWNER(task, struct errand, task);
    struct td_incoming *incoming = errand->incoming;
    incoming->heading.aimed = errand->aimed;
    incoming->heading.beyond = errand->beyond;
    errand->next(incoming);
    td_incoming_release(incoming);
    td_buffer_free(&errand->name);
    free(errand);
}

static void look(struct td_task *task)
{
    struct errand *errand = TD_OWNER(task, struct errand, task);
    td_slice params, call_id = td_split_params(td_buffer_slice(&errand->name), &params);
    td_session *found = NULL;
    for (struct td_visit *visit = NULL; (visit = td_visits_find(&errand->owner->visits, call_id, visit));) {
        td_session *session = match(visit, params);
        if (session && (!found || fitness(session, params) > fitness(found, params)))
            found = session;
    }
    errand->aimed = td_session_retain(found);
    errand->beyond = found ? td_session_retain(found->peer) : NULL;
    task->run = come_back;
    td_loop_post(errand->incoming->container->loop, task);
}

bool td_aim_request(struct td_incoming *incoming, void (*next)(struct td_incoming *incoming))
{
    const struct td_packet *request = incoming->packet;
    struct td_uri uri;
    enum td_header_id id = aiming_header(request);
    td_slice embedded = embedded_replaces(request, &uri);
    struct errand *errand = id != TD_H_OTHER || embedded.length ? calloc(1, sizeof *errand) : NULL;
    if (!errand)
        return false;
    if (embedded.length)
        td_unescape(embedded, &errand->name);
    else
        td_buffer_add(&errand->name, td_packet_value(request, id));
    td_slice params, call_id = td_split_params(td_buffer_slice(&errand->name), &params);
    errand->task.run = look;
    errand->incoming = td_incoming_retain(incoming);
    errand->next = next;
    errand->owner = td_container_for(incoming->container, call_id);
    td_loop_post(errand->owner->loop, &errand->task);
    return true;
}

/* The name that the party of the far leg has for its dialog; false if the request names that one already. */
static bool print_far_name(const struct td_heading *heading, td_slice name, struct td_buffer *out)
{
    td_session *near = heading->aimed, *far = heading->beyond;
    td_slice params;
    td_split_params(name, &params);
    if (!td_aim_names_own_end(near, params))
        return false;
    char callee_tag[256];
    struct td_buffer tag = TD_BUFFER_ON(callee_tag);
    td_latch_close(&far->visit->latch);
    td_buffer_add(&tag, td_slice_of(far->callee_tag));
    td_latch_open(&far->visit->latch);
    td_slice tags[2] = {[TD_CALLER] = far->visit->caller_tag, [TD_CALLEE] = td_buffer_slice(&tag)};
    enum td_side own = td_session_own_side(far);
    td_buffer_printf(out, "%.*s;to-tag=%.*s;from-tag=%.*s%s", TD_SLICE_ARGS(far->visit->call_id),
                     TD_SLICE_ARGS(tags[td_other_side(own)]), TD_SLICE_ARGS(tags[own]),
                     td_param(params, TD_S("early-only")).data ? ";early-only" : "");
    out->failed |= tag.failed;
    td_buffer_free(&tag);
    return true;
}

/* A phone transfers to the Contact that it knows, which is ours; the address of the party behind it says more. */
static void readdress(struct td_edits *edits, const struct td_uri *target, const td_session *near)
{
    struct td_name_addr address;
    if (td_name_addr_parse(near->role == TD_UAS ? near->visit->to : near->visit->from, &address))
        td_edits_replace(edits, td_slice_between(target->text.data, target->headers.data - 1),
                         td_slice_cut(&address.uri, '?'));
}

struct td_packet *td_aim_translate(struct td_packet *request, const struct td_heading *heading,
                                   const struct td_settings *settings)
{
    if (!heading->beyond)
        return td_packet_retain(request);
    struct td_uri uri;
    td_slice embedded = embedded_replaces(request, &uri);
    enum td_header_id id = aiming_header(request);
    struct td_buffer near = {0}, far = {0}, escaped = {0};
    struct td_edits edits;
    td_edits_init(&edits, request);
    td_unescape(embedded, &near);
    if (embedded.length && print_far_name(heading, td_buffer_slice(&near), &far)) {
        td_escape(td_buffer_slice(&far), "", &escaped);
        td_edits_replace(&edits, embedded, td_buffer_slice(&escaped));
        if (!uri.user.length && td_settings_is_ours(settings, &uri))
            readdress(&edits, &uri, heading->aimed);
    } else if (id != TD_H_OTHER && print_far_name(heading, td_packet_value(request, id), &far)) {
        td_edits_set(&edits, id, td_buffer_slice(&far));
    }
    edits.text.failed |= near.failed || far.failed || escaped.failed;
    td_buffer_free(&near);
    td_buffer_free(&far);
    td_buffer_free(&escaped);
    return td_edits_finish(&edits);
}
