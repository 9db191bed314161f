#include "support/claimant.h"

#include "support/check.h"

void field_init(struct field *field, const struct td_negotiator *negotiator)
{
    memset(field->locks, 0, sizeof field->locks);
    td_arbiter_init(&field->arbiter);
    td_arbiter_choose(&field->arbiter, negotiator);
}

void field_end(struct field *field)
{
    for (unsigned i = 0; i < FIELD_LOCKS; i++) {
        assert_true(td_lock_try(&field->locks[i]));
        assert_null(field->locks[i].waiters);
        assert_int_equal(field->locks[i].passer_count + field->locks[i].writer_count, 0);
    }
    for (unsigned i = 0; i < TD_ROSTER_COUNT; i++)
        assert_true(td_list_is_empty(&field->arbiter.rosters[i].claims));
    assert_false(field->arbiter.has_line);
    td_arbiter_destroy(&field->arbiter);
}

static void wake(struct td_claim *claim)
{
    struct claimant *claimant = TD_OWNER(claim, struct claimant, claim);
    assert_int_equal(claimant->state, WAITING);
    claimant->state = WOKEN;
}

static void note_cycle(struct td_claim *claim, const struct td_hold *wanted)
{
    struct claimant *claimant = TD_OWNER(claim, struct claimant, claim);
    assert_true(claimant->cycle_length < CYCLE_LIMIT);
    claimant->cycle[claimant->cycle_length].waiter = TD_OWNER(wanted->claim, struct claimant, claim);
    claimant->cycle[claimant->cycle_length++].lock = (unsigned)wanted->rank;
}

void claimant_init(struct claimant *claimant, struct field *field, const struct td_modes *modes)
{
    *claimant = (struct claimant){
        .claim = {.arbiter = &field->arbiter, .modes = modes, .wake = wake, .note_cycle = note_cycle},
        .field = field,
    };
}

enum td_outcome claimant_ask(struct claimant *claimant, const struct wish *wishes, bool keeps_age)
{
    struct td_hold *holds = claimant->holds[claimant->claim.holds == claimant->holds[0]];
    unsigned count = 0;
    /* Against their rank, so that they have to be sorted. */
    for (unsigned i = FIELD_LOCKS; i--;)
        if (wishes[i].wanted)
            holds[count++] = (struct td_hold){
                .lock = &claimant->field->locks[i], .rank = i, .wanted = wishes[i].wanted, .kept = wishes[i].kept};
    memcpy(claimant->wishes, wishes, sizeof claimant->wishes);
    claimant->cycle_length = 0;
    (keeps_age ? td_claim_amend : td_claim_move)(&claimant->claim, holds, count);
    enum td_outcome outcome = td_claim_pursue(&claimant->claim);
    claimant->state = REFUSED;
    if (outcome == TD_GRANTED || outcome == TD_QUEUED)
        claimant->state = outcome == TD_GRANTED ? HOLDING : WAITING;
    return outcome;
}

static struct wish read_wish(char letter)
{
    switch (letter) {
    case '-':
        return (struct wish){0};
    case 'r':
    case 'R':
        return (struct wish){TD_READING, letter == 'R' ? TD_READING : 0};
    case 'w':
    case 'W':
        return (struct wish){TD_WRITING, letter == 'W' ? TD_WRITING : 0};
    case 'U':
        return (struct wish){TD_READING | TD_WRITING, TD_READING};
    default:
        return (struct wish){(td_mode_set)(1U << (letter - '0')), 0};
    }
}

static enum td_outcome ask_by_letters(struct claimant *claimant, const char *letters, bool keeps_age)
{
    struct wish wishes[FIELD_LOCKS] = {0};
    for (size_t i = 0; letters[i]; i++)
        wishes[i] = read_wish(letters[i]);
    return claimant_ask(claimant, wishes, keeps_age);
}

enum td_outcome claimant_claim(struct claimant *claimant, const char *letters)
{
    return ask_by_letters(claimant, letters, false);
}

enum td_outcome claimant_amend(struct claimant *claimant, const char *letters)
{
    return ask_by_letters(claimant, letters, true);
}

void claimant_resume(struct claimant *claimant)
{
    assert_int_equal(claimant->state, WOKEN);
    assert_int_equal(td_claim_pursue(&claimant->claim), TD_GRANTED);
    claimant->state = HOLDING;
}

bool claimant_withdraw(struct claimant *claimant)
{
    bool is_withdrawn = td_claim_withdraw(&claimant->claim);
    assert_int_equal(is_withdrawn, claimant->state == WAITING);
    if (is_withdrawn)
        claimant->state = REFUSED;
    return is_withdrawn;
}

void claimant_release(struct claimant *claimant)
{
    assert_int_not_equal(claimant->state, WAITING);
    claimant->state = IDLE;
    td_claim_release(&claimant->claim);
}
