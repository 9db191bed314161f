/* Where new work waits while its worker is busy, so that what is under way goes first and the sockets are read
 * promptly. Each turn gives it a slice of time. Only the worker's own thread may call. */
#ifndef TD_EXEC_LOBBY_H
#define TD_EXEC_LOBBY_H

#include "base/loop.h"
#include "exec/overload.h"

enum {
    TD_LOBBY_LIMIT = 32768,
    TD_LOBBY_BYTE_LIMIT = 64 << 20,
    TD_LOBBY_WALK_IN_LIMIT = 4, /* who need not wait in one turn */
    TD_LOBBY_SLICE = 5,         /* milliseconds of a turn that go to new work */
    TD_LOBBY_GAP_LIMIT = 250,   /* the most that one standstill adds to a wait: a paused process is not overloaded */
};

/* It lives inside the work. */
struct td_newcomer {
    struct td_link link;
    uint64_t since;
    size_t size; /* bytes that it keeps in memory */

    /* It has left the lobby: to begin, or to be refused since it has waited too long. */
    void (*call)(struct td_newcomer *newcomer, bool is_admitted);
};

struct td_lobby {
    struct td_loop *loop;
    struct td_overload overload;
    struct td_link waiting;
    size_t count, bytes;
    uint64_t refusals;
    uint64_t time, last_reading; /* its own clock, which skips standstills */
    uint64_t slice_end;
    uint64_t turn; /* the loop's time, for which `walk_ins` counts */
    unsigned walk_ins;
    struct td_task serve;
    bool is_due;
};

enum td_admission { TD_ENTER, TD_WAIT, TD_TURN_AWAY };

/* `delay` is for td_overload_after. The lobby must outlive the loop's tasks. */
void td_lobby_init(struct td_lobby *lobby, struct td_loop *loop, uint32_t delay);

/* What is to become of new work. With TD_WAIT the caller adds it at once; TD_TURN_AWAY counts as a refusal. */
enum td_admission td_lobby_ask(struct td_lobby *lobby);

void td_lobby_add(struct td_lobby *lobby, struct td_newcomer *newcomer);
void td_lobby_remove(struct td_lobby *lobby, struct td_newcomer *newcomer);

/* Refuses all who wait. */
void td_lobby_clear(struct td_lobby *lobby);

#endif
