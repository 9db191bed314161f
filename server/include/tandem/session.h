/* SIP sessions. On failure these return false or NULL, and td_activity_error says why. */
#ifndef TANDEM_SESSION_H
#define TANDEM_SESSION_H

#include "tandem/call.h"

typedef enum td_session_state { TD_INITIAL, TD_EARLY, TD_CONFIRMED, TD_TERMINATED } td_session_state;

typedef enum td_role { TD_NO_ROLE, TD_PROXY, TD_UAS, TD_UAC } td_role;

TD_API td_session *td_message_session(td_message *message);

TD_API td_slice td_session_id(td_activity *activity, const td_session *session);
TD_API td_slice td_session_call_id(const td_session *session);
TD_API td_session_state td_session_get_state(const td_session *session);
TD_API td_role td_session_role(const td_session *session);

/* From and To of the request that began the session. */
TD_API td_slice td_session_from(const td_session *session);
TD_API td_slice td_session_to(const td_session *session);

TD_API td_app_session *td_session_app_session(td_activity *activity, td_session *session);

/* The received initial request while it waits for a final response; else NULL, with no error. */
TD_API td_message *td_session_request(td_activity *activity, td_session *session);

/* Every session that the same initial request has made, this one too. Returns NULL on failure only. */
TD_API td_session **td_session_forks(td_activity *activity, td_session *session, size_t *count);

/* The other leg of a bridge; NULL, with no error, for none. */
TD_API td_session *td_session_peer(td_activity *activity, td_session *session);

/* Links two sessions in which the app is a user agent; either leaves its former peer. From then on the container relays
 * between them. */
TD_API bool td_session_link(td_activity *activity, td_session *session, td_session *peer);
TD_API bool td_session_unlink(td_activity *activity, td_session *session);

/* Ends the dialog properly from any state, a proxied one too, and a linked leg with it. */
TD_API bool td_session_end(td_activity *activity, td_session *session);

/* Gives the session's further messages to the handlers of a module. */
TD_API bool td_session_set_module(td_activity *activity, td_session *session, const char *module);

/* The option tags that the container supports; the list ends with NULL. */
TD_API const char *const *td_supported_extensions(void);

#endif
