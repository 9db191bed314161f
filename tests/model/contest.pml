/* The moves of server/sync/{contest,chain,agenda}.c, under the same names. All of it runs under the arbiter's mutex.
 *
 * A claim's holds are sets of locks, one bit a lock in order of rank. A lock's queue is those claims that have its bit
 * in `queued`, by priority. A stir puts the whole queue on the agenda, where the code passes a baton along it; the
 * seeded schedules check that the baton reaches everyone who can move. */

#define ACTIVITIES 3
#define LOCKS 3
#define NOBODY ACTIVITIES
#define PASS_LIMIT 1

typedef Claim {
    unsigned wanted : 3;
    unsigned wanted_writing : 3;
    unsigned held : 3;
    unsigned held_writing : 3;
    unsigned queued : 3;
    unsigned precedence : 3; /* its `priority`, which is a keyword here; 0 unless it waits */
    unsigned passes : 2;
    unsigned place : 2; /* in the line at the gate, from 1 */
    unsigned negotiator : 2;
    bit keeps, is_waiting, is_staked, is_in_turn
}

Claim claims[ACTIVITIES];

/* Scratch, which is no part of the state. */
hidden byte agenda, chained, frontier, is_granted, is_blocked, closes_cycle;
hidden byte other, stirred, victim, waiter, keeper, lock;

#define EACH(i) for (i : 0 .. ACTIVITIES - 1)
#define BIT(i) (1 << (i))

/* The locks on which what `a` wants cannot go with what `b` has, or wants. */
#define CLASH(a, locks, writing) ((claims[a].wanted_writing & (locks)) | (claims[a].wanted & (writing)))
#define HELD_AGAINST(a, b) (a != b -> CLASH(a, claims[b].held, claims[b].held_writing) : 0)
#define QUEUED_AGAINST(a, b) (a != b -> CLASH(a, claims[b].wanted, claims[b].wanted_writing) & claims[b].queued : 0)

#define UNMET(a) ((claims[a].wanted & ~claims[a].held) | (claims[a].wanted_writing & ~claims[a].held_writing))
#define IS_COLLECTOR(a) (claims[a].is_waiting && !claims[a].keeps)
#define IS_OLDER(a, b) (claims[a].precedence < claims[b].precedence)
#define IS_OVERDUE(a) (claims[a].passes >= PASS_LIMIT)
#define GOES_FIRST(a, b) (IS_OLDER(a, b) && (claims[a].is_staked || (claims[a].is_in_turn && claims[b].is_in_turn)))

inline agenda_add(a)
{
    agenda = agenda | BIT(a)
}

inline agenda_stir(locks)
{
    EACH(stirred) {
        agenda = agenda | (claims[stirred].queued & (locks) -> BIT(stirred) : 0)
    }
}

inline hold_set(a, locks)
{
    claims[a].held = claims[a].held | (locks);
    claims[a].held_writing = claims[a].held_writing | (claims[a].wanted_writing & (locks));
    claims[a].queued = claims[a].queued & ~(locks)
}

inline claim_retreat(a)
{
    lock = claims[a].queued | (claims[a].keeps -> 0 : claims[a].held);
    claims[a].queued = 0;
    claims[a].is_in_turn = false;
    if
    :: !claims[a].keeps -> claims[a].held = 0; claims[a].held_writing = 0
    :: else
    fi;
    agenda_stir(lock)
}

inline overtake(a)
{
    if
    :: !IS_OVERDUE(a) -> claims[a].passes++; agenda = agenda | (IS_OVERDUE(a) -> BIT(a) : 0)
    :: else
    fi
}

inline overtake_older(a, locks)
{
    EACH(other) {
        if
        :: IS_OLDER(other, a) && (QUEUED_AGAINST(a, other) & (locks)) &&
           !(claims[a].is_in_turn && claims[other].is_in_turn) -> overtake(other)
        :: else
        fi
    }
}

/* Sets `is_blocked` unless it has the lock. */
inline hold_collect(a, one)
{
    if
    :: !(claims[a].held & one) ->
        claims[a].queued = one;
        claims[a].is_in_turn = true;
        EACH(other) {
            is_blocked = is_blocked || (HELD_AGAINST(a, other) & one) ||
                         (GOES_FIRST(other, a) && (QUEUED_AGAINST(a, other) & one))
        }
        if
        :: !is_blocked -> hold_set(a, one)
        :: else
        fi
    :: else
    fi
}

inline claim_confirm(a)
{
    overtake_older(a, claims[a].wanted);
    is_granted = true
}

#ifdef BROKEN_KEEPER_WAITS_FOR_COLLECTOR
#define CAN_BE_ROBBED(a) false
#elif defined(BROKEN_KEPT_LOCK_IS_TAKEN)
#define CAN_BE_ROBBED(a) claims[a].is_waiting
#else
#define CAN_BE_ROBBED(a) IS_COLLECTOR(a)
#endif

inline claim_take_all(a)
{
    claims[a].queued = UNMET(a);
    is_blocked = false;
    EACH(other) {
        is_blocked = is_blocked || (!CAN_BE_ROBBED(other) && (HELD_AGAINST(a, other) & claims[a].queued)) ||
                     (GOES_FIRST(other, a) && (QUEUED_AGAINST(a, other) & claims[a].queued))
    }
    if
    :: !is_blocked ->
        EACH(victim) {
            if
            :: HELD_AGAINST(a, victim) -> claim_retreat(victim); overtake(victim); agenda_add(victim)
            :: else
            fi
        }
        overtake_older(a, claims[a].queued);
        hold_set(a, claims[a].wanted);
        is_granted = true
    :: else
    fi
}

/* Sets `chained` to the waiting claims down the chains of `a`, and `closes_cycle` if one of them waits for `a`. */
inline chain_search(a)
{
    chained = 0;
    closes_cycle = false;
    frontier = BIT(a);
    do
    :: frontier ->
        waiter = (frontier & 1 -> 0 : (frontier & 2 -> 1 : 2));
        frontier = frontier & ~BIT(waiter);
        EACH(keeper) {
            if
            :: claims[keeper].is_waiting && claims[keeper].keeps && (HELD_AGAINST(waiter, keeper) & UNMET(waiter)) ->
                closes_cycle = closes_cycle || keeper == a;
                frontier = frontier | (BIT(keeper) & ~chained & ~BIT(a));
                chained = chained | (BIT(keeper) & ~BIT(a))
            :: else
            fi
        }
    :: else -> break
    od
}

inline lend_to_reached(a)
{
    EACH(keeper) {
        if
        :: (chained & BIT(keeper)) && IS_OLDER(a, keeper) ->
            claims[keeper].precedence = claims[a].precedence;
            agenda_add(keeper)
        :: else
        fi
    }
}

inline chain_join(a)
{
    chain_search(a);
    if
    :: !closes_cycle ->
#ifndef BROKEN_KEEPER_INHERITS_NOTHING
        EACH(other) {
            if
            :: IS_OLDER(other, a) && (HELD_AGAINST(other, a) & claims[other].queued) ->
                claims[a].precedence = claims[other].precedence
            :: else
            fi
        }
#endif
        lend_to_reached(a)
    :: else
    fi
}

inline claim_stake(a)
{
    if
    :: !claims[a].is_staked ->
        claim_retreat(a);
        claims[a].queued = UNMET(a);
        claims[a].is_staked = true;
        chain_search(a);
        lend_to_reached(a)
    :: else
    fi
}
