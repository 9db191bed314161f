/* Keeps a durable app's established calls and subscriptions in the store, and holds back what must not reach the wire
 * before the store has them. Changes are noted as they happen, and written together once the worker has done what they
 * set off. Behind a message that is held, later 2xx responses and requests of its Call-ID wait too. The owning worker
 * only. */
#ifndef TD_CALL_KEEPING_H
#define TD_CALL_KEEPING_H

#include "session/keeper.h"
#include "session/visit.h"
#include "transaction/client.h"

enum { TD_KEPT_VISIT_LIMIT = 256 }; /* with one Call-ID, since they share a record */

struct td_container;
struct td_incoming;
struct td_outgoing;

/* It lives inside its container. */
struct td_keeping {
    struct td_keeper *keeper; /* NULL if the store keeps nothing */
    struct td_visit *changed; /* chained by `next_changed`, each with a reference */
    uint64_t ticket;          /* of what it wrote last */
    struct td_map queues;     /* of held messages, by the hash of their Call-ID */
    struct td_link fresh;     /* those of them that have a message with no ticket yet */
    struct td_task task;
    bool is_posted, has_yielded;
};

void td_keeping_init(struct td_keeping *keeping, struct td_keeper *keeper);

/* Ends what is held, once the container is closed. */
void td_keeping_close(struct td_keeping *keeping);

/* Something that the session's record has may have changed. */
void td_call_note_change(td_session *session);

/* Between these two the session's call has ended, but `call_ended` listeners have not. It stays in the store, so that
 * they run again after a crash. The second is owed if the first returns true. */
bool td_call_begin_ending(td_session *session);
void td_call_finish_ending(td_session *session);

/* False if an initial request would make a dialog that cannot be kept. */
bool td_keeping_admits(const struct td_incoming *incoming);

/* Each is true if it has taken over a message that is about to leave: a 2xx, with the server transaction that it ends;
 * a further 2xx to an INVITE; and a request inside a dialog. */
bool td_keeping_holds_answer(const struct td_incoming *incoming, struct td_server *server, struct td_packet *answer,
                             struct td_visit *leaf);
bool td_keeping_holds_late_answer(struct td_container *container, struct td_packet *answer, struct td_visit *leaf);
bool td_keeping_holds_request(struct td_outgoing *outgoing, const struct td_client_options *options);

#endif
