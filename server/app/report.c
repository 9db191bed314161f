#include "app/report.h"

#include "base/clock.h"

#include <stdarg.h>
#include <stdio.h>

json_t *td_report_text(const char *text)
{
    if (!text)
        return json_null();
    /* A character has at most three bytes that a cut can leave behind. */
    for (size_t length = strlen(text), cut = 0; cut <= 3 && cut <= length; cut++)
        if (td_text_is_utf8((td_slice){text, length - cut}))
            return json_stringn(text, length - cut);
    struct td_buffer ascii = {0};
    for (; *text; text++)
        td_buffer_add(&ascii, (uint8_t)*text < 0x80 ? (td_slice){text, 1} : TD_S("?"));
    json_t *string = json_string(td_buffer_text(&ascii));
    td_buffer_free(&ascii);
    return string;
}

json_t *td_report_append(json_t *list, json_t *item)
{
    if (json_array_append_new(list, item) == 0)
        return list;
    json_decref(list);
    return NULL;
}

json_t *td_report_merge(json_t *object, json_t *more)
{
    if (json_object_update_new(object, more) == 0)
        return object;
    json_decref(object);
    return NULL;
}

json_t *td_report_list(const char *const *texts)
{
    json_t *list = json_array();
    for (; *texts; texts++)
        list = td_report_append(list, td_report_text(*texts));
    return list;
}

json_t *td_report_or_fail(json_t *json, struct td_error *error)
{
    if (!json)
        td_fail_memory(error);
    return json;
}

json_t *td_report_time(uint64_t milliseconds)
{
    struct td_time_text time = td_time_text((int64_t)(milliseconds / 1000));
    return time.text[0] ? json_string(time.text) : json_null();
}

json_t *td_report_error(const struct td_error *error)
{
    return json_pack("{s:o, s:o*, s:o*}", "message", td_report_text(error->message), "file",
                     error->file[0] ? td_report_text(error->file) : NULL, "line",
                     error->line ? json_integer(error->line) : NULL);
}

void td_warn(json_t *warnings, const char *file, unsigned line, const char *format, ...)
{
    if (json_array_size(warnings) >= TD_WARNING_LIMIT)
        return;
    struct td_error warning = {0};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(warning.message, sizeof warning.message, format, arguments);
    va_end(arguments);
    td_error_locate(&warning, file, line);
    json_array_append_new(warnings, td_report_error(&warning));
}
