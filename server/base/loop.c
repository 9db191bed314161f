/* Tasks, timers and random numbers of one worker. The mailbox is all that other threads touch. */
#include "base/loop_driver.h"
#include "base/wheel.h"

#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

enum { CACHE_LINE = 64 };

struct queue {
    struct td_task *first, *last;
};

struct mailbox {
    pthread_mutex_t lock;
    struct queue tasks;
    atomic_bool has_tasks; /* lets the owner look without the lock */
    void (*wake)(void *context);
    void *wake_context;
};

struct loop {
    struct td_loop public;
    struct queue ready;
    uint64_t batched; /* a bit per batch that has tasks */
    struct queue batches[TD_LOOP_LIMIT];
    struct td_key random_key;
    _Atomic uint64_t random_counter;
    struct td_wheel wheel;
    char apart[CACHE_LINE];
    struct mailbox mailbox;
};

static _Thread_local struct td_loop *current;

static struct loop *inside(struct td_loop *loop)
{
    return TD_OWNER(loop, struct loop, public);
}

static void move_all(struct queue *to, struct queue *from)
{
    if (!from->first)
        return;
    *(to->first ? &to->last->next : &to->first) = from->first;
    to->last = from->last;
    *from = (struct queue){0};
}

static void mail(struct mailbox *mailbox, struct queue *tasks)
{
    pthread_mutex_lock(&mailbox->lock);
    move_all(&mailbox->tasks, tasks);
    if (!atomic_exchange(&mailbox->has_tasks, true) && mailbox->wake)
        mailbox->wake(mailbox->wake_context);
    pthread_mutex_unlock(&mailbox->lock);
}

static void take_mail(struct loop *loop)
{
    if (!atomic_load(&loop->mailbox.has_tasks))
        return;
    pthread_mutex_lock(&loop->mailbox.lock);
    move_all(&loop->ready, &loop->mailbox.tasks);
    atomic_store(&loop->mailbox.has_tasks, false);
    pthread_mutex_unlock(&loop->mailbox.lock);
}

static void send_batches(struct loop *loop)
{
    for (; loop->batched; loop->batched &= loop->batched - 1) {
        int index = __builtin_ctzll(loop->batched);
        mail(&inside(loop->public.all->loop[index])->mailbox, &loop->batches[index]);
    }
}

struct td_loop *td_loop_current(void)
{
    return current;
}

void td_loop_post(struct td_loop *loop, struct td_task *task)
{
    task->next = NULL;
    struct queue one = {task, task};
    if (current == loop) {
        move_all(&inside(loop)->ready, &one);
    } else if (current && current->all == loop->all) {
        move_all(&inside(current)->batches[loop->index], &one);
        inside(current)->batched |= (uint64_t)1 << loop->index;
    } else {
        mail(&inside(loop)->mailbox, &one);
    }
}

void td_loop_post_for_next_turn(struct td_loop *loop, struct td_task *task)
{
    task->next = NULL;
    mail(&inside(loop)->mailbox, &(struct queue){task, task});
}

void td_loop_call(struct td_loop *loop, struct td_task *task)
{
    if (current == loop)
        task->run(task);
    else
        td_loop_post(loop, task);
}

static uint64_t derive(const struct td_key *key, uint64_t counter)
{
    return td_sign(key, &(td_slice){(const char *)&counter, sizeof counter}, 1);
}

uint64_t td_loop_random(struct td_loop *loop)
{
    return derive(&inside(loop)->random_key,
                  atomic_fetch_add_explicit(&inside(loop)->random_counter, 1, memory_order_relaxed));
}

void td_timer_start(struct td_loop *loop, struct td_timer *timer, uint64_t milliseconds,
                    void (*fire)(struct td_timer *))
{
    td_timer_stop(timer);
    timer->due = milliseconds < UINT64_MAX - loop->now ? loop->now + milliseconds : UINT64_MAX;
    timer->fire = fire;
    td_wheel_add(&inside(loop)->wheel, timer);
}

