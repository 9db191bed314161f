/* Session timers (RFC 4028), as caller, callee and proxy. The owning worker only. */
#ifndef TD_CALL_REFRESH_H
#define TD_CALL_REFRESH_H

#include "call/core.h"
#include "call/letter.h"
#include "message/edits.h"
#include "store/record.h"

enum { TD_MIN_SESSION_EXPIRES = 90 }; /* seconds */

/* 422, with its Min-SE line, if the request asks for too short an interval and can be asked to do better; else 0. */
unsigned td_refresh_objection(const struct td_packet *request, struct td_buffer *lines);

/* What a user agent asks for in an INVITE or UPDATE. Zeroes ask for nothing new. */
struct td_interval {
    uint32_t wanted, minimum;
};

/* Appends the letter's lines, and those of the session timer. */
void td_refresh_print_request(const td_session *session, const struct td_letter *letter, struct td_interval interval,
                              struct td_buffer *out);

/* Raises the interval after a 422. False if that would change nothing. */
bool td_refresh_raise(struct td_interval *interval, const struct td_packet *response);

/* The same for a 2xx. A Session-Expires of the app's is a wish, which is fitted to the request. */
void td_refresh_print_answer(const td_session *session, const struct td_packet *request, const struct td_letter *letter,
                             struct td_buffer *out);

/* A proxy asks for at most this interval; 0 asks for nothing. */
void td_refresh_edit_request(struct td_edits *edits, uint32_t interval);

/* A proxy makes the caller the refresher where the callee has ignored the timer (§8.2). NULL if nothing changes. */
struct td_packet *td_refresh_complete_answer(const struct td_packet *request, const struct td_packet *response);

/* Starts, restarts or stops the timer after a 2xx to an INVITE or UPDATE. The request may be NULL. */
void td_refresh_update(td_session *session, enum td_side sender, const struct td_packet *request,
                       const struct td_packet *response);

/* The other party turns out not to know UPDATE. A refresh that has failed on that is made again by re-INVITE. */
void td_refresh_without_update(td_session *session);

void td_refresh_stop(td_session *session);

/* For a call's record. A timer that has been read is started by the third. */
void td_refresh_encode(const td_session *session, struct td_buffer *record);
void td_refresh_decode(td_session *session, struct td_record_reader *reader);
void td_refresh_resume(td_session *session);

#endif
