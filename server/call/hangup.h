/* Ending a dialog properly, from any state and in any role. The owning worker only. */
#ifndef TD_CALL_HANGUP_H
#define TD_CALL_HANGUP_H

#include "call/core.h"
#include "call/letter.h"

/* Ends the session's call, or what is to become one, and a linked leg's with it. `farewell` has header lines and a body
 * for the BYE, and may be NULL. */
void td_hang_up(td_session *session, const struct td_letter *farewell);

/* The same, and ends its subscriptions. */
void td_end_dialog(td_session *session);

/* The same for a user agent's dialog that came of an answer that nobody wants. No other leg or listener hears of it. */
void td_end_unwanted(td_session *session);

/* Tells the other leg, if there is one, that this one's call has ended. */
void td_hang_up_peer(td_session *session, const struct td_letter *farewell);

/* For a proxy: sends a request in a party's name. */
void td_speak_for(td_session *session, enum td_side sender, const struct td_letter *letter);

/* For a proxy: acknowledges a 2xx that the caller will never see, and hangs its callee up. */
void td_hang_up_unwanted(td_session *session, const struct td_packet *answer);

/* The same, or with `says_bye` false only the ACK, for a 2xx from the wire to an INVITE of ours that has no session. */
void td_hang_up_stray(struct td_container *container, const struct td_packet *answer, bool says_bye);

/* Ends the session without a word to anyone: to neither party, no other leg and no listener of the call. */
void td_forget_dialog(td_session *session);

#endif
