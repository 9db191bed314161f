/* What the fuzz targets share. Each NAME_fuzz.c is one libFuzzer program, and seeds.py gives it its first inputs. */
#ifndef TESTS_FUZZ_FUZZ_H
#define TESTS_FUZZ_FUZZ_H

#include "base/slice.h"

#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size); /* NOLINT(readability-identifier-naming) */

/* FUZZ(input) { ... } is a target's entry. */
#define FUZZ(input)                                              \
    static void fuzz(td_slice input);                            \
    int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) \
    {                                                            \
        fuzz((td_slice){(const char *)data, size});              \
        return 0;                                                \
    }                                                            \
    static void fuzz(td_slice input)

/* What must hold for every input. */
#define REQUIRE(condition) ((condition) ? (void)0 : report_breach(__FILE__, __LINE__, #condition))

_Noreturn static inline void report_breach(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, condition);
    abort();
}

/* Gives the input to one of several readers, which its first byte chooses: "0" the first, "1" the second. */
static inline void choose_reader(void (*const *readers)(td_slice), size_t count, td_slice input)
{
    if (input.length)
        readers[(uint8_t)(input.data[0] - '0') % count]((td_slice){input.data + 1, input.length - 1});
}

#endif
