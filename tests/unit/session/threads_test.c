/* Real workers fight over objects and keyed sessions, for ThreadSanitizer. cmocka's assertions are for the main thread
 * only, so the workers count what goes wrong. */
#include "exec/worker.h"
#include "session/activity.h"
#include "session/app_session.h"
#include "session/scope.h"
#include "support/check.h"
#include "tandem/app_session.h"

#include <semaphore.h>
#include <stdlib.h>

enum { WORKERS = 4, CLIENTS_PER_WORKER = 4, ROUNDS = 400, ACCOUNTS = 5, ROOMS = 3 };

struct bank {
    struct td_program program;
    sem_t finished;
    atomic_long expected[ACCOUNTS];
    atomic_uint surprises, tasks, legs;
    long found[ACCOUNTS];
};

struct client {
    struct bank *bank;
    struct td_loop *loop;
    unsigned rounds, from, to;
    bool fails;
};

struct told {
    void (*done)(void *context, bool failed);
    void *context;
    td_handler_kind kind;
};

static struct bank *bank_of(const td_activity *activity)
{
    return (struct bank *)td_activity_program(activity);
}

static td_value account(td_activity *activity, unsigned number)
{
    return TD_OBJECT(td_object_by_key(activity, (td_slice){&"abcde"[number], 1}));
}

static int64_t add(td_activity *activity, td_value owner, int64_t amount)
{
    td_table *data = td_data(activity, owner);
    td_value balance = TD_NIL;
    if (!data || !td_table_get(activity, data, TD_TEXT("balance"), &balance))
        return 0;
    /* An empty account leaves memory, so objects come and go all the time. */
    balance = TD_INTEGER(balance.integer + amount);
    td_table_set(activity, data, TD_TEXT("balance"), balance.integer ? balance : TD_NIL);
    return balance.integer;
}

static void handle(td_activity *activity, void *context)
{
    const struct told *told = context;
    bank_of(activity)->tasks += told->kind == TD_ON_TASK;
    add(activity, TD_APP_SESSION(td_activity_app_session(activity)), 1);
}

static void handled(void *context, bool failed)
{
    struct told *told = context;
    if (told->done)
        told->done(told->context, failed);
    free(told);
}

static void notify(struct td_program *program, const struct td_occurrence *occurrence)
{
    struct told *told = malloc(sizeof *told);
    *told = (struct told){occurrence->done, occurrence->context, occurrence->kind};
    td_activity_start(&(struct td_activity_options){.loop = occurrence->loop,
                                                    .program = program,
                                                    .app_session = occurrence->app_session,
                                                    .session = occurrence->session,
                                                    .detail = occurrence->detail,
                                                    .gate = occurrence->gate,
                                                    .step = handle,
                                                    .ended = handled,
                                                    .context = told});
}

static bool handles(const struct td_program *program, td_handler_kind kind, td_slice name)
{
    (void)program;
    return kind && name.length;
}

static void unused(struct td_program *program)
{
    sem_post(&((struct bank *)program)->finished);
}

/* Any of these may be refused, since another worker may have invalidated the room. */
static void stir(td_activity *activity)
{
    td_app_session *room = td_app_session_by_key(activity, (td_slice){&"xyz"[td_random(activity) % ROOMS], 1});
    size_t count;
    td_app_session_set_timer(activity, room, TD_S("tick"),
                             &(td_timer_options){.every = 0.001, .info = account(activity, 0)});
    td_app_session_run(activity, room, TD_S("task"), TD_APP_SESSION(room));
    td_app_session_by_id(activity, td_app_session_id(activity, room));
    td_app_session_add_index(activity, room, TD_S("all"));
    td_app_sessions_by_index(activity, TD_S("all"), &count);
    td_app_session_sessions(activity, room, &count);
    td_app_session_timers(activity, room, &count);
    add(activity, TD_SESSION(td_activity_session(activity)), 1);
    if (td_random(activity) % 16 == 0)
        td_app_session_invalidate(activity, room);
}

static void transfer(td_activity *activity, void *context)
{
    struct client *client = context;
    add(activity, account(activity, client->from), -1);
    add(activity, account(activity, client->to), 1);
    client->bank->surprises += td_activity_error(activity) != NULL;
    stir(activity);
    if (client->fails)
        td_activity_fail(activity, NULL, 0, "on purpose");
}

static void begin_transfer(td_activity *activity, void *context)
{
    struct client *client = context;
    td_value accounts[] = {account(activity, client->from), account(activity, client->to)};
    client->bank->surprises += !td_acquire(activity, accounts, 2, transfer, client);
}

static void free_leg(struct td_resource *resource)
{
    free(resource);
}

static void next_round(struct client *client);

