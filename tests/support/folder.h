/* Temporary folders for tests. */
#ifndef TESTS_SUPPORT_FOLDER_H
#define TESTS_SUPPORT_FOLDER_H

#include "base/buffer.h"

struct folder {
    char path[128];
    char file[256]; /* what folder_file returned last */
};

struct folder folder_create(void);

/* With all that is in it. */
void folder_remove(const struct folder *folder);

const char *folder_file(struct folder *folder, const char *name);
void folder_write(struct folder *folder, const char *name, td_slice bytes);

#endif
