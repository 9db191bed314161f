/* The limits of docs/limits.md that run into millions, from both sides. To reach one for real would take gigabytes, so
 * each test raises the count that the limit is held against, until one place is left. The others are in
 * tests/e2e/test_limits.py. */
#include "app/handlers.h"
#include "call/core.h"
#include "service/location_table.h"
#include "session/app_session_state.h"
#include "support/calling.h"
#include "transaction/layer.h"

#include <sys/resource.h>

enum { CPU_SECONDS = 30 };

/* NOLINTBEGIN(bugprone-reserved-identifier, cert-dcl37-c, cert-dcl51-cpp) */
__attribute__((visibility("default"))) const char *__asan_default_options(void);
const char *__asan_default_options(void)
{
    return "hard_rss_limit_mb=512";
}
/* NOLINTEND(bugprone-reserved-identifier, cert-dcl37-c, cert-dcl51-cpp) */

/* A MESSAGE has the app run its body. */
static struct scene create_scene(void)
{
    struct rig *rig = rig_create(.workers = 1);
    struct scene s = {rig, phone_create(rig->stage, "alice"), phone_create(rig->stage, "bob"),
                      phone_create(rig->stage, "carol")};
    scene_deploy(&s, "service",
                 ANSWERING "app.on('REGISTER', function(req) location.save(req) end) "
                           "app.on_timer('t', function() end) app.on_task('t', function() app.sleep(10) end) "
                           "app.on('MESSAGE', function(req) "
                           "  local ok, why = pcall(load('local app, req = ... ' .. req.body), app, req) "
                           "  req:reply(ok and 200 or 400, { body = why or '', content_type = 'text/plain' }) end)");
    return s;
}

static struct td_scope *scope_of(const struct scene *s)
{
    td_app *app = td_registry_hold(s->rig->node->registry, "service");
    struct td_scope *scope = td_app_program(app)->scope;
    td_registry_let_go(app);
    return scope;
}

/* Once the one call that fits is over, there is room again. */
static void check_room_for_one_call(const struct scene *s)
{
    struct dialog *call = dialog_of(s->alice, call_service(s->alice));
    send_request(s->bob, "INVITE", SERVICE, .body = OFFER);
    assert_header(expect_response(s->bob, 503), "Retry-After", "5");
    say_bye(call);
    rig_advance(s->rig, SECONDS(40));
    say_bye(dialog_of(s->bob, call_service(s->bob)));
}

TEST(application_sessions_of_an_app)
{
    struct scene s = create_scene();
    scope_of(&s)->app_session_count += TD_APP_SESSION_LIMIT - 1;
    check_room_for_one_call(&s);
    scope_of(&s)->app_session_count -= TD_APP_SESSION_LIMIT - 1;
    rig_finish(s.rig);
}

TEST(sip_sessions_of_a_worker)
{
    struct scene s = create_scene();
    s.rig->node->containers[0]->visits.session_count += TD_SESSION_LIMIT - 1;
    check_room_for_one_call(&s);
    s.rig->node->containers[0]->visits.session_count -= TD_SESSION_LIMIT - 1;
    rig_finish(s.rig);
}

TEST(transactions_of_a_worker_with_a_reserve_for_calls_in_progress)
{
    struct scene s = create_scene();
    s.rig->node->containers[0]->transactions->resolving += TD_TRANSACTION_LIMIT - 1;
    check_room_for_one_call(&s);
    s.rig->node->containers[0]->transactions->resolving -= TD_TRANSACTION_LIMIT - 1;
    rig_finish(s.rig);
}

static void check_room_for_one(struct scene s, atomic_size_t *count, size_t limit, const char *code)
{
    *count += limit - 1;
    send_request(s.alice, "MESSAGE", SERVICE, .body = code);
    expect_response(s.alice, 200);
    send_request(s.bob, "MESSAGE", SERVICE, .body = code);
    assert_slice_contains(expect_response(s.bob, 400)->body, stage_text(s.rig->stage, " %zu ", limit));
    *count -= limit - 1;
    rig_finish(s.rig);
}

TEST(objects_of_an_app)
{
    struct scene s = create_scene();
    check_room_for_one(s, &scope_of(&s)->object_count, TD_OBJECT_LIMIT,
                       "local o = app.object(req.call_id) require('tandem.sync').acquire(o) o.data.x = 1");
}

TEST(timers_of_an_app)
{
    struct scene s = create_scene();
    check_room_for_one(s, &scope_of(&s)->timer_count, TD_TIMER_LIMIT, "req.app_session:timer('t', { after = 10 })");
}

TEST(tasks_of_an_app)
{
    struct scene s = create_scene();
    check_room_for_one(s, &scope_of(&s)->task_count, TD_TASK_LIMIT, "req.app_session:run('t')");
}

TEST(registrations_while_those_that_exist_can_be_refreshed)
{
    struct scene s = create_scene();
    s.rig->node->location->count += TD_BINDING_LIMIT - 1;
    phone_register(s.alice);
    phone_register(s.bob, .status = 503);
    phone_register(s.alice);
    phone_register(s.alice, .lines = "Expires: 0");
    phone_register(s.bob);
    s.rig->node->location->count -= TD_BINDING_LIMIT - 1;
    rig_finish(s.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(application_sessions_of_an_app),
        cmocka_unit_test(sip_sessions_of_a_worker),
        cmocka_unit_test(transactions_of_a_worker_with_a_reserve_for_calls_in_progress),
        cmocka_unit_test(objects_of_an_app),
        cmocka_unit_test(timers_of_an_app),
        cmocka_unit_test(tasks_of_an_app),
        cmocka_unit_test(registrations_while_those_that_exist_can_be_refreshed),
    };
    setrlimit(RLIMIT_CPU, &(struct rlimit){CPU_SECONDS, CPU_SECONDS});
    return cmocka_run_group_tests(tests, NULL, NULL);
}
