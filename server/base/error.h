/* A failure with a message that its final reader can act on. Callers keep one on the stack. */
#ifndef TD_BASE_ERROR_H
#define TD_BASE_ERROR_H

#include "base/slice.h"

enum td_error_code {
    TD_OK,
    TD_INVALID,     /* the input is wrong */
    TD_NOT_FOUND,   /* what it names does not exist */
    TD_CONFLICT,    /* not in this state */
    TD_FORBIDDEN,   /* the operator has not allowed it */
    TD_TOO_LARGE,   /* past a stated limit */
    TD_NO_MEMORY,   /* an allocation failed */
    TD_UNAVAILABLE, /* the system or the store failed */
};

struct td_error {
    enum td_error_code code;
    unsigned line;  /* from 1; 0 if no line is at fault */
    char file[256]; /* empty if no file is at fault */
    char message[512];
};

/* These return false, so that `return td_fail(...)` ends a function. `error` may be NULL. */
bool td_fail(struct td_error *error, enum td_error_code code, const char *format, ...) TD_PRINTF(3);
bool td_fail_at(struct td_error *error, const char *file, unsigned line, const char *format, ...) TD_PRINTF(4);
bool td_fail_memory(struct td_error *error);

/* `unknown KIND "name"; did you mean "nearest"?`. The list of known names ends with NULL. */
bool td_fail_unknown(struct td_error *error, const char *kind, td_slice name, const char *const *known);

/* Adds the place to a failure that was found without one. */
bool td_error_locate(struct td_error *error, const char *file, unsigned line);

#endif
