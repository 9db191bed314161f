/* Preloaded into the server, this notes the most CPU time that a worker has spent between two waits for events. Unlike
 * a delay seen from outside, that does not count the time in which something else had the core. The figure is in
 * nanoseconds, in the file that PAUSE_FILE names, where a reader may set it back to zero. */
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <time.h>

static volatile uint64_t *longest;
static int (*real_wait)(int, struct epoll_event *, int, int);

__attribute__((constructor)) static void start(void)
{
    real_wait = dlsym(RTLD_NEXT, "epoll_wait");
    longest = mmap(NULL, sizeof *longest, PROT_READ | PROT_WRITE, MAP_SHARED, open(getenv("PAUSE_FILE"), O_RDWR), 0);
}

static uint64_t cpu_time(void)
{
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

int epoll_wait(int epfd, struct epoll_event *events, int maxevents, int timeout)
{
    static _Thread_local char name[16];
    static _Thread_local uint64_t last;
    if (!name[0])
        pthread_getname_np(pthread_self(), name, sizeof name);
    if (strstr(name, "tandem-sip")) {
        uint64_t now = cpu_time();
        if (last && now - last > *longest)
            *longest = now - last;
        last = now;
    }
    return real_wait(epfd, events, maxevents, timeout);
}
