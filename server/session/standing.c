#include "session/standing.h"

#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/object.h"
#include "session/sharing.h"

#include <stdlib.h>

static void note_cycle(struct td_claim *claim, const struct td_hold *wanted)
{
    struct td_buffer *text = &TD_OWNER(claim, td_activity, claim)->standing->cycle;
    const struct td_claim_label *label = &wanted->claim->label;
    td_buffer_add(text, wanted->claim == claim ? TD_S("this activity") : TD_S(", which is kept by an activity that"));
    if (label->state)
        td_buffer_printf(text, "%s in the state \"%s\"%s", wanted->claim == claim ? "" : " is", label->state,
                         wanted->claim == claim ? "" : " and");
    td_buffer_add(text, TD_S(" waits for "));
    td_resource_mention(wanted->subject, text);
}

/* The message is the starter's, and may be gone by the time that a guard asks about it. */
static bool copy_message_values(td_activity *activity, const struct td_rule_subject *subject)
{
    const struct td_contract *contract = activity->standing->contract;
    td_slice *values = td_activity_allocate(activity, contract->tested_count * sizeof *values);
    bool are_copied = values != NULL;
    struct td_buffer space = {0};
    for (unsigned i = 0; subject && are_copied && i < contract->tested_count; i++) {
        const struct td_variable *variable = contract->tested[i].variable;
        td_slice value = variable ? contract->judge->value(variable, subject, &space) : (td_slice){0};
        if (value.data)
            values[i] = (td_slice){td_arena_copy(&activity->arena, value), value.length};
        are_copied = !space.failed && (!value.data || values[i].data);
    }
    td_buffer_free(&space);
    activity->standing->message_values = values;
    return are_copied;
}

bool td_standing_begin(td_activity *activity, const struct td_rule_subject *subject)
{
    const struct td_contract *contract = activity->program->contract;
    struct td_standing *standing =
        td_activity_allocate(activity, sizeof *standing + contract->name_count * sizeof(struct td_resource *));
    if (!standing)
        return false;
    standing->contract = contract;
    standing->state = td_contract_initial_state(contract, subject);
    standing->must_resolve = true;
    activity->standing = standing;
    activity->claim.modes = &contract->modes;
    activity->claim.note_cycle = note_cycle;
    return !contract->tests_messages || copy_message_values(activity, subject);
}

static td_mode_set within(td_mode_set modes, td_mode_set held)
{
    /* Writing includes every mode, and every mode includes reading. */
    return held & TD_WRITING ? modes : modes & (held ? held | TD_READING : 0);
}

static void add_whole(struct td_hold *holds, unsigned *count, td_app_session *app_session, bool is_kept)
{
    struct td_hold *hold = holds;
    while (hold < holds + *count && hold->lock != &app_session->lock)
        hold++;
    if (hold == holds + *count)
        holds[(*count)++] = (struct td_hold){
            .lock = &app_session->lock, .rank = app_session->node.hash, .subject = app_session, .wanted = TD_READING};
    hold->kept |= is_kept ? TD_READING : 0;
}

/* Fills the array that the claim is not using. The list's `held` is what the claim keeps. NULL without memory. */
static struct td_hold *make_holds(td_activity *activity, const struct td_wants *wants, unsigned *count)
{
    struct td_hold_array *array =
        &activity->standing->holds[activity->claim.holds == activity->standing->holds[0].items];
    if (array->capacity <= wants->count * 2) {
        unsigned capacity = wants->count * 2 + 1;
        struct td_hold *items = realloc(array->items, capacity * sizeof *items);
        if (!items)
            return NULL;
        *array = (struct td_hold_array){items, capacity};
    }
    *count = 0;
    for (unsigned i = 0; i < wants->count; i++) {
        const struct td_want *want = &wants->items[i];
        struct td_hold *hold = &array->items[(*count)++];
        *hold = (struct td_hold){.subject = want->resource, .wanted = want->wanted | want->held, .kept = want->held};
        if (want->resource->type == TD_VALUE_OBJECT) {
            hold->lock = &((td_object *)want->resource)->lock;
            hold->rank = ((td_object *)want->resource)->entry->node.hash;
            continue;
        }
        struct td_own_lock *own = td_resource_own_lock(want->resource, activity->program->scope);
        if (!own)
            return NULL;
        hold->lock = &own->lock;
        hold->rank = own->rank;
        add_whole(array->items, count, want->resource->app_session, want->held);
    }
    return array->items;
}

/* Comes before the claim lets go of anything. What it has written must be final before others can see it. */
static void tidy_up(td_activity *activity, const struct td_wants *next)
{
    const struct td_wants *wants = &activity->standing->wants;
    for (unsigned i = 0; i < wants->count; i++) {
        const struct td_want *want = &wants->items[i], *heir = td_wants_find(next, want->resource);
        if (!(want->held & TD_WRITING) || (heir && heir->held & TD_WRITING))
            continue;
        td_journal_commit(activity);
        if (want->resource->type == TD_VALUE_OBJECT)
            td_object_settle((td_object *)want->resource);
    }
}

/* Makes the fresh list the activity's, once the claim has moved. */
static void take_fresh(td_activity *activity)
{
    struct td_standing *standing = activity->standing;
    struct td_wants former = standing->wants;
    /* A chore that came up during the hold falls to the next holder, or else to the review. */
    for (unsigned i = 0; i < former.count; i++) {
        td_app_session *app_session = former.items[i].resource->app_session;
        if (app_session && app_session->has_chores)
            td_app_session_ask_review(app_session);
    }
    td_wants_clear(&former, activity);
    standing->wants = standing->fresh;
    standing->fresh = former;
}

