/* Brings stored calls and subscriptions back. They may refer to each other across workers, so it takes three steps, and
 * each must be over on all workers before the next begins: build, link and resume. Meanwhile, requests for dialogs that
 * are not resumed yet wait. The worker that owns the Call-ID only, unless a comment says otherwise. */
#ifndef TD_CALL_REVIVAL_H
#define TD_CALL_REVIVAL_H

#include "base/arena.h"
#include "call/container.h"
#include "session/value_record.h"

enum { TD_CSEQ_GAP = 1000 }; /* past the requests that may have been sent since the record was written */

struct td_stored_visit {
    struct td_stored_visit *next;
    td_slice app; /* empty for the container's own proxy */
    unsigned generation, revision;
    td_slice body;
    struct td_program *program; /* for the caller to fill in */

    struct td_visit *visit; /* once it is built, with a reference */
    uint32_t parent;
};

struct td_revived_session {
    struct td_named_session named; /* pinned */
    struct td_revived_session *next;
    uint32_t leaf;
    td_slice peer;
    bool owes_ending, is_orphan;
};

/* It borrows from its record. */
struct td_stored_call {
    td_slice call_id;
    struct td_stored_visit *visits;
    struct td_revived_session *sessions;
    bool is_damaged;
};

/* Takes any bytes. False if they are damaged, or without memory. Any thread. */
bool td_stored_call_parse(struct td_stored_call *call, td_slice call_id, td_slice record, struct td_arena *arena);

struct td_revival {
    struct td_container *container;
    struct td_arena *arena;
    const char *(*find_module)(const struct td_program *program, td_slice name); /* NULL if there is none */

    /* Is given each visit's application session as td_app_session_revive has returned it. */
    void (*take_app_session)(void *context, td_app_session *app_session);
    void *context;
};

/* Takes any bytes too. Whatever it has built of a call that `is_damaged` is forgotten when that is resumed, and the
 * record stays as it is. */
void td_stored_call_build(struct td_stored_call *call, const struct td_revival *revival);

/* The naming's map has the `named` of every call. */
void td_stored_call_link(struct td_stored_call *call, const struct td_naming *naming);

/* Starts its timers and ends what has lost its other leg. With `forgets` it is dropped without a word instead. */
void td_stored_call_resume(struct td_stored_call *call, bool forgets);

#endif
