#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

enum { READ_SIZE = 16384, CAUSE_SIZE = 128 };

bool td_file_path_join(struct td_file_path *path, const char *folder, const char *name, struct td_error *error)
{
    return (size_t)snprintf(path->text, sizeof path->text, "%s/%s", folder, name) < sizeof path->text ||
           td_fail(error, TD_TOO_LARGE, "this path is too long: %s", folder);
}

static bool read_all(int descriptor, const char *path, size_t limit, struct td_buffer *out, struct td_error *error)
{
    for (size_t total = 0; total <= limit;) {
        if (!td_buffer_reserve(out, READ_SIZE))
            return td_fail_memory(error);
        ssize_t count = read(descriptor, out->data + out->length, READ_SIZE);
        if (count == 0)
            return true;
        if (count < 0 && errno != EINTR)
            return td_fail_to_read(error, path);
        if (count > 0) {
            out->length += (size_t)count;
            total += (size_t)count;
        }
    }
    return td_fail(error, TD_TOO_LARGE, "the file is larger than the limit of %zu bytes", limit);
}

bool td_file_read(const char *path, size_t limit, struct td_buffer *out, struct td_error *error)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return td_fail_to_read(error, path);
    bool was_read = read_all(descriptor, path, limit, out, error);
    close(descriptor);
    return was_read || td_error_locate(error, path, 0);
}

bool td_fail_on_file(struct td_error *error, const char *action, const char *path)
{
    char cause[CAUSE_SIZE];
    return td_fail(error, TD_UNAVAILABLE, "cannot %s %s: %s", action, path, strerror_r(errno, cause, sizeof cause));
}

bool td_fail_to_read(struct td_error *error, const char *path)
{
    char cause[CAUSE_SIZE];
    enum td_error_code code = errno == ENOENT ? TD_NOT_FOUND : TD_UNAVAILABLE;
    td_fail(error, code, "cannot be read: %s", strerror_r(errno, cause, sizeof cause));
    return td_error_locate(error, path, 0);
}
