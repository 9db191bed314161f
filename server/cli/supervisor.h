/* Tells systemd, if it started us, how the server is doing (sd_notify(3), without linking its library). Any thread. */
#ifndef TD_CLI_SUPERVISOR_H
#define TD_CLI_SUPERVISOR_H

/* `state` is such as "READY=1". */
void td_tell_supervisor(const char *state);

#endif
