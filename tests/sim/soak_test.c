/* Ten thousand calls through chains of proxies and bridges, on a network that loses, repeats and reorders datagrams,
 * cancelled and hung up at seeded moments by the phones and by the apps. Some more have their media relayed by an
 * rtpengine that is slow, misses commands and refuses some, and some more are durable, on a store that stalls and
 * fails, under crashes. */
#include "support/durable.h"
#include "support/rig.h"
#include "support/robot.h"
#include "support/rtpengine.h"
#include "trace/survey.h"

enum { ROUND_COUNT = 200, RELAYED_ROUND_COUNT = 30, DURABLE_ROUND_COUNT = 20, CALLS_PER_ROUND = 50, CALLEE_COUNT = 3 };

#define ON_INVITE(body) "app.on('INVITE', function(req) " body " end) "
#define WATCHFUL "app.on_response('*', function() end) app.on_dialog('*', function() end) "
#define DAWDLING                                                                                       \
    "app.on_response('*', function() app.sleep(math.random() / 5) end) app.on_dialog('*', function() " \
    "app.sleep(math.random() / 5) end) "
#define END_SOON "req.app_session:timer('end', { after = math.random() * 2 }) "
#define ENDS_ON_TIMER "app.on_timer('end', function(s) for _, leg in ipairs(s.sessions) do leg:terminate() end end) "

/* Goes before the others. */
#define RELAYING                                                   \
    "local app = require 'tandem' app.on('INVITE', function(req) " \
    "req[math.random(2) == 1 and 'proxy' or 'bridge'](req, req.uri, { media = 'relay' }) end)"

/* In each, TO stands for where the request goes next. */
static const char *const behaviours[] = {
    ON_INVITE("req:proxy(TO, { record_route = true })"),
    ON_INVITE("req:proxy(TO, { record_route = true })") WATCHFUL,
    ON_INVITE("app.sleep(math.random() / 2) req:proxy(TO, { record_route = true })") DAWDLING,
    ON_INVITE("req:proxy(TO, { record_route = true, parallel = false, timeout = 0.6 })"),
    ON_INVITE(END_SOON "req:proxy(TO, { record_route = true })") ENDS_ON_TIMER,
    ON_INVITE("req:bridge(TO)"),
    ON_INVITE("req:bridge(TO)") WATCHFUL,
    ON_INVITE("req:reply(180) app.sleep(math.random() / 2) req:bridge(TO)") DAWDLING,
    ON_INVITE("if req:bridge(TO, { timeout = 0.5 }):await().status >= 300 then req:bridge(TO) end"),
    ON_INVITE(END_SOON "req:bridge(TO)") ENDS_ON_TIMER,
    ON_INVITE("req:proxy(TO)"), /* never the last, so that the call stays on our path */
};

static unsigned pick(uint64_t *random, unsigned limit)
{
    *random = *random * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)(*random >> 33) % limit;
}

static void deploy_chain(struct rig *rig, uint64_t *random, bool is_durable)
{
    unsigned length = 1 + pick(random, 4);
    for (unsigned i = 0; i < length; i++) {
        bool is_last = i + 1 == length;
        const char *behaviour = behaviours[pick(random, TD_COUNT(behaviours) - is_last)];
        struct td_buffer lua = {0};
        td_buffer_add(&lua, TD_S("local app, location = require 'tandem', require 'tandem.location' "));
        for (const char *to; (to = strstr(behaviour, "TO")); behaviour = to + 2) {
            td_buffer_add(&lua, td_slice_between(behaviour, to));
            td_buffer_add(&lua, is_last ? TD_S("location.lookup(req.uri)") : TD_S("req.uri"));
        }
        td_buffer_printf(&lua, "%s %s", behaviour,
                         is_last ? "app.on('REGISTER', function(req) location.save(req) end)" : "");
        rig_deploy_files(rig, stage_text(rig->stage, "app%u", i), "main.lua", td_buffer_text(&lua), "app.json",
                         is_durable && pick(random, 5) ? "{" DURABLE "}" : "{}");
        td_buffer_free(&lua);
    }
}

static void check_all_ended(struct rig *rig, const struct robot *robot)
{
    if (robot->counts.live)
        stage_fail(rig->stage, HERE, "%s has %u calls left", robot->phone->options.name, robot->counts.live);
}

