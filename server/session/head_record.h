/* The record of an application session's head: all but its data and its SIP sessions (docs/store.md). */
#ifndef TD_SESSION_HEAD_RECORD_H
#define TD_SESSION_HEAD_RECORD_H

#include "session/value_record.h"

/* Any worker. */
void td_head_encode(td_app_session *app_session, struct td_loop *loop, struct td_buffer *record);

/* It borrows from the record. */
struct td_head {
    unsigned revision; /* 0 with a key */
    td_slice key;
    bool is_kept, has_token;
    uint64_t timeout, last_used; /* milliseconds, the latter since 1970 */
    td_slice rest;               /* its index keys and timers */
};

/* Takes any bytes; false if they are damaged. Any thread. */
bool td_head_parse(td_slice record, struct td_head *head);

/* Gives it to a session, once all that its timers may refer to is there. The timers are set on the naming's loop, and
 * wait for td_timers_resume. False if the record is damaged or memory runs out. */
bool td_head_apply(const struct td_head *head, td_app_session *app_session, const struct td_naming *naming);

/* False leaves the timer out. It may change the mark. */
typedef bool td_timer_filter(void *context, td_slice session_key, td_slice timer, uint64_t *mark);

/* Appends a record again, with its timers filtered. Takes any bytes; false if they are damaged. Any thread. */
bool td_head_copy(td_slice record, td_timer_filter *filter, void *context, struct td_buffer *copy);

#endif
