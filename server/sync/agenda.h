/* Which waiting claims look at their locks again after a change. For server/sync/, under the arbiter's mutex.
 *
 * A change to a lock gives a baton to its first waiter, who passes it on after its turn unless nobody behind it could
 * move. Turns go by priority across all locks, so an older claim always has the first chance. */
#ifndef TD_SYNC_AGENDA_H
#define TD_SYNC_AGENDA_H

#include "sync/arbiter.h"

void td_agenda_add(struct td_claim *claim);

/* A holder or waiter with these modes has left a watched lock. */
void td_agenda_stir(struct td_lock *lock, td_mode_set modes);

/* Takes a hold out of its queue without dropping the baton. */
void td_agenda_dequeue(struct td_hold *hold);

/* A wait, from its beginning to its end with or without the grant. The first is false if a lock is crowded. */
bool td_agenda_begin_wait(struct td_claim *claim);
void td_agenda_end_wait(struct td_claim *claim);

/* Advances claims until none can move. */
void td_agenda_settle(struct td_arbiter *arbiter);

/* Settles, unlocks the mutex, and only then wakes those that were granted. */
void td_agenda_unlock(struct td_arbiter *arbiter);

#endif
