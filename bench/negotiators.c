/* Each negotiator against one lock for the whole app: clients on real workers move money between random accounts,
 * through the public API. Then the cost of an uncontended td_sync_enter. Exits with 1 if an aim is missed.
 *
 *     bench_negotiators [SECONDS of each measurement] */
#include "app/contract.h"
#include "exec/worker.h"
#include "session/activity.h"
#include "session/app_session.h"
#include "session/tally.h"
#include "sync/arbiter.h"
#include "sync/negotiator.h"
#include "tandem/app_session.h"
#include "tandem/sync.h"

#include <math.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { WORKERS = 2, CLIENTS = 64, ACCOUNT_LIMIT = 1000, ENTER_BATCH = 20000 };
enum { THROUGHPUT_AIM = 20, ENTER_AIM = 300 };         /* times the single lock's; nanoseconds */
enum { BUCKETS_PER_DOUBLING = 16, BUCKETS = 36 * 16 }; /* of waits, in nanoseconds */

static const char contract_text[] = "{\"states\": {\"Start\": {}, \"Transferring\": {\"needs\": [\"from\", \"to\"]},"
                                    "\"Debiting\": {\"needs\": [\"from\"]}, \"Crediting\": {\"needs\": [\"to\"]}}}";

struct load {
    const char *title;
    unsigned accounts;
    double hold; /* seconds */
    bool has_aim;
};

struct client {
    struct run *run;
    td_value accounts[ACCOUNT_LIMIT];
    unsigned from, to;
    double asked;
    unsigned long done;
    unsigned waits[BUCKETS];
};

struct run {
    struct td_program program;
    struct load load;
    bool has_one_lock;
    td_continuation *first_step;
    unsigned client_count;
    double deadline;
    double best_batch; /* seconds */
    sem_t ended;
    struct client clients[CLIENTS];
};

struct result {
    double rate, wait, fairness;
};

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void require(bool condition, const char *cause)
{
    if (condition)
        return;
    (void)fprintf(stderr, "bench_negotiators: %s\n", cause);
    _Exit(2);
}

static void check(td_activity *activity, bool succeeded)
{
    if (!succeeded)
        require(false, td_activity_error(activity));
}

/* Under one lock, all the balances are in one object. */
static td_value account(td_activity *activity, struct client *client, unsigned number)
{
    number = client->run->has_one_lock ? 0 : number;
    if (client->accounts[number].type == TD_VALUE_NIL) {
        char key[16];
        (void)snprintf(key, sizeof key, "%u", number);
        client->accounts[number] = TD_OBJECT(td_object_by_key(activity, td_slice_of(key)));
    }
    return client->accounts[number];
}

static void add(td_activity *activity, struct client *client, unsigned number, int64_t amount)
{
    td_table *data = td_data(activity, account(activity, client, number));
    td_value key = TD_INTEGER(number + 1), balance = TD_NIL;
    check(activity, data && td_table_get(activity, data, key, &balance) &&
                        td_table_set(activity, data, key, TD_INTEGER(balance.integer + amount)));
}

static void begin_transfer(td_activity *activity, void *context);

static void end_transfer(td_activity *activity, void *context)
{
    struct client *client = context;
    add(activity, client, client->to, 1);
    if (now() > client->run->deadline)
        return;
    client->done++;
    check(activity, td_sync_enter(activity, "Start", begin_transfer, client));
}

static void transfer(td_activity *activity, void *context)
{
    struct client *client = context;
    double bucket = log2((now() - client->asked) * 1e9 + 1) * BUCKETS_PER_DOUBLING;
    client->waits[(unsigned)fmin(bucket, BUCKETS - 1)]++;
    add(activity, client, client->from, -1);
    if (client->run->load.hold > 0)
        check(activity, td_sleep(activity, client->run->load.hold, end_transfer, client));
    else
        end_transfer(activity, client);
}

