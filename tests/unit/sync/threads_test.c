/* Real threads claim the same few locks while another swaps the negotiator and surveys them. The data under the locks
 * is plain, so ThreadSanitizer reports any breach of exclusion, and a deadlock or a starved thread never ends. cmocka's
 * assertions are for the main thread only. */
#include "support/check.h"
#include "sync/arbiter.h"
#include "sync/negotiator.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>

enum { THREADS = 6, LOCKS = 4, ROUNDS = 2000, STATES_PER_ROUND = 3 };

struct shared {
    struct td_arbiter arbiter;
    struct td_lock locks[LOCKS];
    unsigned long counters[LOCKS];
    atomic_uint running, surprises;
};

struct client {
    struct td_claim claim;
    struct td_hold holds[2][LOCKS];
    struct shared *shared;
    pthread_t thread;
    sem_t woken;
    unsigned random;
    unsigned long added[LOCKS], seen[LOCKS];
    unsigned waits, cycle_members;
};

static unsigned draw(struct client *client, unsigned bound)
{
    return (unsigned)rand_r(&client->random) / 16 % bound;
}

static void wake(struct td_claim *claim)
{
    sem_post(&TD_OWNER(claim, struct client, claim)->woken);
}

static void note_cycle(struct td_claim *claim, const struct td_hold *wanted)
{
    TD_OWNER(claim, struct client, claim)->cycle_members += wanted->claim->label.since > 0;
}

static td_mode_set held_of(const struct client *client, unsigned lock)
{
    for (unsigned i = 0; i < client->claim.count; i++)
        if (client->claim.holds[i].rank == lock)
            return client->claim.holds[i].held;
    return 0;
}

static void move(struct client *client)
{
    static const td_mode_set sets[] = {0, 0, 0, TD_READING, TD_WRITING};
    struct td_hold *holds = client->holds[client->claim.holds == client->holds[0]];
    unsigned count = 0;
    for (unsigned lock = 0; lock < LOCKS; lock++) {
        td_mode_set kept = draw(client, 2) ? held_of(client, lock) : 0;
        td_mode_set wanted = kept | sets[draw(client, TD_COUNT(sets))];
        if (wanted)
            holds[count++] =
                (struct td_hold){.lock = &client->shared->locks[lock], .rank = lock, .wanted = wanted, .kept = kept};
    }
    td_claim_move(&client->claim, holds, count);
    client->claim.label.since++;
}

static bool pursue(struct client *client)
{
    enum td_outcome outcome = td_claim_pursue(&client->claim);
    if (outcome != TD_QUEUED)
        return outcome == TD_GRANTED;
    client->waits++;
    if (draw(client, 8) == 0 && td_claim_withdraw(&client->claim))
        return false;
    sem_wait(&client->woken);
    client->shared->surprises += td_claim_pursue(&client->claim) != TD_GRANTED;
    return true;
}

static void work(struct client *client)
{
    for (unsigned i = 0; i < client->claim.count; i++) {
        const struct td_hold *hold = &client->claim.holds[i];
        unsigned long *counter = &client->shared->counters[hold->rank], before = *counter;
        if (draw(client, 8) == 0)
            sched_yield();
        client->shared->surprises += *counter != before || (hold->kept && before != client->seen[hold->rank]);
        if (hold->wanted & TD_WRITING) {
            *counter = before + 1;
            client->added[hold->rank]++;
        }
        client->seen[hold->rank] = *counter;
    }
}

static void *run_client(void *context)
{
    struct client *client = context;
    for (int round = 0; round < ROUNDS; round++) {
        for (int i = 0; i < STATES_PER_ROUND && (move(client), pursue(client)); i++)
            work(client);
        td_claim_release(&client->claim);
    }
    client->shared->running--;
    return NULL;
}

static bool sight(void *context, const struct td_claim *claim)
{
    struct shared *shared = context;
    for (unsigned i = 0; i < claim->count; i++)
        shared->surprises += claim->holds[i].held & ~claim->holds[i].wanted || !claim->label.since;
    return true;
}

/* Returns how often it could write without a claim. */
static unsigned long meddle(struct shared *shared)
{
    unsigned long added = 0;
    for (size_t turn = 0; shared->running; turn++) {
        td_arbiter_choose(&shared->arbiter, td_negotiator_at(turn % 3));
        td_arbiter_survey(&shared->arbiter, sight, shared);
        bool is_seized = td_lock_try(&shared->locks[0]);
        sched_yield();
        if (is_seized) {
            shared->counters[0]++;
            added++;
            td_arbiter_give(&shared->arbiter, &shared->locks[0]);
        }
    }
    return added;
}

TEST(no_update_is_lost_and_every_thread_ends)
{
    struct shared shared = {.running = THREADS};
    struct client clients[THREADS];
    td_arbiter_init(&shared.arbiter);
    for (unsigned i = 0; i < THREADS; i++) {
        clients[i] = (struct client){
            .claim = {.arbiter = &shared.arbiter, .wake = wake, .note_cycle = note_cycle, .lane = i % 3},
            .shared = &shared,
            .random = i + 1,
        };
        sem_init(&clients[i].woken, 0, 0);
        assert_int_equal(pthread_create(&clients[i].thread, NULL, run_client, &clients[i]), 0);
    }
    unsigned long expected[LOCKS] = {meddle(&shared)};
    unsigned waits = 0, cycle_members = 0;
    for (struct client *client = clients; client < clients + THREADS; client++) {
        pthread_join(client->thread, NULL);
        for (unsigned lock = 0; lock < LOCKS; lock++)
            expected[lock] += client->added[lock];
        waits += client->waits;
        cycle_members += client->cycle_members;
    }
    assert_memory_equal(shared.counters, expected, sizeof expected);
    assert_int_equal(shared.surprises, 0);
    assert_true(waits > 0 && cycle_members > 0);
    for (unsigned i = 0; i < THREADS; i++)
        sem_destroy(&clients[i].woken);
    td_arbiter_destroy(&shared.arbiter);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_update_is_lost_and_every_thread_ends),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
