/* Each scenario runs once for every allocation that the server makes in it, with that one failing; and again with all
 * from that one on failing. A script stops where the server departs from it, and its phones fall silent. Then memory
 * returns, the server must forget everything and serve the whole scenario, and LeakSanitizer has the last word.
 *
 * The linker sends this program's calls of malloc and its kin here (tests/CMakeLists.txt). */
#include "sim/services.h"
#include "support/calling.h"
#include "support/rtpengine.h"
#include "trace/tracer.h"

#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>

enum { CALL_LENGTH_LIMIT = 300, HTTP_PATIENCE = 70 };

static struct {
    struct rig *rig; /* while allocations are counted */
    unsigned count, first_failure, last_failure;
    unsigned shelter;   /* the simulator or the script is at work, on a worker's behalf */
    bool is_in_gateway; /* which runs on no worker */
    jmp_buf departure;
    struct td_network_operations operations;
    const struct td_network_operations *simulated;
    void (*capture)(struct td_log *log, const struct td_log_entry *entry);
} fault;

static bool must_fail(void)
{
    const struct td_loop *loop = td_loop_current();
    if (!fault.rig || fault.shelter || !(fault.is_in_gateway || (loop && loop->all == fault.rig->node->loops)))
        return false;
    fault.count++;
    return fault.count >= fault.first_failure && fault.count <= fault.last_failure;
}

/* NOLINTBEGIN(bugprone-reserved-identifier, cert-dcl37-c, cert-dcl51-cpp, bugprone-macro-parentheses) */
#define WRAP(type, name, parameters, arguments)              \
    type __real_##name parameters;                           \
    type __wrap_##name parameters;                           \
    type __wrap_##name parameters                            \
    {                                                        \
        return must_fail() ? NULL : __real_##name arguments; \
    }

WRAP(void *, malloc, (size_t size), (size))
WRAP(void *, calloc, (size_t count, size_t size), (count, size))
WRAP(void *, realloc, (void *block, size_t size), (block, size))
WRAP(char *, strdup, (const char *text), (text))
/* NOLINTEND(bugprone-reserved-identifier, cert-dcl37-c, cert-dcl51-cpp, bugprone-macro-parentheses) */

#define SHELTERED(call) (fault.shelter++, call, fault.shelter--)

static void send_sheltered(struct td_network *network, const struct td_send *send)
{
    SHELTERED(fault.simulated->send(network, send));
}

static void control_sheltered(struct td_network *network, const struct td_address *to, td_slice datagram)
{
    SHELTERED(fault.simulated->send_control(network, to, datagram));
}

static void query_sheltered(struct td_network *network, td_slice name, enum td_dns_type type, td_dns_callback *callback,
                            void *context)
{
    SHELTERED(fault.simulated->query(network, name, type, callback, context));
}

static void fetch_sheltered(struct td_network *network, struct td_fetch *fetch)
{
    SHELTERED(fault.simulated->fetch(network, fetch));
}

static void log_sheltered(struct td_log *log, const struct td_log_entry *entry)
{
    SHELTERED(fault.capture(log, entry));
}

static void shelter_simulator(struct rig *rig)
{
    fault.simulated = rig->node->networks[0]->operations;
    fault.operations = *fault.simulated;
    fault.operations.send = send_sheltered;
    fault.operations.send_control = control_sheltered;
    fault.operations.fetch = fetch_sheltered;
    fault.operations.query = query_sheltered;
    for (unsigned i = 0; i < rig->node->loops->count; i++)
        rig->node->networks[i]->operations = &fault.operations;
    fault.capture = rig->stage->log.write;
    rig->stage->log.write = log_sheltered;
}

static void depart(struct stage *stage, struct place place, const char *complaint)
{
    if (fault.rig && fault.count >= fault.first_failure)
        longjmp(fault.departure, 1);
    fault.rig = NULL;
    fprintf(stderr, "with allocations %u to %u failing:\n", fault.first_failure, fault.last_failure);
    (cmocka_host.fail)(stage, place, complaint);
}