static void transferred(void *context, bool failed)
{
    struct client *client = context;
    client->bank->surprises += failed != client->fails;
    client->bank->expected[client->from] -= !failed;
    client->bank->expected[client->to] += !failed;
    next_round(client);
}

static void next_round(struct client *client)
{
    static const struct td_resource_operations operations = {.free = free_leg, .end = td_resource_detach};
    struct td_loop *loop = client->loop;
    if (client->rounds++ == ROUNDS) {
        sem_post(&client->bank->finished);
        free(client);
        return;
    }
    client->from = td_loop_random(loop) % ACCOUNTS;
    client->to = td_loop_random(loop) % ACCOUNTS;
    client->fails = td_loop_random(loop) % 5 == 0;
    struct td_program *program = &client->bank->program;
    td_app_session *home = client->rounds % 2
                               ? td_app_session_create(program, loop)
                               : td_app_session_open(program, loop, (td_slice){&"xyz"[client->to % ROOMS], 1});
    struct td_resource *leg = malloc(sizeof *leg), *fork = malloc(sizeof *fork);
    td_resource_init(leg, &operations, home);
    td_resource_init(fork, &operations, home);
    client->bank->legs += td_resource_attach(leg, loop) && td_resource_attach_derived(fork, leg, loop);
    td_activity_start(&(struct td_activity_options){.loop = loop,
                                                    .program = program,
                                                    .app_session = home,
                                                    .session = (td_session *)fork,
                                                    .step = begin_transfer,
                                                    .ended = transferred,
                                                    .context = client});
    td_resource_detach(leg, loop);
    td_resource_detach(fork, loop);
    td_resource_release(leg);
    td_resource_release(fork);
    td_app_session_release(home);
}

static void start_clients(struct td_loop *loop, void *bank)
{
    for (int i = 0; i < CLIENTS_PER_WORKER; i++) {
        struct client *client = malloc(sizeof *client);
        *client = (struct client){.bank = bank, .loop = loop};
        next_round(client);
    }
}

static void read_balances(td_activity *activity, void *context)
{
    struct bank *bank = context;
    for (unsigned i = 0; i < ACCOUNTS; i++)
        bank->found[i] = add(activity, account(activity, i), 0);
    sem_post(&bank->finished);
}

static void begin_audit(td_activity *activity, void *bank)
{
    td_value accounts[ACCOUNTS];
    for (unsigned i = 0; i < ACCOUNTS; i++)
        accounts[i] = account(activity, i);
    td_acquire(activity, accounts, ACCOUNTS, read_balances, bank);
}

static void start_audit(struct td_loop *loop, void *context)
{
    struct bank *bank = context;
    if (loop->index)
        return;
    td_app_session *home = td_app_session_create(&bank->program, loop);
    td_activity_start(&(struct td_activity_options){
        .loop = loop, .program = &bank->program, .app_session = home, .step = begin_audit, .context = bank});
    td_app_session_release(home);
}

TEST(transfers_from_all_workers_keep_every_balance_exact)
{
    static const struct td_program_hooks hooks = {.notify = notify, .handles = handles, .unused = unused};
    struct td_workers *workers = td_workers_create(WORKERS, NULL, NULL);
    assert_non_null(workers);
    struct td_scope *scope = td_scope_create(td_workers_loops(workers));
    struct bank bank = {.program = {.hooks = &hooks, .name = "bank", .scope = scope, .session_timeout = 180}};
    bank.program.events = 1 << TD_EVENT_SESSION_CREATED | 1 << TD_EVENT_SESSION_READY | 1 << TD_EVENT_SESSION_DESTROYED;
    sem_init(&bank.finished, 0, 0);
    td_scope_set_program(scope, &bank.program);
    assert_true(td_workers_start(workers, NULL));
    td_workers_run(workers, start_clients, &bank);
    for (int i = 0; i < WORKERS * CLIENTS_PER_WORKER; i++)
        sem_wait(&bank.finished);
    td_workers_run(workers, start_audit, &bank);
    sem_wait(&bank.finished);
    td_scope_close(scope, TD_SCOPE_FORCE);
    sem_wait(&bank.finished);
    td_workers_stop(workers);

    struct td_scope_counts counts;
    td_scope_count(scope, &counts);
    assert_int_equal(counts.app_sessions + counts.timers + counts.tasks, 0);
    assert_int_equal(bank.surprises, 0);
    assert_true(bank.tasks > 0 && bank.legs > 0);
    for (unsigned i = 0; i < ACCOUNTS; i++)
        assert_int_equal(bank.found[i], bank.expected[i]);
    td_scope_release(scope);
    td_workers_free(workers);
    sem_destroy(&bank.finished);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(transfers_from_all_workers_keep_every_balance_exact),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
