/* How a cookie or a URL names an application session. Both carry a ticket: the session's id, and a signature that ties
 * it to the app, to its use and to a user. So the session keeps no record of who may enter. */
#include "api/http_run.h"
#include "api/message_text.h"
#include "app/node.h"
#include "service/user_name.h"
#include "session/activity_state.h"
#include "session/app_session.h"
#include "tandem/app_session.h"
#include "tandem/location.h"

enum { SIGNATURE_LENGTH = 16, TICKET_LENGTH = TD_APP_SESSION_ID_LENGTH + SIGNATURE_LENGTH };

static uint64_t sign(const struct td_node *node, const td_app *app, enum td_ticket_use use, td_slice id, td_slice user)
{
    td_slice parts[] = {use == TD_TICKET_IN_URL ? TD_S("encoded URL") : TD_S("HTTP session"),
                        td_slice_of(td_app_name(app)), id, user.data ? user : TD_S("")};
    return td_sign(&node->settings.secret, parts, TD_COUNT(parts));
}

td_slice td_http_run_read_ticket(const struct td_http_run *run, enum td_ticket_use use, td_slice ticket)
{
    td_slice id = {ticket.data, TD_APP_SESSION_ID_LENGTH};
    uint64_t signature;
    if (ticket.length != TICKET_LENGTH ||
        !td_slice_to_hex((td_slice){id.data + id.length, SIGNATURE_LENGTH}, &signature))
        return (td_slice){0};
    bool is_valid = signature == sign(run->node, run->app, use, id, run->request.user) ||
                    (use == TD_TICKET_IN_URL && signature == sign(run->node, run->app, use, id, TD_S("")));
    return is_valid ? id : (td_slice){0};
}

/* From now on the session lives until it expires. */
static bool print_ticket(td_activity *activity, td_app_session *app_session, enum td_ticket_use use, td_slice user,
                         struct td_buffer *out)
{
    if (!td_app_session_keep(activity, app_session, true))
        return false;
    td_slice id = td_app_session_id(activity, app_session);
    if (!id.data)
        return false;
    td_buffer_add(out, id);
    td_buffer_add_hex(out, sign(td_activity_node(activity), td_activity_app(activity), use, id, user),
                      SIGNATURE_LENGTH);
    return true;
}

td_app_session *td_http_session(td_activity *activity)
{
    struct td_http_run *run = td_http_route_run(activity, "use the HTTP session");
    td_app_session *session = run ? td_activity_companion(activity) : NULL;
    if (!session || run->has_session_cookie)
        return session;
    char space[TICKET_LENGTH];
    struct td_buffer ticket = TD_BUFFER_ON(space);
    run->has_session_cookie =
        print_ticket(activity, session, TD_TICKET_IN_COOKIE, run->request.user, &ticket) &&
        td_http_run_set_cookie(run, &(td_field){TD_S(TD_SESSION_COOKIE), td_buffer_slice(&ticket)},
                               (td_cookie_options){0});
    return run->has_session_cookie ? session : NULL;
}

/* Absent after a refusal. */
static td_slice read_user(td_activity *activity, td_slice user, struct td_user_name *space)
{
    const td_http_request *request = td_activity_http_request(activity);
    if (!user.data)
        return request && request->user.data ? request->user : TD_S("");
    if (td_slice_starts_with_fold(user, TD_S("sip:")) || td_slice_starts_with_fold(user, TD_S("sips:")))
        return td_location_address(activity, user);
    td_slice name = td_user_name_normalize(user, space);
    if (name.length)
        return name;
    td_activity_refuse(activity, "\"%.*s\" is not a user: write user@domain", TD_SLICE_ARGS(user));
    return (td_slice){0};
}

td_slice td_app_session_encode_url(td_activity *activity, td_app_session *app_session, td_slice url, td_slice user)
{
    struct td_user_name name;
    char ticket_space[TICKET_LENGTH], url_space[256];
    struct td_buffer ticket = TD_BUFFER_ON(ticket_space), out = TD_BUFFER_ON(url_space);
    user = read_user(activity, user, &name);
    if (!user.data || !print_ticket(activity, app_session, TD_TICKET_IN_URL, user, &ticket))
        return (td_slice){0};

    /* The query stands before the fragment (RFC 3986 §3). A former ticket is left out. */
    td_slice rest = url = url.data ? url : TD_S(""), query = td_slice_cut(&rest, '#');
    td_slice fragment = td_slice_between(query.data + query.length, url.data + url.length);
    td_buffer_add(&out, td_slice_cut(&query, '?'));
    td_buffer_add_byte(&out, '?');
    while (query.length) {
        td_slice field = td_slice_cut(&query, '&'), value = field;
        if (field.length && !td_slice_equal(td_slice_cut(&value, '='), TD_S(TD_APP_SESSION_PARAMETER)))
            td_buffer_printf(&out, "%.*s&", TD_SLICE_ARGS(field));
    }
    td_buffer_add(&out, TD_S(TD_APP_SESSION_PARAMETER "="));
    td_buffer_add(&out, td_buffer_slice(&ticket));
    td_buffer_add(&out, fragment);
    return td_text_adopt(activity, &out);
}

td_slice td_app_url(td_activity *activity, td_slice path)
{
    if (!td_slice_starts_with(path, TD_S("/"))) {
        td_activity_refuse(activity, "the path \"%.*s\" must begin with a slash", TD_SLICE_ARGS(path));
        return (td_slice){0};
    }
    const struct td_node *node = td_activity_node(activity);
    struct td_buffer url = {0};
    if (node->site.url[0])
        td_buffer_printf(&url, "%s", node->site.url);
    else
        td_buffer_printf(&url, "http://%s", node->settings.domain_count ? node->settings.domains[0] : "localhost");
    td_buffer_printf(&url, "/%s%.*s", td_app_name(td_activity_app(activity)), TD_SLICE_ARGS(path));
    return td_text_adopt(activity, &url);
}
