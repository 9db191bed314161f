/* The commands of the `tandem` program. Each prints its own result, and leaves a failure to its caller. */
#ifndef TD_CLI_COMMANDS_H
#define TD_CLI_COMMANDS_H

#include "cli/options.h"

/* `argument` is what follows the command's name, or NULL. */
typedef bool td_command(const struct td_options *options, const char *argument, struct td_error *error);

td_command td_command_serve, td_command_check, td_command_new, td_command_test;
td_command td_command_deploy, td_command_undeploy, td_command_rollback, td_command_apps;
td_command td_command_status, td_command_calls, td_command_registrations;
td_command td_command_traces, td_command_trace;
td_command td_command_negotiator, td_command_execution, td_command_locks;
td_command td_command_backup, td_command_restore;
td_command td_command_versions, td_command_drain, td_command_changes;
td_command td_command_certificate_add, td_command_certificate_remove, td_command_certificate_list;
td_command td_command_user_add, td_command_user_remove, td_command_user_list;
td_command td_command_router_show, td_command_router_set, td_command_router_explain;

/* Runs the command that the arguments name. Returns the exit status: 1 for a failure, 2 for wrong usage. */
int td_run_command(char *const *arguments, char *const *variables);

#endif
