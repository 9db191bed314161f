/* tandem/auth.h, and the guard, which asks the same questions on an app's behalf. */
#include "tandem/auth.h"

#include "api/guard.h"
#include "api/view.h"
#include "app/node.h"
#include "service/authenticator.h"
#include "service/identity.h"
#include "tandem/activity.h"
#include "tandem/location.h"

#include <stdlib.h>

static void release_user(void *user)
{
    td_user_release(user);
}

/* It lives as long as the activity. NULL if the request has no user, or that has been deleted since. */
static const struct td_user *find_user(td_message *request)
{
    const struct td_request_notes *notes = td_view_notes(request);
    const struct td_user *user =
        notes && notes->user ? td_users_find(td_activity_node(request->activity)->users, td_slice_of(notes->user))
                             : NULL;
    return user && td_activity_keep(request->activity, (void *)user, release_user) ? user : NULL;
}

static td_slice from_address(td_message *request)
{
    struct td_uri from;
    if (!td_packet_address(request->packet, TD_H_FROM, NULL, &from)) {
        td_activity_refuse(request->activity, "the request has no valid From");
        return (td_slice){0};
    }
    return td_location_address(request->activity, from.text);
}

static bool refuse_request(td_message *request, unsigned status, const char *reason)
{
    td_reply(request, status, &(td_reply_options){.reason = td_slice_of(reason)});
    return false;
}

static void reply_with_verdict(td_message *request, const struct td_verdict *verdict)
{
    td_field fields[TD_DIGEST_ALGORITHM_COUNT];
    td_reply_options reply = {.reason = td_slice_of(verdict->reason), .content.headers = fields};
    for (td_slice rest = td_buffer_slice(&verdict->values);
         rest.length && reply.content.header_count < TD_COUNT(fields);)
        fields[reply.content.header_count++] = (td_field){verdict->header, td_slice_cut(&rest, '\n')};
    td_reply(request, verdict->status, &reply);
}

struct naming {
    struct td_request_notes *notes;
    const char *user;
};

/* The worker copies the notes whenever it starts a branch. */
static void write_user(void *context)
{
    const struct naming *naming = context;
    naming->notes->user = strdup(naming->user);
}

static bool note_user(td_message *request, struct td_request_notes *notes, const struct td_user *user)
{
    struct td_edits edits;
    td_edits_init(&edits, request->packet);
    td_credentials_remove(&edits, td_slice_of(user->domain));
    if (!td_view_apply(request, &edits))
        return false;
    td_at_home(write_user, &(struct naming){notes, user->name});
    return notes->user || td_activity_refuse(request->activity, "out of memory");
}

/* False, after a refusal, unless it is a received request that can still be turned away. */
static bool may_judge(td_message *request)
{
    const struct td_packet *packet = request->packet;
    if (!td_view_notes(request) || packet->status)
        return td_activity_refuse(request->activity, "only a received request can be authenticated");
    if (packet->method == TD_ACK || packet->method == TD_CANCEL)
        return td_activity_refuse(request->activity, "ACK and CANCEL cannot be challenged");
    return td_view_may_change(request);
}

static bool is_made_here(td_message *request)
{
    const struct td_request_notes *notes = td_view_notes(request);
    return notes ? notes->is_inside && !notes->user : request->is_draft;
}

/* A reference to the user who opened the request's WebSocket while logged in, if the request is in that user's name. */
static const struct td_user *find_socket_user(td_message *request)
{
    const struct td_packet *packet = request->packet;
    if (!td_transport_is_websocket(packet->flow.transport))
        return NULL;
    struct td_node *node = td_activity_node(request->activity);
    struct td_network *network = node->networks[td_activity_loop(request->activity)->index];
    struct td_peer *peer = network->operations->peer(network, &packet->flow);
    const struct td_user *user =
        peer ? td_site_socket_user(&node->site, node->logins, peer->handshake, td_activity_time(request->activity).wall)
             : NULL;
    td_peer_release(peer);
    if (user && td_user_owns(td_slice_of(user->name), packet, TD_H_FROM) &&
        (packet->method != TD_REGISTER || td_user_owns(td_slice_of(user->name), packet, TD_H_TO)))
        return user;
    td_user_release(user);
    return NULL;
}

