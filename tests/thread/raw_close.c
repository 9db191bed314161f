/* Linked into every program that is built with ThreadSanitizer. libuv closes descriptors with `syscall`, which the
 * sanitizer does not see; nor does it see `fcntl`, `openat`, `memfd_create` or `mkostemp` make one. So it would take a
 * number that has been reused for one descriptor, and report a race between its two owners. */
#include <dlfcn.h>
#include <stdarg.h>
#include <sys/syscall.h>
#include <unistd.h>

void AnnotateIgnoreWritesBegin(const char *file, int line);
void AnnotateIgnoreWritesEnd(const char *file, int line);

/* The sanitizer forgets the descriptor, but does not check its closing: libuv orders that after the last use with
 * atomics, which it does not see either. */
static long close_in_sight(int descriptor)
{
    AnnotateIgnoreWritesBegin(__FILE__, __LINE__);
    int result = close(descriptor);
    AnnotateIgnoreWritesEnd(__FILE__, __LINE__);
    return result;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): the C library's name is reserved */
__attribute__((visibility("default"))) long syscall(long number, ...)
{
    long words[6];
    va_list arguments;
    va_start(arguments, number);
    for (unsigned i = 0; i < 6; i++)
        words[i] = va_arg(arguments, long);
    va_end(arguments);
    if (number == SYS_close)
        return close_in_sight((int)words[0]);
    long (*real)(long, ...) = dlsym(RTLD_NEXT, "syscall");
    return real(number, words[0], words[1], words[2], words[3], words[4], words[5]);
}
