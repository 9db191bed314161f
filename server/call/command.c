#include "call/command.h"

#include <stdlib.h>

void td_command_free(struct td_command *copy)
{
    td_session_release(copy->session);
    td_session_release(copy->other);
    td_incoming_release(copy->incoming);
    td_attempt_release(copy->attempt);
    free((void *)copy->letter);
    free(copy);
}

static void run_task(struct td_task *task)
{
    struct td_command *copy = TD_OWNER(task, struct td_command, task);
    copy->run(copy);
    td_command_free(copy);
}

struct td_command *td_command_copy(const struct td_command *command)
{
    struct td_command *copy = malloc(sizeof *copy);
    struct td_letter *letter = copy && command->letter ? td_letter_copy(command->letter) : NULL;
    if (!copy || (command->letter && !letter)) {
        free(copy);
        return NULL;
    }
    *copy = (struct td_command){.run = command->run,
                                .session = td_session_retain(command->session),
                                .other = td_session_retain(command->other),
                                .incoming = td_incoming_retain(command->incoming),
                                .attempt = td_attempt_retain(command->attempt),
                                .letter = letter,
                                .task.run = run_task};
    return copy;
}

void td_command_post(struct td_loop *owner, struct td_command *copy)
{
    td_loop_post(owner, &copy->task);
}

bool td_command_send(struct td_loop *owner, const struct td_command *command)
{
    if (td_loop_current() == owner) {
        /* What the command does may drop the sender's own references. */
        td_session_retain(command->session);
        td_session_retain(command->other);
        td_incoming_retain(command->incoming);
        command->run(command);
        td_incoming_release(command->incoming);
        td_session_release(command->other);
        td_session_release(command->session);
        return true;
    }
    struct td_command *copy = td_command_copy(command);
    if (copy)
        td_command_post(owner, copy);
    return copy != NULL;
}
