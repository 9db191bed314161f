/* Waiting for an author to save. It polls, which works on every kind of file system. For the main thread. */
#ifndef TD_CLI_WATCH_H
#define TD_CLI_WATCH_H

#include "cli/commands.h"

/* Runs the command now, and again whenever the files at `path` have changed and come to rest, until a signal ends the
 * process. It prints a failure and goes on; if the server is away, it tries until that is back. It returns only if
 * nothing is at `path` to begin with. */
bool td_watch(const struct td_options *options, const char *path, td_command *command, struct td_error *error);

#endif