static bool give_up(td_activity *activity)
{
    td_wants_clear(&activity->standing->fresh, activity);
    td_activity_fail(activity, NULL, 0, activity->error);
    return false;
}

enum keeping {
    KEEP_OUTER,  /* a transition: what the states that it stays in need */
    KEEP_NEEDED, /* a renewal */
    KEEP_SAME,   /* a path has led elsewhere: what was kept before */
    KEEP_FOR_NOW /* the same, and until it has to wait also whatever else is still wanted */
};

static void decide_keeping(struct td_want *want, const struct td_want *former, enum keeping keeping)
{
    if (keeping == KEEP_OUTER)
        want->kept = within(want->outer, former->held);
    else
        want->kept = within(want->wanted, keeping == KEEP_NEEDED ? former->held : former->kept);
    want->held = keeping == KEEP_FOR_NOW ? within(want->wanted, former->held) : want->kept;
}

/* Resolves the needs with what is held now, and moves the claim to the result. False once the activity has failed. */
static bool turn(td_activity *activity, enum keeping keeping)
{
    struct td_standing *standing = activity->standing;
    struct td_wants *fresh = &standing->fresh;
    if (!td_wants_resolve(fresh, activity))
        return give_up(activity);
    for (unsigned i = 0; i < fresh->count; i++) {
        const struct td_want *former = td_wants_find(&standing->wants, fresh->items[i].resource);
        if (former)
            decide_keeping(&fresh->items[i], former, keeping);
    }
    unsigned count;
    struct td_hold *holds = make_holds(activity, fresh, &count);
    if (!holds)
        return td_activity_refuse_memory(activity) || give_up(activity);
    tidy_up(activity, fresh);
    td_sharing_give(activity, fresh);
    (keeping >= KEEP_SAME ? td_claim_amend : td_claim_move)(&activity->claim, holds, count);
    activity->claim.label.state = standing->state ? standing->state->name : NULL;
    standing->must_resolve = standing->must_renew = false;
    take_fresh(activity);
    return true;
}

void td_standing_move(td_activity *activity)
{
    struct td_standing *standing = activity->standing;
    if (standing->goal) {
        td_journal_commit(activity);
        standing->kept_depth = td_state_kept_depth(standing->state, standing->goal);
        standing->state = standing->goal;
    }
    standing->may_keep = !standing->goal || standing->kept_depth;
    if (turn(activity, standing->goal ? KEEP_OUTER : KEEP_NEEDED))
        activity->claim.label.since = activity->job.loop->now;
}

static bool holds_for_chores(void *wants, const struct td_resource *resource, enum td_mode mode)
{
    const struct td_want *want = td_wants_find(wants, resource);
    return want && within(1 << mode, want->held);
}

static void take_possession(td_activity *activity)
{
    struct td_wants *wants = &activity->standing->wants;
    for (unsigned i = 0; i < wants->count; i++) {
        struct td_want *want = &wants->items[i];
        if (!want->held && want->resource->type == TD_VALUE_OBJECT)
            td_object_revive((td_object *)want->resource);
        want->held = want->wanted;
    }
    for (unsigned i = 0; i < wants->count; i++) {
        td_app_session *app_session = wants->items[i].resource->app_session;
        if (app_session && app_session->has_chores)
            td_app_session_share_chores(wants->items[i].resource, holds_for_chores, wants);
    }
}

static bool lacks_nothing(const struct td_wants *wants)
{
    for (unsigned i = 0; i < wants->count; i++)
        if (wants->items[i].wanted & ~wants->items[i].held)
            return false;
    return true;
}

static enum td_outcome fail_of_cycle(td_activity *activity)
{
    td_activity_refuse(activity, "a wait cycle: %s, which this one keeps", td_buffer_text(&activity->standing->cycle));
    td_activity_fail(activity, NULL, 0, activity->error);
    return TD_CYCLE;
}

enum td_outcome td_standing_pursue(td_activity *activity)
{
    struct td_standing *standing = activity->standing;
    if (standing->must_resolve) {
        if (!turn(activity, KEEP_OUTER))
            return TD_GRANTED;
        activity->claim.label.since = activity->job.loop->now;
    }
    for (;;) {
        enum td_outcome outcome = td_sharing_is_asking(activity) ? TD_GRANTED : td_claim_pursue(&activity->claim);
        if (outcome != TD_GRANTED)
            return outcome == TD_CYCLE ? fail_of_cycle(activity) : outcome;
        /* What a path turns out to lead to is taken at once if it is free: by the time that the whole were granted
         * anew, a path that changes often would have changed again. To wait, though, is to wait for all in one step. */
        do {
            if (!td_sharing_take(activity))
                return TD_QUEUED;
            if (activity->has_failed)
                return TD_GRANTED;
            take_possession(activity);
            if (!standing->wants.is_provisional || !turn(activity, KEEP_FOR_NOW))
                return TD_GRANTED;
            standing->wants.is_provisional = !lacks_nothing(&standing->wants);
        } while (td_claim_try(&activity->claim));
        if (!turn(activity, KEEP_SAME))
            return TD_GRANTED;
    }
}

void td_standing_release(td_activity *activity)
{
    struct td_standing *standing = activity->standing;
    tidy_up(activity, &standing->fresh);
    td_sharing_give(activity, NULL);
    td_claim_move(&activity->claim, &activity->own_hold, 0);
    take_fresh(activity);
    standing->must_resolve = true;
    standing->may_keep = false;
}

void td_standing_end(td_activity *activity)
{
    struct td_standing *standing = activity->standing;
    free(standing->wants.items);
    free(standing->fresh.items);
    free(standing->holds[0].items);
    free(standing->holds[1].items);
    td_buffer_free(&standing->cycle);
    *standing = (struct td_standing){.contract = standing->contract};
}
