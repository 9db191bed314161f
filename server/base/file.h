/* Files on disk: their paths, their bytes, and what to say when the system refuses. Any thread. */
#ifndef TD_BASE_FILE_H
#define TD_BASE_FILE_H

#include "base/buffer.h"
#include "base/error.h"

#include <limits.h>

struct td_file_path {
    char text[PATH_MAX];
};

bool td_file_path_join(struct td_file_path *path, const char *folder, const char *name, struct td_error *error);

/* Appends a file's bytes, undecoded, and refuses more than `limit`. It blocks, so never on a worker. */
bool td_file_read(const char *path, size_t limit, struct td_buffer *out, struct td_error *error);

/* These give the cause that is in errno, and return false. The first says "cannot ACTION PATH"; the second is for a
 * user's file, which it names as the place at fault. */
bool td_fail_on_file(struct td_error *error, const char *action, const char *path);
bool td_fail_to_read(struct td_error *error, const char *path);

#endif
