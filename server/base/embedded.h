/* Files that the build has compiled into the program: see cmake/embed.cmake. Any thread. */
#ifndef TD_BASE_EMBEDDED_H
#define TD_BASE_EMBEDDED_H

#include "base/slice.h"

/* A folder is an array of these, sorted by path, which ends with a NULL path. */
struct td_embedded {
    const char *path; /* relative to the folder */
    td_slice bytes;   /* a NUL follows them */
};

/* NULL if there is no such file. */
static inline const struct td_embedded *td_embedded_find(const struct td_embedded *folder, td_slice path)
{
    for (; folder->path; folder++)
        if (td_slice_equal(td_slice_of(folder->path), path))
            return folder;
    return NULL;
}

#endif
