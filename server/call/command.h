/* A command asks the worker that owns some protocol state to change it. It is how activities, and the other leg of a
 * bridge, reach that state. Any thread. */
#ifndef TD_CALL_COMMAND_H
#define TD_CALL_COMMAND_H

#include "call/attempt.h"

/* Each operand may be NULL. */
struct td_command {
    void (*run)(const struct td_command *command);
    td_session *session, *other;
    struct td_incoming *incoming;
    struct td_attempt *attempt;
    const struct td_letter *letter;
    struct td_task task;
};

/* A direct call on the owner's own thread; from any other, a copy is posted. False without memory for that. */
bool td_command_send(struct td_loop *owner, const struct td_command *command);

/* A copy that holds its operands, for a command that must not fail later. NULL without memory. */
struct td_command *td_command_copy(const struct td_command *command);

/* Runs a copy in a task of its own, and frees it. */
void td_command_post(struct td_loop *owner, struct td_command *copy);

/* Frees a copy that will not be run. */
void td_command_free(struct td_command *copy);

#endif