struct scenario {
    const char *lua; /* `app` and `location` are there, and `peer(req, name)`, a contact that the request names */
    bool has_relay, is_durable;
    void (*play)(const struct scene *scene);
};

/* New phones, which remember nothing of an earlier try. */
static void play(struct rig *rig, const struct scenario *scenario)
{
    scenario->play(&(struct scene){rig, phone_create(rig->stage, "alice", .password = "secret"),
                                   phone_create(rig->stage, "bob", .transport = TD_TCP),
                                   phone_create(rig->stage, "carol")});
}

static struct rig *prepare(const struct scenario *scenario)
{
    static const struct stage_host host = {.fail = depart, .folder = TANDEM_SOURCE_DIR};
    struct rig *rig = rig_create_with(&host, (struct rig_options){
                                                 .call_length_limit = CALL_LENGTH_LIMIT,
                                                 .configure = scenario->has_relay ? rtpengine_configure : NULL,
                                             });
    if (scenario->has_relay)
        rtpengine_create(rig);
    rig_add_user(rig, "alice", "secret", NULL);
    rig_deploy_files(
        rig, "service", "app.json",
        stage_text(rig->stage, "{\"main\": \"main.lua\", \"durable\": %s}", scenario->is_durable ? "true" : "false"),
        "main.lua",
        stage_text(rig->stage,
                   "local app, location = require 'tandem', require 'tandem.location' "
                   "local function peer(req, name) return req:header('X-' .. name) end %s",
                   scenario->lua));
    shelter_simulator(rig);
    rig->expects_errors = true;
    return rig;
}

static void play_with_failures(struct rig *rig, const struct scenario *scenario)
{
    fault.count = 0;
    fault.rig = rig;
    if (setjmp(fault.departure) == 0)
        play(rig, scenario);
    rig_advance(rig, SECONDS(1));
    fault.rig = NULL;
}

/* False if the scenario makes fewer allocations than `first`. */
static bool try_failures(const struct scenario *scenario, unsigned first, unsigned last)
{
    struct rig *rig = prepare(scenario);
    struct td_tracer *tracer = td_tracer_create(rig->node->networks, 2 << 20, NULL);
    fault.first_failure = first;
    fault.last_failure = last;
    play_with_failures(rig, scenario);
    if (first == last)
        assert_not_logged(rig, "no later one will be");
    else if (scenario->is_durable)
        rig_restart(rig); /* it may have given up storing, but what it has stored must be sound */
    rig_advance(rig, SECONDS(2 * CALL_LENGTH_LIMIT));
    play(rig, scenario);
    rig_finish(rig);
    td_tracer_free(tracer);
    return fault.count >= first;
}

static void fail_each_allocation(const struct scenario *scenario)
{
    json_set_alloc_funcs(malloc, free);
    unsigned number = 1;
    while (try_failures(scenario, number, number) && try_failures(scenario, number, UINT32_MAX))
        number++;
    print_message("%u allocations\n", number - 1);
    assert_true(number > 10);
}