td_slice td_authenticate(td_message *request, td_challenge as)
{
    struct td_request_notes *notes = td_view_notes(request);
    if (notes && notes->user)
        return td_request_user(request);
    if (is_made_here(request))
        return from_address(request);
    if (td_request_was_cancelled(request) || !may_judge(request) || !notes)
        return (td_slice){0};

    char space[768];
    struct td_verdict verdict = {.user = find_socket_user(request), .values = TD_BUFFER_ON(space)};
    const struct td_packet *packet = request->packet;
    const struct td_applicant applicant = {
        .request = packet,
        .source = td_flow_is_wire(&packet->flow) ? &packet->flow.remote : &notes->source,
        .as_proxy = as == TD_CHALLENGE_DEFAULT ? packet->method != TD_REGISTER : as == TD_CHALLENGE_AS_PROXY,
        .now = td_activity_time(request->activity).wall,
    };
    if (!verdict.user)
        td_authenticator_check(td_activity_node(request->activity)->authenticator, &applicant, &verdict);
    if (verdict.status)
        reply_with_verdict(request, &verdict);
    bool passes = verdict.user && note_user(request, notes, verdict.user);
    td_user_release(verdict.user);
    td_buffer_free(&verdict.values);
    return passes ? td_request_user(request) : (td_slice){0};
}

td_slice td_request_user(td_message *request)
{
    const struct td_request_notes *notes = td_view_notes(request);
    return notes && notes->user ? td_activity_copy(request->activity, td_slice_of(notes->user)) : (td_slice){0};
}

const char *const *td_request_roles(td_message *request, size_t *count)
{
    static const char *const none[] = {NULL};
    td_activity_clear_error(request->activity);
    const struct td_user *user = find_user(request);
    *count = user ? user->role_count : 0;
    return user ? user->roles : td_activity_error(request->activity) ? NULL : none;
}

bool td_request_has_role(td_message *request, td_slice role)
{
    const struct td_user *user = find_user(request);
    return user && td_user_has_role(user, role);
}

bool td_user_exists(td_activity *activity, td_slice uri)
{
    struct td_uri parsed;
    if (!td_uri_parse(uri, &parsed) && !td_uri_of_address(uri, &parsed))
        return false;
    td_slice address = td_location_address(activity, uri);
    const struct td_user *user = address.data ? td_users_find(td_activity_node(activity)->users, address) : NULL;
    bool exists = user != NULL;
    td_user_release(user);
    return exists;
}

/* Returns 0, or the status that the request has been answered with. */
static unsigned check_identity(td_message *request)
{
    if (is_made_here(request))
        return 0;
    struct td_identity_verdict verdict = td_identity_verify(td_activity_node(request->activity)->identity,
                                                            request->packet, td_activity_time(request->activity).wall);
    if (verdict.status)
        refuse_request(request, verdict.status, verdict.reason);
    return verdict.status;
}

/* The certificates are at hand, so the wait is over at once. It is there because RFC 4474 lets them be fetched. */
const td_identity_result *td_verify_identity(td_message *request, td_continuation *next, void *context)
{
    td_activity *activity = request->activity;
    if (!is_made_here(request) && !td_request_was_cancelled(request) && !may_judge(request))
        return NULL;
    td_slice address = from_address(request);
    td_identity_result *result = address.data ? td_activity_allocate(activity, sizeof *result) : NULL;
    if (!result || !td_activity_wait(activity, TD_WAIT_HOLDING, next, context))
        return NULL;
    result->status = check_identity(request);
    if (!result->status)
        result->address = address;
    td_activity_resume(activity);
    return result;
}

static bool lists(const char *const *list, td_slice name)
{
    while (list && *list && !td_slice_equal(td_slice_of(*list), name))
        list++;
    return !list || *list;
}

static bool has_one_role(td_message *request, const char *const *roles)
{
    for (; *roles; roles++)
        if (strcmp(*roles, "*") == 0 || td_request_has_role(request, td_slice_of(*roles)))
            return true;
    return false;
}

/* What no login can mend is checked first, so that no password is asked for in vain, or in the clear. */
static bool admits_stranger(td_message *request, const struct td_constraint *constraint)
{
    if (constraint->roles && !constraint->roles[0])
        return refuse_request(request, 403, NULL);
    if (constraint->needs_secure_transport && !is_made_here(request) &&
        !td_transport_is_secure(request->packet->flow.transport))
        return refuse_request(request, 403, "Secure Transport Required");
    return !constraint->needs_identity || !check_identity(request);
}

static bool admits_user(td_message *request, const struct td_constraint *constraint)
{
    if (!constraint->roles || is_made_here(request))
        return true;
    if (!td_authenticate(request, constraint->challenge).data)
        return !td_request_is_answered(request) && refuse_request(request, 500, NULL);
    return has_one_role(request, constraint->roles) || refuse_request(request, 403, NULL);
}

bool td_guard_admits(td_message *request, const struct td_constraint *constraints, size_t count, const char *module)
{
    static bool (*const checks[])(td_message *, const struct td_constraint *) = {admits_stranger, admits_user};
    if (request->packet->method == TD_ACK || request->packet->method == TD_CANCEL)
        return true;
    for (size_t check = 0; check < TD_COUNT(checks); check++)
        for (size_t i = 0; i < count; i++)
            if (lists(constraints[i].methods, request->packet->method_name) &&
                lists(constraints[i].modules, td_slice_of(module ? module : "main")) &&
                !checks[check](request, &constraints[i]))
                return false;
    return true;
}