static void bind_accounts(td_activity *activity, struct client *client)
{
    unsigned count = client->run->load.accounts;
    client->from = td_random(activity) % count;
    client->to = (client->from + 1 + td_random(activity) % (count - 1)) % count;
    check(activity, td_sync_bind(activity, "from", account(activity, client, client->from)) &&
                        td_sync_bind(activity, "to", account(activity, client, client->to)));
}

static void begin_transfer(td_activity *activity, void *context)
{
    struct client *client = context;
    bind_accounts(activity, client);
    client->asked = now();
    check(activity, td_sync_enter(activity, "Transferring", transfer, client));
}

/* Each enter gives one object back, takes another, and goes on in a new step. The best batch counts, since whatever
 * else the machine does can only add to the time. */
static void alternate(td_activity *activity, void *context)
{
    struct client *client = context;
    struct run *run = client->run;
    if (client->done % ENTER_BATCH == 0) {
        double time = now();
        if (client->done)
            run->best_batch = fmin(run->best_batch, time - client->asked);
        else
            bind_accounts(activity, client);
        if (client->done && time > run->deadline)
            return;
        client->asked = time;
    }
    check(activity, td_sync_enter(activity, client->done++ % 2 ? "Debiting" : "Crediting", alternate, client));
}

static void client_ended(void *context, bool failed)
{
    require(!failed, "an activity failed");
    sem_post(&((struct client *)context)->run->ended);
}

static void start_clients(struct td_loop *loop, void *context)
{
    struct run *run = context;
    for (unsigned i = loop->index; i < run->client_count; i += WORKERS) {
        td_app_session *home = td_app_session_create(&run->program, loop);
        run->clients[i].run = run;
        struct td_activity_options options = {.loop = loop,
                                              .program = &run->program,
                                              .app_session = home,
                                              .step = run->first_step,
                                              .ended = client_ended,
                                              .context = &run->clients[i]};
        require(home && td_activity_start(&options), "out of memory");
        td_app_session_release(home);
    }
}

static void program_unused(struct td_program *program)
{
    sem_post(&TD_OWNER(program, struct run, program)->ended);
}

static void play(struct run *run, const struct td_negotiator *negotiator, double seconds)
{
    static const struct td_program_hooks hooks = {.unused = program_unused};
    struct td_error error;
    struct td_contract *contract = td_contract_read("contract.json", td_slice_of(contract_text), &error);
    require(contract, error.message);
    struct td_workers *workers = td_workers_create(WORKERS, NULL, &error);
    require(workers, error.message);
    struct td_scope *scope = td_scope_create(td_workers_loops(workers));
    run->program = (struct td_program){.hooks = &hooks, .name = "bench", .scope = scope, .contract = contract};
    require(scope && td_program_open_tallies(&run->program), "out of memory");
    td_arbiter_choose(td_scope_arbiter(scope), negotiator);
    td_scope_set_program(scope, &run->program);
    sem_init(&run->ended, 0, 0);

    /* They are all queued before any runs, so that each has the same time. */
    td_workers_run(workers, start_clients, run);
    run->deadline = now() + seconds;
    require(td_workers_start(workers, &error), error.message);
    for (unsigned i = 0; i < run->client_count; i++)
        sem_wait(&run->ended);
    td_scope_close(scope, TD_SCOPE_ABANDON);
    sem_wait(&run->ended);

    td_workers_stop(workers);
    td_scope_release(scope);
    td_workers_free(workers);
    free(run->program.tallies);
    td_contract_free(contract);
    sem_destroy(&run->ended);
}

/* The upper edge of its bucket, in seconds. */
static double percentile_99(const struct run *run)
{
    double counts[BUCKETS] = {0}, total = 0, below = 0;
    for (const struct client *client = run->clients; client < run->clients + CLIENTS; client++) {
        for (unsigned i = 0; i < BUCKETS; i++) {
            counts[i] += client->waits[i];
            total += client->waits[i];
        }
    }
    unsigned bucket = 0;
    while (below < 0.99 * total)
        below += counts[bucket++];
    return exp2((double)bucket / BUCKETS_PER_DOUBLING) / 1e9;
}