static void vary_relay(struct rtpengine *relay, uint64_t *random)
{
    rtpengine_take_commands(relay);
    relay->delay = pick(random, 400);
    relay->lost = pick(random, 2);
    relay->mode = pick(random, 15) ? RTPENGINE_WORKING : RTPENGINE_REFUSING;
}

/* Whatever became of a call, it was counted once, and all its legs are one trace. */
static void check_traces(struct td_tracer *tracer, const struct robot *caller, unsigned callee_count)
{
    struct td_call_counts counts = {0};
    td_tracer_sum_calls(tracer, NULL, &counts);
    uint64_t outcomes = 0, timed = 0;
    for (size_t status = 0; status < TD_STATUS_END; status++)
        outcomes += counts.outcomes[status];
    for (size_t i = 0; i < TD_BUCKET_COUNT; i++)
        timed += counts.setup.buckets[i];
    struct td_survey survey;
    assert_true(td_survey_make(&survey, tracer));
    uint64_t calls = 0, answered = 0;
    for (size_t i = 0; i < survey.trace_count; i++) {
        const struct td_leg *leg = survey.traces[i];
        bool is_call = td_slice_equal(leg->method, TD_S("INVITE"));
        calls += is_call;
        answered += is_call && leg->status == 200;
    }
    td_survey_free(&survey);
    assert_int_equal(calls, caller->counts.begun);
    assert_int_equal(outcomes, calls);
    assert_int_equal(timed, calls);
    /* A proxy passes on a fork's answer even after the call has failed or ended. */
    assert_in_range(counts.outcomes[200], answered > 0, answered);
    assert_in_range(counts.ended, counts.outcomes[200], answered * callee_count);
}

static void run_round(uint64_t seed, bool is_relayed, struct robot_counts *total)
{
    uint64_t random = seed;
    struct rig *rig =
        rig_create(.workers = 1 + seed % 3, .seed = seed, .configure = is_relayed ? rtpengine_configure : NULL);
    struct td_tracer *tracer = seed % 4 ? NULL : td_tracer_create(rig->node->networks, 32 << 20, NULL);
    struct rtpengine *relay = rtpengine_create(rig);
    if (is_relayed)
        rig_deploy(rig, "anchor", RELAYING);
    deploy_chain(rig, &random, false);
    struct robot *alice = robot_create(phone_create(rig->stage, "alice"), .lines = NULL), *callees[CALLEE_COUNT];
    unsigned callee_count = 1 + pick(&random, CALLEE_COUNT);
    for (unsigned i = 0; i < callee_count; i++) {
        struct phone *phone = phone_create(rig->stage, "bob", .transport = pick(&random, 4) ? TD_UDP : TD_WS);
        phone_register(phone);
        callees[i] = robot_create(phone, .lines = NULL);
    }
    td_sim_set_conditions(rig->sim,
                          &(struct td_sim_conditions){.loss = 10, .duplication = 10, .reordering = 10, .delay = 20});
    for (unsigned call = 0; call < CALLS_PER_ROUND; call++) {
        if (is_relayed)
            vary_relay(relay, &random);
        /* Only one side is sure to hang up, so that the other's end depends on the server. */
        bool is_callers_turn = call % 10 < 7;
        for (unsigned i = 0; i < callee_count; i++)
            callees[i]->plan =
                (struct robot_plan){.answer_after = pick(&random, 900),
                                    .status = pick(&random, 5) ? 200 : 486,
                                    .hang_up_after = is_callers_turn && pick(&random, 3) ? 0 : 1 + pick(&random, 1500)};
        robot_call(alice, "sip:bob@example.test", .cancel_after = pick(&random, 3) ? 0 : 1 + pick(&random, 1200),
                   .hang_up_after = is_callers_turn ? 1 + pick(&random, 1500) : 0);
        rig_advance(rig, SECONDS(call % 10 == 9 ? 200 : 0) + pick(&random, 300));
    }
    rig_advance(rig, SECONDS(300));
    check_all_ended(rig, alice);
    for (unsigned i = 0; i < callee_count; i++)
        check_all_ended(rig, callees[i]);
    if (rig_counts(rig).sessions || rig_counts(rig).calls)
        stage_fail(rig->stage, HERE, "%zu sessions are left", rig_counts(rig).sessions);
    assert_int_equal(relay->call_count, 0);
    assert_int_equal(relay->datagrams > CALLS_PER_ROUND, is_relayed);
    total->begun += alice->counts.begun;
    total->answered += alice->counts.answered;
    total->failed += alice->counts.failed;
    if (tracer)
        check_traces(tracer, alice, callee_count);
    rig_finish(rig);
    td_tracer_free(tracer);
}

