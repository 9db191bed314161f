#include "support/check.h"

void check_slice_equal(td_slice slice, const char *text, const char *file, int line)
{
    if (td_slice_equal(slice, td_slice_of(text)))
        return;
    print_error("\"%.*s\" is not \"%s\"\n", TD_SLICE_ARGS(slice), text);
    _fail(file, line);
}

void check_slice_contains(td_slice slice, const char *text, bool wanted, const char *file, int line)
{
    bool found = slice.data && memmem(slice.data, slice.length, text, strlen(text));
    if (found == wanted)
        return;
    print_error("\"%s\" %s in:\n%.*s\n", text, wanted ? "is not" : "should not be", TD_SLICE_ARGS(slice));
    _fail(file, line);
}
