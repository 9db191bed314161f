#include "router/pattern.h"

#include "base/buffer.h"
#include "message/characters.h"

#include <regex.h>
#include <stdlib.h>

struct td_pattern {
    regex_t compiled;
};

struct translation {
    td_slice rest;
    struct td_buffer out;
    bool is_in_class;
    int open_groups;
    uint64_t repeats;
    const char *complaint; /* NULL while all is well */
};

static bool take_prefix(td_slice *text, const char *prefix)
{
    size_t length = strlen(prefix);
    if (!td_slice_starts_with(*text, (td_slice){prefix, length}))
        return false;
    *text = (td_slice){text->data + length, text->length - length};
    return true;
}

static char take_byte(td_slice *text)
{
    text->length--;
    return *text->data++;
}

static void translate_escape(struct translation *translation, char letter)
{
    static const struct {
        char letter;
        const char *alone, *in_class;
    } escapes[] = {
        {'d', "[0-9]", "0-9"},
        {'w', "[[:alnum:]_]", "[:alnum:]_"},
        {'s', "[ \t\r\n]", " \t\r\n"},
        {'D', "[^0-9]", NULL},
        {'W', "[^[:alnum:]_]", NULL},
        {'S', "[^ \t\r\n]", NULL},
        {'b', "\\b", NULL},
        {'t', "\t", "\t"},
        {'r', "\r", "\r"},
        {'n', "\n", "\n"},
    };
    for (size_t i = 0; i < TD_COUNT(escapes); i++) {
        const char *meaning = translation->is_in_class ? escapes[i].in_class : escapes[i].alone;
        if (escapes[i].letter == letter && meaning) {
            td_buffer_add(&translation->out, td_slice_of(meaning));
            return;
        }
    }
    if (td_is(letter, TD_C_LETTER | TD_C_DIGIT))
        translation->complaint =
            "of the escapes only \\d, \\s, \\w, their capitals, \\b, \\t, \\r and \\n are supported";
    else
        td_buffer_printf(&translation->out, translation->is_in_class ? "[.%c.]" : "[[.%c.]]", letter);
}

/* The C library unrolls repeats, so nested ones take time and memory beyond all measure. */
static void multiply_repeats(struct translation *translation, uint64_t factor)
{
    if ((translation->repeats *= factor) > TD_PATTERN_REPEAT_LIMIT)
        translation->complaint = "it has too many repeated groups, or its counts in braces are too large";
}

static bool begins_with_one_of(td_slice text, const char *bytes)
{
    return text.length && text.data[0] && strchr(bytes, text.data[0]);
}

static void count_repeats(struct translation *translation)
{
    td_slice rest = translation->rest, counts = td_slice_cut(&rest, '}'), least = td_slice_cut(&counts, ',');
    uint64_t most;
    if (!td_slice_to_number(counts.length ? counts : least, UINT32_MAX, &most))
        translation->complaint = "a brace must hold a count, as in {3} or {2,4}";
    else
        multiply_repeats(translation, most + (most < 2));
}

static void translate_operator(struct translation *translation, char byte)
{
    translation->is_in_class = byte == '[';
    translation->open_groups += (byte == '(') - (byte == ')');
    if (translation->open_groups < 0)
        translation->complaint = "a \")\" closes nothing";
    if (byte == '(' && !take_prefix(&translation->rest, "?:") && take_prefix(&translation->rest, "?"))
        translation->complaint =
            "of the groups that begin with \"(?\" only \"(?:\" and a leading \"(?i)\" are supported";
    if (byte == '{')
        count_repeats(translation);
    if (byte == '$')
        td_buffer_add(&translation->out, TD_S("\r?"));
    if (byte == ')' && begins_with_one_of(translation->rest, "*+"))
        multiply_repeats(translation, 2);
    if (byte == '*' || byte == '+' || byte == '?' || byte == '}') {
        /* A reluctant repeat finds a match exactly when a greedy one does. */
        take_prefix(&translation->rest, "?");
        if (begins_with_one_of(translation->rest, "*+?{"))
            translation->complaint = "a repeat cannot be repeated, and possessive ones are not supported";
    }
    td_buffer_add_byte(&translation->out, byte);
}

static void translate(struct translation *translation)
{
    /* Anchored, the search is one pass over each line; otherwise it would start anew at every byte. */
    td_buffer_add(&translation->out, TD_S("^.*("));
    while (translation->rest.length > 0 && !translation->complaint) {
        char byte = take_byte(&translation->rest);
        if (byte == '\\' && translation->rest.length > 0) {
            translate_escape(translation, take_byte(&translation->rest));
        } else if (translation->is_in_class) {
            translation->is_in_class = byte != ']';
            td_buffer_add_byte(&translation->out, byte);
        } else {
            translate_operator(translation, byte);
        }
    }
    td_buffer_add_byte(&translation->out, ')');
}

static bool compile(td_slice source, regex_t *compiled, struct td_error *error)
{
    if (source.length > TD_PATTERN_LENGTH_LIMIT)
        return td_fail(error, TD_TOO_LARGE, "a regular expression may have at most %d bytes", TD_PATTERN_LENGTH_LIMIT);
    struct translation translation = {.rest = source, .repeats = 1};
    int flags = REG_EXTENDED | REG_NEWLINE | REG_NOSUB | (take_prefix(&translation.rest, "(?i)") ? REG_ICASE : 0);
    translate(&translation);
    const char *text = td_buffer_text(&translation.out);

    char cause[128];
    int status = translation.out.failed ? REG_ESPACE : 0;
    if (!status && !translation.complaint && (status = regcomp(compiled, text, flags)) != 0) {
        regerror(status, compiled, cause, sizeof cause);
        translation.complaint = cause;
    }
    td_buffer_free(&translation.out);
    if (status == REG_ESPACE)
        return td_fail_memory(error);
    return !translation.complaint || td_fail(error, TD_INVALID, "cannot use the regular expression \"%.*s\": %s",
                                             TD_SLICE_ARGS(source), translation.complaint);
}

struct td_pattern *td_pattern_compile(td_slice source, struct td_error *error)
{
    struct td_pattern *pattern = malloc(sizeof *pattern);
    if (pattern ? compile(source, &pattern->compiled, error) : td_fail_memory(error))
        return pattern;
    free(pattern);
    return NULL;
}

void td_pattern_free(struct td_pattern *pattern)
{
    if (pattern)
        regfree(&pattern->compiled);
    free(pattern);
}

bool td_pattern_is_in(const struct td_pattern *pattern, td_slice text)
{
    char space[4096];
    struct td_buffer copy = TD_BUFFER_ON(space);
    td_buffer_add(&copy, text);
    /* A NUL would hide what follows it. */
    for (size_t i = 0; i < copy.length; i++)
        if (copy.data[i] == '\0')
            copy.data[i] = ' ';
    bool is_found = regexec(&pattern->compiled, td_buffer_text(&copy), 0, NULL, 0) == 0;
    td_buffer_free(&copy);
    return is_found;
}
