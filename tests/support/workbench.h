/* Activities without SIP or an app layer: a scope on the simulator's loops, with versions whose handlers are C
 * functions and SIP sessions that are only resources. Closing it checks that nothing is left. */
#ifndef TESTS_SUPPORT_WORKBENCH_H
#define TESTS_SUPPORT_WORKBENCH_H

#include "session/activity.h"
#include "session/app_session.h"
#include "session/scope.h"
#include "sim/sim.h"
#include "support/check.h"
#include "tandem/app_session.h"

enum { WORKBENCH_TIMEOUT = 180 };

/* Handlers and steps get the workbench as their context. Any name finds the timer's or the task's handler, but "lost".
 */
struct workbench_version {
    struct td_program program;
    struct workbench *bench;
    td_continuation *on_timer, *on_task, *on_event[TD_EVENT_COUNT];
    bool is_unused;
};

struct workbench {
    struct td_log log;
    struct td_sim *sim;
    struct td_loops *loops;
    struct td_scope *scope;
    struct workbench_version versions[2], *current;
    struct td_buffer logged, notes;
    unsigned started, ended, failed;
    void *subject; /* for the test */
};

struct workbench_session {
    struct td_resource resource;
    unsigned times_ended; /* it detaches when it is asked to end */
};

/* With two workers, and the first version current. Between runs the test stands in for worker 0. */
void workbench_open(struct workbench *bench, uint64_t seed);
void workbench_close(struct workbench *bench);

/* A test whose `*state` is an open workbench. */
#define workbench_test(name) cmocka_unit_test_setup_teardown(name, workbench_setup, workbench_teardown)
int workbench_setup(void **state);
int workbench_teardown(void **state);

void workbench_listen(struct workbench_version *version, enum td_event event, td_continuation *listener);

/* Starts an activity of the current version, whose Call-ID is "call-1". By default it runs on worker 0, in a session of
 * its own. */
struct workbench_start {
    const char *key;
    td_app_session *app_session;
    struct workbench_session *session;
    unsigned worker;
};
void workbench_start(struct workbench *bench, td_continuation *first, struct workbench_start where);

/* Starts one, and does all that is due. */
void workbench_run(struct workbench *bench, const char *key, td_continuation *first);

void workbench_advance(struct workbench *bench, uint64_t milliseconds);

/* A reference to an attached session; `origin` may be NULL. */
struct workbench_session *workbench_attach(struct workbench *bench, td_app_session *app_session,
                                           struct workbench_session *origin);

struct td_scope_counts workbench_counts(const struct workbench *bench);

/* Handlers leave notes, each followed by a space; the test compares them all, which clears them. */
void workbench_note(struct workbench *bench, const char *format, ...) TD_PRINTF(2);

#define assert_notes(bench, text)                                   \
    do {                                                            \
        assert_string_equal(td_buffer_text(&(bench)->notes), text); \
        (bench)->notes.length = 0;                                  \
    } while (0)

#define assert_logged(bench, text) assert_slice_contains(td_buffer_slice(&(bench)->logged), text)

#define assert_refused(activity, call, text)                                   \
    do {                                                                       \
        td_activity_clear_error(activity);                                     \
        assert_false(call);                                                    \
        assert_slice_contains(td_slice_of(td_activity_error(activity)), text); \
    } while (0)

/* These assert that the call works. */
td_table *own_data(td_activity *activity);
td_value field_of(td_activity *activity, td_table *table, const char *name);
void set_field(td_activity *activity, td_table *table, const char *name, td_value value);

#endif