struct td_loops *td_loops_create(unsigned count, const struct td_key *seed, struct td_log *log)
{
    struct td_loops *loops = count >= 1 && count <= TD_LOOP_LIMIT ? calloc(1, sizeof *loops) : NULL;
    if (!loops)
        return NULL;
    loops->log = log;
    loops->hash_key = (struct td_key){{derive(seed, 0), derive(seed, 1)}};
    for (uint64_t counter = 2; loops->count < count; counter += 2) {
        struct loop *loop = calloc(1, sizeof *loop);
        if (!loop) {
            td_loops_free(loops);
            return NULL;
        }
        loop->public = (struct td_loop){.all = loops, .index = loops->count};
        loop->random_key = (struct td_key){{derive(seed, counter), derive(seed, counter + 1)}};
        td_wheel_init(&loop->wheel);
        pthread_mutex_init(&loop->mailbox.lock, NULL);
        loops->loop[loops->count++] = &loop->public;
    }
    return loops;
}

void td_loops_free(struct td_loops *loops)
{
    if (!loops)
        return;
    if (current && current->all == loops)
        current = NULL;
    for (unsigned i = 0; i < loops->count; i++) {
        pthread_mutex_destroy(&inside(loops->loop[i])->mailbox.lock);
        free(inside(loops->loop[i]));
    }
    free(loops);
}

void td_loop_on_wake(struct td_loop *loop, void (*wake)(void *context), void *context)
{
    struct mailbox *mailbox = &inside(loop)->mailbox;
    pthread_mutex_lock(&mailbox->lock);
    mailbox->wake = wake;
    mailbox->wake_context = context;
    pthread_mutex_unlock(&mailbox->lock);
}

struct td_loop *td_loop_enter(struct td_loop *loop)
{
    struct td_loop *former = current;
    if (former)
        send_batches(inside(former));
    current = loop;
    return former;
}

void td_loop_set_clock(struct td_loop *loop, uint64_t now, uint64_t wall)
{
    if (now > loop->now)
        atomic_store_explicit(&loop->now, now, memory_order_relaxed);
    atomic_store_explicit(&loop->wall, wall, memory_order_relaxed);
}

/* Returns what is left of the budget. */
static unsigned run_tasks(struct loop *loop, unsigned budget)
{
    for (; budget && loop->ready.first; budget--) {
        struct td_task *task = loop->ready.first;
        loop->ready.first = task->next;
        task->run(task);
    }
    return budget;
}

void td_loop_turn(struct td_loop *loop)
{
    assert(current == loop);
    struct loop *self = inside(loop);
    take_mail(self);
    unsigned budget = run_tasks(self, TD_TURN_TASK_LIMIT);
    td_wheel_run(&self->wheel, loop->now, TD_TURN_TIMER_LIMIT);
    run_tasks(self, budget);
    send_batches(self);
}

uint64_t td_loop_deadline(struct td_loop *loop)
{
    struct loop *self = inside(loop);
    if (self->ready.first || self->batched || atomic_load(&self->mailbox.has_tasks))
        return loop->now;
    uint64_t deadline = td_wheel_deadline(&self->wheel);
    return deadline > loop->now ? deadline : loop->now;
}

void td_loops_drain(struct td_loops *loops)
{
    struct td_loop *former = current;
    for (bool ran = true; ran;) {
        ran = false;
        for (unsigned i = 0; i < loops->count; i++) {
            td_loop_enter(loops->loop[i]);
            take_mail(inside(current));
            ran |= run_tasks(inside(current), TD_TURN_TASK_LIMIT) < TD_TURN_TASK_LIMIT;
        }
    }
    td_loop_enter(former);
}

size_t td_loop_count_timers(struct td_loop *loop)
{
    return td_wheel_count(&inside(loop)->wheel);
}
