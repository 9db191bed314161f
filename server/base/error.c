#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>

enum { NAME_LIMIT = 64, ABBREVIATION_EDITS = 2 };

static void set(struct td_error *error, enum td_error_code code, const char *format, va_list arguments)
{
    if (!error)
        return;
    /* The arguments may point into the error that is being replaced. */
    struct td_error fresh = {.code = code};
    vsnprintf(fresh.message, sizeof fresh.message, format, arguments);
    *error = fresh;
}

bool td_fail(struct td_error *error, enum td_error_code code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    set(error, code, format, arguments);
    va_end(arguments);
    return false;
}

bool td_fail_at(struct td_error *error, const char *file, unsigned line, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    set(error, TD_INVALID, format, arguments);
    va_end(arguments);
    return td_error_locate(error, file, line);
}

bool td_fail_memory(struct td_error *error)
{
    return td_fail(error, TD_NO_MEMORY, "out of memory");
}

bool td_error_locate(struct td_error *error, const char *file, unsigned line)
{
    if (error && file && !error->file[0])
        snprintf(error->file, sizeof error->file, "%s", file);
    if (error && !error->line)
        error->line = line;
    return false;
}

static size_t smaller(size_t left, size_t right)
{
    return left < right ? left : right;
}

/* Levenshtein distance, one row at a time. */
static size_t count_edits(td_slice name, const char *known)
{
    size_t row[NAME_LIMIT + 1];
    for (size_t i = 0; i <= name.length; i++)
        row[i] = i;
    for (; *known; known++) {
        size_t diagonal = row[0]++;
        for (size_t i = 1; i <= name.length; i++) {
            size_t replace = diagonal + (td_lower(name.data[i - 1]) != td_lower(*known));
            diagonal = row[i];
            row[i] = smaller(replace, smaller(row[i], row[i - 1]) + 1);
        }
    }
    return row[name.length];
}

/* An abbreviation is near, however much it leaves out. */
static size_t distance(td_slice name, const char *known)
{
    size_t edits = count_edits(name, known);
    bool is_abbreviation = name.length > ABBREVIATION_EDITS && td_slice_starts_with_fold(td_slice_of(known), name);
    return is_abbreviation ? smaller(edits, ABBREVIATION_EDITS) : edits;
}

bool td_fail_unknown(struct td_error *error, const char *kind, td_slice name, const char *const *known)
{
    name.length = smaller(name.length, NAME_LIMIT);
    const char *nearest = *known;
    if (!nearest)
        return td_fail(error, TD_INVALID, "unknown %s \"%.*s\"", kind, TD_SLICE_ARGS(name));
    for (; *known; known++)
        if (distance(name, *known) < distance(name, nearest))
            nearest = *known;
    return td_fail(error, TD_INVALID, "unknown %s \"%.*s\"; did you mean \"%s\"?", kind, TD_SLICE_ARGS(name), nearest);
}
