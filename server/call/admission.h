/* Begins an initial request's visit: finds its application session, and shows it to the app. The owning worker only. */
#ifndef TD_CALL_ADMISSION_H
#define TD_CALL_ADMISSION_H

#include "call/incoming.h"

/* Without a program, the container itself passes the request on to its Request-URI. */
void td_admit(struct td_incoming *incoming);

/* Appends the header lines that say what the server can do (RFC 3261 §11.2). */
void td_compose_capabilities(struct td_buffer *lines);

/* Answers an OPTIONS for the server itself. */
void td_answer_options(struct td_incoming *incoming);

#endif
