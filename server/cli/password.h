/* Reading a password from standard input, so that it shows neither on the screen nor in the list of processes. */
#ifndef TD_CLI_PASSWORD_H
#define TD_CLI_PASSWORD_H

#include "base/buffer.h"
#include "base/error.h"

/* Appends one line, without its end. On a terminal it asks for it. */
bool td_read_password(struct td_buffer *password, struct td_error *error);

#endif