static struct run *create_run(struct load load, td_continuation *first_step, unsigned client_count)
{
    struct run *run = calloc(1, sizeof *run);
    require(run, "out of memory");
    run->load = load;
    run->first_step = first_step;
    run->client_count = client_count;
    run->best_batch = INFINITY;
    return run;
}

/* With no negotiator, under one lock that serves in order. */
static struct result measure(struct load load, const struct td_negotiator *negotiator, double seconds)
{
    struct run *run = create_run(load, begin_transfer, CLIENTS);
    run->has_one_lock = !negotiator;
    play(run, negotiator ? negotiator : &td_ordered_negotiator, seconds);
    double mean = 0, variance = 0;
    for (unsigned i = 0; i < CLIENTS; i++)
        mean += (double)run->clients[i].done / CLIENTS;
    for (unsigned i = 0; i < CLIENTS; i++)
        variance += pow((double)run->clients[i].done - mean, 2) / CLIENTS;
    struct result result = {mean * CLIENTS / seconds, percentile_99(run), (mean - sqrt(variance)) / mean};
    free(run);
    return result;
}

static void print_row(const char *name, struct result result, struct result single)
{
    printf("  %-12s%12.0f%14.1f%16.3f%10.3f\n", name, result.rate, result.rate / single.rate, result.wait * 1e3,
           result.fairness);
    (void)fflush(stdout);
}

static bool compare(struct load load, double seconds)
{
    printf("%s\n  %-12s%12s%14s%16s%10s\n", load.title, "", "transfers/s", "x one lock", "99 % wait, ms", "fairness");
    struct result single = measure(load, NULL, seconds);
    print_row("one lock", single, single);
    bool meets_aim = true;
    for (size_t i = 0; td_negotiator_at(i); i++) {
        struct result result = measure(load, td_negotiator_at(i), seconds);
        print_row(td_negotiator_at(i)->name, result, single);
        if (load.has_aim && td_negotiator_at(i) == td_negotiator_default())
            meets_aim = result.rate >= THROUGHPUT_AIM * single.rate;
    }
    return meets_aim;
}

static bool time_enter(double seconds)
{
    bool meets_aim = true;
    printf("An uncontended enter that gives one object back and takes another, up to its continuation\n");
    for (size_t i = 0; td_negotiator_at(i); i++) {
        struct run *run = create_run((struct load){.accounts = 2}, alternate, 1);
        play(run, td_negotiator_at(i), seconds);
        double nanoseconds = run->best_batch * 1e9 / ENTER_BATCH;
        printf("  %-12s%9.0f ns\n", td_negotiator_at(i)->name, nanoseconds);
        meets_aim &= nanoseconds < ENTER_AIM;
        free(run);
    }
    return meets_aim;
}

int main(int count, char **arguments)
{
    static const struct load loads[] = {
        {"Low contention: 1,000 accounts, 1 ms holds", ACCOUNT_LIMIT, 0.001, true},
        {"High contention: 10 accounts, 1 ms holds", 10, 0.001, false},
        {"Low contention: 1,000 accounts, no sleep", ACCOUNT_LIMIT, 0, false},
        {"High contention: 10 accounts, no sleep", 10, 0, false},
    };
    char *rest = "";
    double seconds = count > 1 ? strtod(arguments[1], &rest) : 2;
    require(count <= 2 && !*rest && seconds >= 0.1 && seconds <= 600, "the one argument is seconds, from 0.1 to 600");
    printf("%d clients on %d workers\n", CLIENTS, WORKERS);
    bool is_parallel = true;
    for (size_t i = 0; i < TD_COUNT(loads); i++)
        is_parallel &= compare(loads[i], seconds);
    bool is_cheap = time_enter(seconds / 2);
    printf("%s has %d times one lock's throughput with 1 ms holds on 1,000 accounts: %s\n",
           td_negotiator_default()->name, THROUGHPUT_AIM, is_parallel ? "yes" : "NO");
    printf("An uncontended enter costs under %d ns: %s\n", ENTER_AIM, is_cheap ? "yes" : "NO");
    return !(is_parallel && is_cheap);
}
