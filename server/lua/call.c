/* What an app does with requests: answer, authenticate, proxy, bridge, or send its own. */
#include "lua/classes.h"
#include "lua/modules.h"
#include "lua/syntax.h"
#include "tandem/auth.h"
#include "tandem/session.h"

/* What app.request is given. */
struct request {
    td_request_options options;
    struct td_lua_targets to, targets;
};

static void read_content_headers(lua_State *L, int index, const char *name, void *out)
{
    td_content *content = out;
    td_fields headers;
    td_lua_read_headers(L, index, name, &headers);
    content->headers = headers.items;
    content->header_count = headers.count;
}

static void read_directive(lua_State *L, int index, const char *name, void *out)
{
    static const char *const words[] = {"new", "continue", "reverse", NULL};
    static const td_directive directives[] = {TD_NEW, TD_CONTINUE, TD_REVERSE};
    *(td_directive *)out = directives[td_lua_check_word(L, index, name, words)];
}

static void read_media(lua_State *L, int index, const char *name, void *out)
{
    static const char *const words[] = {"direct", "relay", NULL};
    *(td_media *)out = td_lua_check_word(L, index, name, words) ? TD_MEDIA_RELAY : TD_MEDIA_DIRECT;
}

static void read_challenge(lua_State *L, int index, const char *name, void *out)
{
    static const char *const words[] = {"uas", "proxy", NULL};
    *(td_challenge *)out = td_lua_check_word(L, index, name, words) ? TD_CHALLENGE_AS_PROXY : TD_CHALLENGE_AS_UAS;
}

static void read_app_session(lua_State *L, int index, const char *name, void *out)
{
    if (td_lua_class_of(L, index) != &td_lua_app_session)
        td_lua_raise_type(L, index, name, "an application session");
    *(td_app_session **)out = td_lua_check_handle(L, index, &td_lua_app_session);
}

/* The options of a struct that stands at offset `at` in another. */
/* clang-format off */
#define CONTENT_OPTIONS(at)                                                                      \
    {"headers", read_content_headers, (at)},                                                     \
    {"body", td_lua_read_text, (at) + offsetof(td_content, body)},                               \
    {"content_type", td_lua_read_text, (at) + offsetof(td_content, content_type)},               \
    {"contact_user", td_lua_read_text, (at) + offsetof(td_content, contact_user)},               \
    {"contact_params", td_lua_read_param_text, (at) + offsetof(td_content, contact_params)}

#define SEARCH_OPTIONS(at)                                                                       \
    {"parallel", td_lua_read_choice, (at) + offsetof(td_search_options, parallel)},              \
    {"recurse", td_lua_read_choice, (at) + offsetof(td_search_options, recurse)},                \
    {"timeout", td_lua_read_seconds, (at) + offsetof(td_search_options, timeout)},               \
    {"interface", td_lua_read_text, (at) + offsetof(td_search_options, interface)},              \
    {"media", read_media, (at) + offsetof(td_search_options, media)},                            \
    {"directive", read_directive, (at) + offsetof(td_search_options, directive)}

#define CALLER_OPTIONS(at)                                                                       \
    {"from", td_lua_read_address, (at) + offsetof(td_caller_options, from)},                     \
    {"username", td_lua_read_text, (at) + offsetof(td_caller_options, username)},                \
    {"password", td_lua_read_text, (at) + offsetof(td_caller_options, password)},                \
    {"session_expires", td_lua_read_seconds, (at) + offsetof(td_caller_options, session_expires)}, \
    CONTENT_OPTIONS((at) + offsetof(td_caller_options, content))
/* clang-format on */

const struct td_lua_option td_lua_content_options[] = {CONTENT_OPTIONS(0), {0}};

const struct td_lua_option td_lua_authenticate_options[] = {{"as", read_challenge, 0}, {0}};

const struct td_lua_option td_lua_reply_options[] = {
    {"reason", td_lua_read_text, offsetof(td_reply_options, reason)},
    {"reliable", td_lua_read_bool, offsetof(td_reply_options, reliable)},
    CONTENT_OPTIONS(offsetof(td_reply_options, content)),
    {0},
};

const struct td_lua_option td_lua_proxy_options[] = {
    {"record_route", td_lua_read_choice, offsetof(td_proxy_options, record_route)},
    {"record_route_params", td_lua_read_uri_param_text, offsetof(td_proxy_options, record_route_params)},
    {"path", td_lua_read_bool, offsetof(td_proxy_options, path)},
    {"takes_cancel", td_lua_read_bool, offsetof(td_proxy_options, takes_cancel)},
    {"session_expires", td_lua_read_seconds, offsetof(td_proxy_options, session_expires)},
    SEARCH_OPTIONS(offsetof(td_proxy_options, search)),
    {0},
};

const struct td_lua_option td_lua_bridge_options[] = {
    {"to", td_lua_read_address, offsetof(td_bridge_options, caller.to)},
    {"dialog_by_response", td_lua_read_bool, offsetof(td_bridge_options, caller.dialog_by_response)},
    SEARCH_OPTIONS(offsetof(td_bridge_options, search)),
    CALLER_OPTIONS(offsetof(td_bridge_options, caller)),
    {0},
};

const struct td_lua_option td_lua_request_options[] = {
    {"to", td_lua_read_targets, offsetof(struct request, to)},
    {"targets", td_lua_read_targets, offsetof(struct request, targets)},
    {"app_session", read_app_session, offsetof(struct request, options.app_session)},
    {"dialog_by_response", td_lua_read_bool, offsetof(struct request, options.caller.dialog_by_response)},
    SEARCH_OPTIONS(offsetof(struct request, options.search)),
    CALLER_OPTIONS(offsetof(struct request, options.caller)),
    {0},
};

