/* Gives the container's objects to an activity: each lives until the activity ends. A failure is a refusal. The
 * activity's thread only. */
#ifndef TD_API_HANDLES_H
#define TD_API_HANDLES_H

#include "api/view.h"
#include "call/command.h"

/* A view like `model`, whose packet, session, request and attempt it retains. */
td_message *td_view_open(td_activity *activity, const td_message *model);

/* Both take over the caller's reference. With NULL, the first returns NULL and the second refuses for lack of memory.
 */
td_session *td_hand_out_session(td_activity *activity, td_session *session);
td_attempt *td_hand_out_attempt(td_activity *activity, td_attempt *attempt);

bool td_activity_command(td_activity *activity, struct td_loop *owner, const struct td_command *command);

/* The received request that the message is; NULL if it is a response, or a request of the app's own. */
struct td_incoming *td_view_received(const td_message *message, const char *verb);

/* The version's own name of a module; NULL if it has none such. */
const char *td_activity_find_module(td_activity *activity, const char *name);

/* False if the session has been removed. */
bool td_session_check_use(td_activity *activity, td_session *session);

#endif
