#include "cli/print.h"

#include "http/exchange.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

void td_print_json(const json_t *value)
{
    json_dumpf(value, stdout, JSON_INDENT(2) | JSON_ENCODE_ANY);
    putchar('\n');
}

static void add_text(struct td_buffer *out, td_slice text)
{
    for (size_t i = 0; i < text.length; i++) {
        unsigned char byte = (unsigned char)text.data[i];
        /* Terminals obey U+0080 to U+009F too. */
        bool is_high_control = byte == 0xC2 && i + 1 < text.length && (unsigned char)text.data[i + 1] < 0xA0;
        if (is_high_control)
            byte = (unsigned char)text.data[++i];
        if (is_high_control || byte < ' ' || byte == 0x7F)
            td_buffer_printf(out, "\\x%02x", byte);
        else
            td_buffer_add_byte(out, (char)byte);
    }
}

void td_print_text(td_slice text)
{
    struct td_buffer out = {0};
    while (text.length) {
        td_slice line = td_slice_cut(&text, '\n');
        line.length -= text.data && line.length && line.data[line.length - 1] == '\r';
        add_text(&out, line);
        td_buffer_add(&out, text.data ? TD_S("\n") : TD_S(""));
    }
    fputs(td_buffer_text(&out), stdout);
    td_buffer_free(&out);
}

static bool is_empty(const json_t *value)
{
    return !value || json_is_null(value) || (json_is_array(value) && !json_array_size(value)) ||
           (json_is_object(value) && !json_object_size(value));
}

/* A value on one line: text as it is, a list with commas, and anything else as JSON. */
static void add_value(struct td_buffer *out, const json_t *value)
{
    if (is_empty(value)) {
        td_buffer_add_byte(out, '-');
    } else if (json_is_string(value)) {
        add_text(out, td_json_slice(value));
    } else if (json_is_array(value)) {
        for (size_t i = 0; i < json_array_size(value); i++) {
            td_buffer_add(out, i ? TD_S(", ") : TD_S(""));
            add_value(out, json_array_get(value, i));
        }
    } else {
        char *text = json_dumps(value, JSON_ENCODE_ANY);
        add_text(out, td_slice_of(text));
        free(text);
    }
}

static void print_line(struct td_buffer *line, FILE *stream)
{
    fprintf(stream, "%s\n", td_buffer_text(line));
    td_buffer_free(line);
    *line = (struct td_buffer){0};
}

static void print_members(const json_t *object, int indent, bool is_item)
{
    const char *key;
    json_t *value;
    json_object_foreach ((json_t *)object, key, value) {
        if (is_empty(value) || (indent == 0 && strcmp(key, "warnings") == 0))
            continue;
        struct td_buffer line = {0};
        td_buffer_printf(&line, "%*s", indent, is_item ? "- " : "");
        is_item = false;
        add_text(&line, td_slice_of(key));
        td_buffer_add_byte(&line, ':');
        bool lists_objects = json_is_object(json_array_get(value, 0));
        if (!json_is_object(value) && !lists_objects) {
            td_buffer_add_byte(&line, ' ');
            add_value(&line, value);
        }
        print_line(&line, stdout);
        print_members(value, indent + 2, false);
        for (size_t i = 0; lists_objects && i < json_array_size(value); i++)
            print_members(json_array_get(value, i), indent + 4, true);
    }
}

void td_print_outline(const json_t *object)
{
    print_members(object, 0, false);
}

void td_print_outline_without(const json_t *object, const char *key)
{
    json_t *rest = json_copy((json_t *)object);
    json_object_del(rest, key);
    td_print_outline(rest);
    json_decref(rest);
}

/* Appends a cell, or the heading if there is no item, and returns its width in characters. */
static size_t add_cell(struct td_buffer *line, const json_t *item, const char *key)
{
    size_t start = line->length, width = 0;
    if (item)
        add_value(line, json_object_get(item, key));
    for (; !item && *key; key++)
        td_buffer_add_byte(line, (char)toupper(*key));
    for (size_t i = start; i < line->length; i++)
        width += (line->data[i] & 0xC0) != 0x80;
    return width;
}

static void print_row(const json_t *item, const char *const *keys, const size_t *widths)
{
    struct td_buffer line = {0};
    for (size_t column = 0; keys[column]; column++) {
        size_t width = add_cell(&line, item, keys[column]);
        for (; keys[column + 1] && width < widths[column] + 2; width++)
            td_buffer_add_byte(&line, ' ');
    }
    print_line(&line, stdout);
}

void td_print_table(const json_t *items, const char *const *keys, const char *hint)
{
    size_t count = json_array_size(items), widths[TD_COLUMN_LIMIT] = {0};
    if (!count) {
        puts(hint);
        return;
    }
    struct td_buffer scratch = {0};
    for (size_t row = 0; row <= count; row++) { /* one past the items is the heading */
        for (size_t column = 0; keys[column]; column++) {
            scratch.length = 0;
            size_t width = add_cell(&scratch, json_array_get(items, row), keys[column]);
            widths[column] = width > widths[column] ? width : widths[column];
        }
    }
    td_buffer_free(&scratch);
    print_row(NULL, keys, widths);
    for (size_t row = 0; row < count; row++)
        print_row(json_array_get(items, row), keys, widths);
}

/* As compilers do, so that editors can jump there. */
static void print_finding(td_slice file, unsigned line, const char *kind, td_slice message)
{
    struct td_buffer text = {0};
    add_text(&text, file.length ? file : TD_S("tandem"));
    if (line)
        td_buffer_printf(&text, file.length ? ":%u" : ": line %u", line);
    td_buffer_printf(&text, ": %s", kind);
    add_text(&text, message);
    print_line(&text, stderr);
}

void td_print_warnings(const json_t *report)
{
    const json_t *warnings = json_object_get(report, "warnings");
    for (size_t i = 0; i < json_array_size(warnings); i++) {
        const json_t *warning = json_array_get(warnings, i);
        print_finding(td_json_slice(json_object_get(warning, "file")),
                      (unsigned)json_integer_value(json_object_get(warning, "line")),
                      "warning: ", td_json_slice(json_object_get(warning, "message")));
    }
}

void td_print_error(const struct td_error *error, bool as_json)
{
    print_finding(td_slice_of(error->file), error->line, "", td_slice_of(error->message));
    if (!as_json)
        return;
    json_t *problem = json_pack("{s:o, s:o*, s:o*}", "detail", td_http_json_text(td_slice_of(error->message)), "file",
                                error->file[0] ? td_http_json_text(td_slice_of(error->file)) : NULL, "line",
                                error->line ? json_integer(error->line) : NULL);
    td_print_json(problem);
    json_decref(problem);
}