const struct td_lua_option td_lua_connect_options[] = {
    {"app_session", read_app_session, offsetof(td_request_options, app_session)},
    SEARCH_OPTIONS(offsetof(td_request_options, search)),
    CALLER_OPTIONS(offsetof(td_request_options, caller)),
    {0},
};

static td_message *self(lua_State *L)
{
    return td_lua_check_handle(L, 1, &td_lua_message);
}

static int return_handle(lua_State *L, const struct td_lua_class *class, const void *object)
{
    td_lua_done(L, object);
    td_lua_push_handle(L, class, object);
    return 1;
}

static int reply(lua_State *L)
{
    td_message *request = self(L);
    uint32_t status;
    td_reply_options options = {0};
    td_lua_read_count(L, 2, "the status", &status);
    td_lua_read_options(L, 3, td_lua_reply_options, &options);
    bool is_sent = td_reply(request, status, &options);
    td_lua_done(L, is_sent || td_request_was_cancelled(request));
    lua_pushboolean(L, is_sent);
    return 1;
}

static int proxy(lua_State *L)
{
    td_message *request = self(L);
    struct td_lua_targets targets = {0};
    td_proxy_options options = {0};
    td_lua_read_options(L, 3, td_lua_proxy_options, &options);
    td_lua_read_targets(L, 2, "the targets", &targets);
    return return_handle(L, &td_lua_attempt, td_proxy(request, targets.items, targets.count, &options));
}

static int bridge(lua_State *L)
{
    td_message *request = self(L);
    struct td_lua_targets targets = {0};
    td_bridge_options options = {0};
    td_lua_read_options(L, 3, td_lua_bridge_options, &options);
    td_lua_read_targets(L, 2, "the targets", &targets);
    return return_handle(L, &td_lua_attempt, td_bridge(request, targets.items, targets.count, &options));
}

static int branch(lua_State *L)
{
    return return_handle(L, &td_lua_message, td_request_branch(self(L)));
}

static int send_request(lua_State *L)
{
    return return_handle(L, &td_lua_attempt, td_send(self(L)));
}

static int drop(lua_State *L)
{
    return td_lua_done(L, td_response_drop(self(L)));
}

static int forward(lua_State *L)
{
    td_message *request = self(L);
    return td_lua_done(L, td_request_forward(request, td_lua_check_name(L, 2, "the module's name")));
}

static int set_chain(lua_State *L)
{
    td_message *request = self(L);
    size_t count = td_lua_check_list(L, 2, "the chain");
    const td_slice *names = td_lua_check_texts(L, 2, "an app's name", &count);
    const char **apps = td_lua_scratch(L, count, sizeof *apps);
    for (size_t i = 0; i < count; i++)
        apps[i] = names[i].data;
    return td_lua_done(L, td_request_set_chain(request, apps, count));
}

static int authenticate(lua_State *L)
{
    td_message *request = self(L);
    td_challenge as = TD_CHALLENGE_DEFAULT;
    td_lua_read_options(L, 2, td_lua_authenticate_options, &as);
    td_lua_push_text(L, td_authenticate(request, as));
    return td_lua_return(L);
}

static int has_role(lua_State *L)
{
    td_message *request = self(L);
    lua_pushboolean(L, td_request_has_role(request, td_lua_check_text(L, 2, "the role")));
    return td_lua_return(L);
}

static int return_identity(lua_State *L, int status, lua_KContext context)
{
    (void)status;
    const td_identity_result *result = td_lua_awaited(context);
    if (result->status == 0) {
        td_lua_push_text(L, result->address);
        return 1;
    }
    lua_pushnil(L);
    lua_pushinteger(L, result->status);
    return 2;
}

static int verify_identity(lua_State *L)
{
    td_message *request = self(L);
    const td_identity_result *result = td_verify_identity(request, td_lua_resume, td_lua_prepare_wait(L));
    td_lua_done(L, result);
    return td_lua_park(L, return_identity, result);
}

const luaL_Reg td_lua_message_commands[] = {
    {"reply", reply},
    {"proxy", proxy},
    {"bridge", bridge},
    {"branch", branch},
    {"send", send_request},
    {"drop", drop},
    {"forward", forward},
    {"set_chain", set_chain},
    {"authenticate", authenticate},
    {"has_role", has_role},
    {"verify_identity", verify_identity},
    {NULL, NULL},
};

static int create_request(lua_State *L)
{
    td_slice method = td_lua_check_text(L, 1, "the method");
    struct request request = {0};
    td_lua_read_options(L, 2, td_lua_request_options, &request);
    if (!request.to.items)
        td_lua_raise(L, "a request needs the option \"to\"");
    request.options.caller.to = request.to.address;
    if (request.targets.items && request.to.count != 1)
        td_lua_raise(L, "beside \"targets\", \"to\" must be one address");
    if (request.targets.items && !request.to.address.data)
        request.options.caller.to = request.to.items->uri;

    struct td_lua_targets targets = request.targets.items ? request.targets : request.to;
    return return_handle(L, &td_lua_message,
                         td_request_create(td_lua_activity(L), method, targets.items, targets.count, &request.options));
}

static int connect_parties(lua_State *L)
{
    struct td_lua_targets first = {0}, second = {0};
    td_request_options options = {0};
    lua_settop(L, 3);
    td_lua_read_targets(L, 1, "the first party", &first);
    td_lua_read_targets(L, 2, "the second party", &second);
    td_lua_read_options(L, 3, td_lua_connect_options, &options);
    td_parties parties = {first.items, second.items, first.count, second.count};
    return return_handle(L, &td_lua_attempt, td_connect(td_lua_activity(L), &parties, &options));
}

const luaL_Reg td_lua_call_functions[] = {{"request", create_request}, {"connect", connect_parties}, {NULL, NULL}};
