#include "exec/thread.h"

#include <signal.h>

bool td_thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *context, struct td_error *error)
{
    static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGPROF};
    sigset_t blocked;
    sigset_t before;
    sigfillset(&blocked);
    for (size_t i = 0; i < TD_COUNT(faults); i++)
        sigdelset(&blocked, faults[i]);

    pthread_sigmask(SIG_SETMASK, &blocked, &before);
    int failure = pthread_create(thread, NULL, run, context);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (failure)
        return td_fail(error, TD_UNAVAILABLE, "cannot start the thread %s: %s", name, strerror(failure));
    pthread_setname_np(*thread, name);
    return true;
}