static void vary_store(const struct scene *scene, uint64_t *random, bool may_crash)
{
    struct slow_store *store = store_of(scene);
    if (may_crash && !pick(random, 8))
        crash(scene, pick(random, 2000));
    store->fails = !pick(random, 12);
    slow_store_release(store);
    store->holds = pick(random, 2);
}

/* A crash leaves a caller who was ringing without an answer, so then only the server is sure to end all calls. */
static unsigned run_durable_round(uint64_t seed, bool may_crash)
{
    uint64_t random = seed;
    struct rig *rig = rig_create(.workers = 1 + seed % 3, .seed = seed, .call_length_limit = may_crash ? 200 : 0,
                                 .configure = use_slow_store);
    const struct scene scene = {.rig = rig};
    deploy_chain(rig, &random, true);
    struct robot *alice = robot_create(phone_create(rig->stage, "alice"), .lines = NULL), *callees[2];
    for (size_t i = 0; i < TD_COUNT(callees); i++) {
        struct phone *phone = phone_create(rig->stage, "bob");
        phone_register(phone);
        callees[i] = robot_create(phone, .lines = NULL);
    }
    td_sim_set_conditions(rig->sim,
                          &(struct td_sim_conditions){.loss = 10, .duplication = 10, .reordering = 10, .delay = 20});
    for (unsigned call = 0; call < CALLS_PER_ROUND; call++) {
        vary_store(&scene, &random, may_crash);
        for (size_t i = 0; i < TD_COUNT(callees); i++)
            callees[i]->plan = (struct robot_plan){.answer_after = pick(&random, 900),
                                                   .hang_up_after = pick(&random, 3) ? 0 : 1 + pick(&random, 1500)};
        robot_call(alice, "sip:bob@example.test", .cancel_after = pick(&random, 3) ? 0 : 1 + pick(&random, 1200),
                   .hang_up_after = 1 + pick(&random, 1500));
        rig_advance(rig, pick(&random, 300));
    }
    store_of(&scene)->holds = store_of(&scene)->fails = false;
    release_commits(&scene);
    rig_advance(rig, SECONDS(300));
    for (size_t i = 0; i < TD_COUNT(callees) && !may_crash; i++) {
        check_all_ended(rig, alice);
        check_all_ended(rig, callees[i]);
    }
    unsigned answered = alice->counts.answered;
    assert_int_equal(rig_counts(rig).sessions, 0);
    assert_not_logged(rig, "damaged");
    rig->expects_errors = true; /* of the store */
    durable_finish(&scene);
    return answered;
}

TEST(durable_calls_leave_nothing_behind_when_the_store_stalls_and_fails_and_the_node_crashes)
{
    unsigned answered = 0;
    for (uint64_t seed = 0; seed < 2 * DURABLE_ROUND_COUNT; seed++)
        answered += run_durable_round(seed, seed % 2);
    assert_true(answered > DURABLE_ROUND_COUNT * CALLS_PER_ROUND / 2);
}

TEST(every_call_ends_on_both_sides_and_leaves_nothing_behind)
{
    struct robot_counts total = {0};
    for (uint64_t seed = 0; seed < ROUND_COUNT; seed++)
        run_round(seed, false, &total);
    assert_int_equal(total.begun, ROUND_COUNT * CALLS_PER_ROUND);
    assert_true(total.answered > total.begun / 4 && total.failed > total.begun / 10);
}

TEST(every_relayed_call_ends_too_and_leaves_nothing_in_the_relay)
{
    struct robot_counts total = {0};
    for (uint64_t seed = 0; seed < RELAYED_ROUND_COUNT; seed++)
        run_round(seed, true, &total);
    assert_true(total.answered > total.begun / 5 && total.failed > total.begun / 10);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(durable_calls_leave_nothing_behind_when_the_store_stalls_and_fails_and_the_node_crashes),
        cmocka_unit_test(every_call_ends_on_both_sides_and_leaves_nothing_behind),
        cmocka_unit_test(every_relayed_call_ends_too_and_leaves_nothing_in_the_relay),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
