/* Three activities that claim three locks for ever, through server/sync/claim.c. Each may ask for any set of them, the
 * first of them for reading if READERS is 1; go on once to another set while it keeps what the two have in common;
 * and withdraw. Every claim runs under FIRST or SECOND, whichever it likes, which covers any timing of swaps.
 *
 * A step is one call. The code makes that so with the latches of all the locks, or with the arbiter's mutex. */
#include "contest.pml"
#include "negotiators.pml"

hidden byte turn, each, ranks, chosen;

#define WATCHED_BY(a) (claims[a].is_waiting -> claims[a].wanted : 0)
#define WATCHED (WATCHED_BY(0) | WATCHED_BY(1) | WATCHED_BY(2))
#define IS_RUNNING(a) (claims[a].held && !claims[a].is_waiting)

inline end_wait(a)
{
    gatekeeper_finish(a);
    agenda = agenda & ~BIT(a);
    claims[a].is_waiting = false;
    claims[a].is_staked = false;
    claims[a].is_in_turn = false;
    claims[a].precedence = 0;
    claims[a].passes = 0;
    claims[a].negotiator = 0
}

inline settle()
{
    do
    :: agenda ->
        turn = NOBODY;
        EACH(each) {
            turn = ((agenda & BIT(each)) && (turn == NOBODY || IS_OLDER(each, turn)) -> each : turn)
        }
        agenda = agenda & ~BIT(turn);
        is_granted = false;
        if
        :: claims[turn].negotiator == ORDERED -> ordered_advance(turn)
        :: claims[turn].negotiator == GATEKEEPER -> gatekeeper_advance(turn)
        :: claims[turn].negotiator == SZUMO -> szumo_advance(turn)
        fi;
        if
        :: is_granted -> end_wait(turn)
        :: else
        fi
    :: else -> break
    od;

    /* Only the order of ages matters, so closing the gaps between them keeps the model finite. */
    ranks = (BIT(claims[0].precedence) | BIT(claims[1].precedence) | BIT(claims[2].precedence)) & ~1;
    EACH(each) {
        turn = ranks & (BIT(claims[each].precedence + 1) - 1);
        claims[each].precedence = (turn >> 1 & 1) + (turn >> 2 & 1) + (turn >> 3 & 1) + (turn >> 4 & 1)
    }
}

/* Keeps what it has of these, and gives back the rest. */
inline claim_move(a, locks, writing)
{
    lock = (claims[a].held & ~(locks)) | (claims[a].held_writing & ~(writing));
    claims[a].wanted = locks;
    claims[a].wanted_writing = writing;
    claims[a].held = claims[a].held & (locks);
    claims[a].held_writing = claims[a].held_writing & (writing);
    claims[a].keeps = claims[a].held != 0;
    agenda_stir(lock)
}

inline claim_pursue(a)
{
    is_blocked = (chosen == GATEKEEPER && GATEKEEPER_DETAINS(a)) || (WATCHED & UNMET(a));
    EACH(other) {
        is_blocked = is_blocked || HELD_AGAINST(a, other)
    }
    if
    :: !is_blocked -> hold_set(a, claims[a].wanted)
    :: else ->
        claims[a].negotiator = chosen;
        claims[a].precedence = ACTIVITIES + 1;
        claims[a].is_waiting = true;
        closes_cycle = false;
        if
        :: claims[a].keeps -> chain_join(a)
        :: else
        fi;
        if
        :: closes_cycle -> end_wait(a); claim_move(a, 0, 0)
        :: else -> agenda_add(a)
        fi
    fi
}

#define SHARE(a, b) ((claims[a].held_writing & claims[b].held) | (claims[a].held & claims[b].held_writing))

hidden byte exclusion, no_deadlock;

inline check()
{
    exclusion = !(SHARE(0, 1) | SHARE(0, 2) | SHARE(1, 2));
    no_deadlock = !WATCHED || IS_RUNNING(0) || IS_RUNNING(1) || IS_RUNNING(2);
    assert(exclusion);
    assert(no_deadlock)
}

/* One that has locks may ask only for a set that shares some, so each of its steps brings its release nearer. */
#define MAY_ASK(set) (!claims[_pid].is_waiting && !claims[_pid].keeps && (!claims[_pid].held || claims[_pid].held & set))
#define ASK(set) MAY_ASK(set) -> locks = set

active [ACTIVITIES] proctype activity()
{
    byte locks, negotiator;
    bit reads;
    do
    :: !IS_RUNNING(_pid) /* fairness obliges nobody to claim or to withdraw */
    :: atomic {
        if
        :: claims[_pid].wanted /* releases, or withdraws */
        :: if :: ASK(1) :: ASK(2) :: ASK(3) :: ASK(4) :: ASK(5) :: ASK(6) :: ASK(7) fi;
           if :: reads = false :: READERS && locks & 1 -> reads = true fi;
           if :: negotiator = FIRST :: FIRST != SECOND -> negotiator = SECOND fi
        fi;
        d_step {
            agenda = 0;
            chosen = negotiator;
            if
            :: claims[_pid].is_waiting -> claim_retreat(_pid); end_wait(_pid)
            :: else
            fi;
            claim_move(_pid, locks, locks & ~reads);
            do
            :: settle();
               if
               :: locks -> claim_pursue(_pid); locks = 0
               :: else -> break
               fi
            od;
            check();
            reads = false;
            negotiator = 0
        }
    }
    od
}

/* The activities are alike, so one stands for all. */
ltl no_starvation { always eventually !claims[0].is_waiting }