#define SCENARIO(name, ...)                                                           \
    static void name##_script(const struct scene *s);                                 \
    TEST(name)                                                                        \
    {                                                                                 \
        fail_each_allocation(&(struct scenario){__VA_ARGS__, .play = name##_script}); \
    }                                                                                 \
    static void name##_script(const struct scene *s)

static const char *peers(const struct scene *s)
{
    return stage_text(s->rig->stage, "X-Bob: %s\r\nX-Carol: %s\r\nSupported: 100rel, timer", s->bob->contact,
                      s->carol->contact);
}

static void reinvite(struct dialog *from, struct dialog *to)
{
    send_in(from, "INVITE", .body = NEXT_OFFER);
    respond(to->phone, expect_request(to->phone, "INVITE"), 200, .body = NEXT_ANSWER);
    expect_response(from->phone, 200);
    send_in(from, "ACK");
    expect_request(to->phone, "ACK");
}

static void call_reinvite_and_hang_up(const struct scene *s)
{
    struct call call = establish_call(s->alice, s->bob, SERVICE, .lines = peers(s));
    reinvite(call.callee, call.caller);
    hang_up(call.caller, s->bob);
}

SCENARIO(a_registration_with_digest_and_a_message_to_it,
         .lua = "app.on('REGISTER', function(req) if req:authenticate() then location.save(req) end end) "
                "app.on('MESSAGE', function(req) req:proxy(location.lookup(req.uri)) end)")
{
    phone_register(s->alice, .lines = "Expires: 120");
    send_request(s->bob, "MESSAGE", s->alice->aor, .body = "hello");
    accept_request(s->alice, "MESSAGE");
    expect_response(s->bob, 200);
    phone_register(s->alice, .lines = "Expires: 0");
}

SCENARIO(a_forked_call_through_a_proxy,
         .lua = "app.on('INVITE', function(req) req:set_header('Subject', 'lunch') "
                "  req:proxy({ peer(req, 'Bob'), peer(req, 'Carol') }, { record_route = true }) end) "
                "app.on_response('INVITE', function(res) res:add_header('X-Seen', 'yes') end)")
{
    send_request(s->alice, "INVITE", SERVICE, .body = OFFER, .lines = peers(s));
    const struct td_packet *won = expect_request(s->bob, "INVITE"), *lost = expect_request(s->carol, "INVITE");
    respond(s->carol, lost, 180);
    expect_response(s->alice, 180);
    struct dialog *callee = dialog_of(s->bob, respond(s->bob, won, 200, .body = ANSWER));
    struct dialog *caller = dialog_of(s->alice, expect_response(s->alice, 200));
    accept_request(s->carol, "CANCEL");
    respond(s->carol, lost, 487);
    send_in(caller, "ACK");
    expect_request(s->bob, "ACK");
    reinvite(caller, callee);
    hang_up(callee, s->alice);
}

SCENARIO(a_bridged_call_with_a_reinvite,
         .lua = "app.on('INVITE', function(req) req.session.data.legs = { req.from.uri, { n = 1 } } "
                "  if req:authenticate() then req:bridge(peer(req, 'Bob'), { session_expires = 120 }):await() end end) "
                "app.on_event('call_ended', function(event) app.log.info(app.json.encode(event.session.data)) end)")
{
    call_reinvite_and_hang_up(s);
}

SCENARIO(a_bridge_with_early_media_that_is_cancelled,
         .lua = "app.on('INVITE', function(req) req:bridge(peer(req, 'Bob')) end) " LOGGING("cancelled"))
{
    const struct td_packet *sent = send_request(s->alice, "INVITE", SERVICE, .body = OFFER, .lines = peers(s));
    const struct td_packet *invite = expect_request(s->bob, "INVITE");
    respond(s->bob, invite, 183, .body = ANSWER, .rseq = 1);
    send_prack(s->alice, expect_response(s->alice, 183));
    accept_request(s->bob, "PRACK");
    expect_response_to(s->alice, "PRACK", 200);
    send_cancel(s->alice, sent, .lines = "Reason: SIP;cause=200");
    expect_response_to(s->alice, "CANCEL", 200);
    expect_response_to(s->alice, "INVITE", 487);
    accept_request(s->bob, "CANCEL");
    respond(s->bob, invite, 487);
}

SCENARIO(a_search_that_is_redirected_to_a_name_and_cancelled,
         .lua = "app.on('INVITE', function(req) req:proxy({ peer(req, 'Bob'), 'sip:nobody@nowhere.test', "
                "  peer(req, 'Carol') }, { parallel = false }) end)")
{
    const struct td_packet *sent = send_request(s->alice, "INVITE", SERVICE, .body = OFFER, .lines = peers(s));
    respond(s->bob, expect_request(s->bob, "INVITE"), 302, .contact = "<sip:bob@moved.test>");
    const struct td_packet *invite = expect_request(s->carol, "INVITE");
    respond(s->carol, invite, 180);
    expect_response(s->alice, 180);
    send_cancel(s->alice, sent);
    accept_request(s->carol, "CANCEL");
    respond(s->carol, invite, 487);
    expect_response_to(s->alice, "INVITE", 487);
}

SCENARIO(a_subscription_with_a_timer_and_a_shared_object,
         .lua = "local sync = require 'tandem.sync' app.session_key(function(req) return req.call_id end) "
                "app.on('SUBSCRIBE', function(req) req:reply(200) "
                "  req.app_session:timer('tell', { after = 1, info = { session = req.session } }) end) "
                "app.on_timer('tell', function(session, info) local news = app.object('news') sync.acquire(news) "
                "  news.data.text = 'open' "
                "  info.session:request('NOTIFY', { body = news.data.text, content_type = 'text/plain' }):send() end)")
{
    send_request(s->alice, "SUBSCRIBE", SERVICE, .lines = "Event: presence\r\nExpires: 100");
    struct dialog *dialog = dialog_of(s->alice, expect_response(s->alice, 200));
    accept_request(s->alice, "NOTIFY");
    for (int expires = 100; expires >= 0; expires -= 100) {
        send_in(dialog, "SUBSCRIBE", .lines = stage_text(s->rig->stage, "Event: presence\r\nExpires: %d", expires));
        expect_response(s->alice, 200);
        accept_request(s->alice, "NOTIFY");
    }
}

SCENARIO(a_relayed_call, .has_relay = true,
         .lua = "app.on('INVITE', function(req) req:proxy(peer(req, 'Bob'), { media = 'relay' }) end)")
{
    call_reinvite_and_hang_up(s);
}

SCENARIO(a_durable_call_that_outlives_its_node, .is_durable = true,
         .lua = "app.session_key(function(req) return req.call_id end) "
                "app.on('INVITE', function(req) req.app_session.data.call = { leg = req.session, list = { 1, 'b' } } "
                "  req.app_session:timer('tick', { after = 20, info = 'x' }) req.app_session:add_index('calls') "
                "  req:bridge(peer(req, 'Bob')) end) app.on_timer('tick', function() end)")
{
    struct call call = establish_call(s->alice, s->bob, SERVICE, .lines = peers(s));
    reinvite(call.callee, call.caller);
    SHELTERED(rig_restart(s->rig));
    hang_up(call.caller, s->bob);
}

SCENARIO(a_third_party_call_after_a_fetch,
         .lua = "app.on('MESSAGE', function(req) app.fetch('http://web.test/', { json = { 1 }, timeout = 1 }) "
                "  req:reply(200) app.connect(peer(req, 'Bob'), peer(req, 'Carol')) end)")
{
    send_request(s->alice, "MESSAGE", SERVICE, .lines = peers(s));
    expect_response(s->alice, 200);
    struct dialog *first = dialog_of(s->bob, respond(s->bob, expect_request(s->bob, "INVITE"), 200, .body = OFFER));
    respond(s->carol, expect_request(s->carol, "INVITE"), 200, .body = ANSWER);
    expect_request(s->bob, "ACK");
    expect_request(s->carol, "ACK");
    hang_up(first, s->carol);
}

SCENARIO(a_call_through_two_apps_and_one_that_replaces_it,
         .lua = WITH_MEDIA "app.on('INVITE', function(req) if req:header('X-Seen') or req.aimed_session then "
                           "  return req:reply(200, media(6000)) end req:set_header('X-Seen', 'yes') "
                           "  req:set_chain { 'service' } req:proxy(req.uri, { record_route = true }) end)")
{
    struct dialog *first = dialog_of(s->alice, call_service(s->alice));
    const char *lines = stage_text(s->rig->stage, "Replaces: %s;to-tag=%.*s;from-tag=%.*s", first->call_id,
                                   TD_SLICE_ARGS(first->remote_tag), TD_SLICE_ARGS(first->local_tag));
    struct dialog *second = dialog_of(s->carol, call_service(s->carol, .lines = lines));
    accept_request(s->alice, "BYE");
    say_bye(second);
}

struct visit {
    struct td_web_request request;
    unsigned status;
    struct td_feed *feed;
};

static void note_response(struct td_web_request *request, const struct td_http_answer *answer)
{
    struct visit *visit = request->context;
    assert_int_equal(visit->status, 0);
    visit->status = answer->status;
    visit->feed = answer->feed ? td_feed_retain(answer->feed) : NULL;
}

/* With an arena of its own, which can fail. Whatever does, there must be a response. */
static void ask(struct rig *rig, const char *method, const char *path, const char *body)
{
    const td_field headers[] = {{TD_S("Host"), TD_S(TEST_DOMAIN)},
                                {TD_S("Origin"), TD_S("http://" TEST_DOMAIN)},
                                {TD_S("Content-Type"), TD_S("application/json")},
                                {TD_S("Cookie"), TD_S("colour=blue")},
                                {TD_S("Authorization"), TD_S("Basic YWxpY2U6c2VjcmV0")}};
    struct td_arena arena = {0};
    struct visit visit = {.request = {.method = td_slice_of(method),
                                      .path = td_slice_of(path),
                                      .query = TD_S("page=2"),
                                      .headers = {headers, TD_COUNT(headers)},
                                      .body = td_slice_of(body),
                                      .arena = &arena,
                                      .respond = note_response,
                                      .context = &visit}};
    fault.is_in_gateway = true;
    td_gateway_serve(&rig->gateway, &visit.request);
    fault.is_in_gateway = false;
    for (unsigned seconds = 0; !visit.status && seconds < HTTP_PATIENCE; seconds++)
        rig_advance(rig, SECONDS(1));
    assert_int_not_equal(visit.status, 0);
    if (visit.feed)
        td_feed_close(visit.feed);
    td_feed_release(visit.feed);
    td_arena_free(&arena);
    stage_require(rig->stage, visit.status == 200);
}

SCENARIO(http_requests_with_a_login_a_session_and_a_stream,
         .lua = "app.http('POST', '/notes/:id', { auth = true }, function(req) req.http_session.data.note = req.json "
                "  app.push('notes', 'new', req.json) "
                "  return 200, { id = req.params.id, page = req.query.page, by = req.user }, { ETag = '1' } end) "
                "app.http('GET', '/notes', function(req) req:stream('notes') req:push('hello', { req.cookies }) end)")
{
    ask(s->rig, "GET", "/service/notes", NULL);
    ask(s->rig, "POST", "/service/notes/7", "{\"text\": \"tea\", \"tags\": [1, 2.5, {\"a\": true}]}");
}

/* An argument picks scenarios, as in "*durable*". */
int main(int count, char **arguments)
{
    cmocka_set_test_filter(count > 1 ? arguments[1] : "*");
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_registration_with_digest_and_a_message_to_it),
        cmocka_unit_test(a_forked_call_through_a_proxy),
        cmocka_unit_test(a_bridged_call_with_a_reinvite),
        cmocka_unit_test(a_bridge_with_early_media_that_is_cancelled),
        cmocka_unit_test(a_search_that_is_redirected_to_a_name_and_cancelled),
        cmocka_unit_test(a_subscription_with_a_timer_and_a_shared_object),
        cmocka_unit_test(a_relayed_call),
        cmocka_unit_test(a_durable_call_that_outlives_its_node),
        cmocka_unit_test(a_third_party_call_after_a_fetch),
        cmocka_unit_test(a_call_through_two_apps_and_one_that_replaces_it),
        cmocka_unit_test(http_requests_with_a_login_a_session_and_a_stream),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
