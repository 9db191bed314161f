/* server/sync/{ordered,gatekeeper,szumo}.c. Each `advance` sets `is_granted` once the claim has all its locks. */

#define ORDERED 1
#define GATEKEEPER 2
#define SZUMO 3

hidden byte rank;

inline ordered_advance(a)
{
    if
    :: claims[a].keeps || IS_OVERDUE(a) ->
        claim_stake(a);
        claim_take_all(a)
    :: else ->
        is_blocked = false;
        for (rank : 0 .. LOCKS - 1) {
            if
            :: !is_blocked && (claims[a].wanted & BIT(rank)) -> hold_collect(a, BIT(rank))
            :: else
            fi
        }
        if
        :: !is_blocked -> claim_confirm(a)
        :: else
        fi
    fi
}

#define LINE_LENGTH ((claims[0].place > 0) + (claims[1].place > 0) + (claims[2].place > 0))

#ifdef BROKEN_KEEPER_STOPS_AT_GATE
#define SKIPS_GATE(a) false
#else
#define SKIPS_GATE(a) claims[a].keeps
#endif

#define GATEKEEPER_DETAINS(a) (!SKIPS_GATE(a) && LINE_LENGTH > 0)

inline gatekeeper_advance(a)
{
    if
    :: !SKIPS_GATE(a) && !claims[a].place -> claims[a].place = LINE_LENGTH + 1
    :: else
    fi;
    if
    :: SKIPS_GATE(a) || claims[a].place == 1 -> ordered_advance(a)
    :: else
    fi
}

inline gatekeeper_finish(a)
{
    EACH(other) {
        if
        :: claims[a].place && claims[other].place > claims[a].place ->
            claims[other].place--;
            agenda = agenda | (claims[other].place == 1 -> BIT(other) : 0)
        :: else
        fi
    }
    claims[a].place = 0
}

inline szumo_advance(a)
{
#ifndef BROKEN_PASSES_WITHOUT_LIMIT
    if
    :: IS_OVERDUE(a) -> claim_stake(a)
    :: else
    fi;
#endif
    claim_take_all(a)
}
