/* The config file: a JSON object whose keys are the settings' names. */
#include "cli/options.h"

#include "base/file.h"
#include "base/json.h"

/* A relative path is relative to the file, so that it means the same wherever a command is run. */
static void add_path(const char *file, td_slice path, struct td_buffer *text)
{
    const char *slash = strrchr(file, '/');
    if (slash && path.length && path.data[0] != '/')
        td_buffer_printf(text, "%.*s/", (int)(slash - file), file);
    td_buffer_add(text, path);
}

/* Writes a value as it would stand behind its flag. */
static bool write_value(const struct td_json_file *file, const struct td_option *option, const json_t *value,
                        struct td_buffer *text, struct td_error *error)
{
    bool is_number = option->type == TD_NUMBER_OPTION, is_switch = option->type == TD_SWITCH_OPTION;
    if (json_is_string(value) && option->type == TD_PATH_OPTION)
        add_path(file->name, td_json_slice(value), text);
    else if (json_is_string(value))
        td_buffer_add(text, td_slice_trim(td_json_slice(value)));
    else if (is_number && json_is_number(value))
        td_buffer_printf(text, "%.15g", json_number_value(value));
    else if (is_switch && json_is_boolean(value))
        td_buffer_add(text, json_is_true(value) ? TD_S("true") : TD_S("false"));
    else
        return td_fail(error, TD_INVALID, "the value must be %s, not %s",
                       is_number ? "a number" : (is_switch ? "true or false" : "a string"), td_json_type_name(value));
    return !text->failed || td_fail_memory(error);
}

static bool read_value(struct td_options *options, const struct td_json_file *file, enum td_option_id id,
                       const json_t *value, struct td_error *error)
{
    const struct td_option *option = &td_option_table[id];
    struct td_buffer text = {0};
    bool is_good = write_value(file, option, value, &text, error) &&
                   td_options_add(options, id, TD_FROM_FILE, td_buffer_slice(&text), error);
    td_buffer_free(&text);
    return is_good || td_fail(error, error->code, "\"%s\": %s", option->name, error->message);
}

static bool read_setting(struct td_options *options, const struct td_json_file *file, enum td_option_id id,
                         struct td_error *error)
{
    const struct td_option *option = &td_option_table[id];
    const json_t *value = json_object_get(file->root, option->name);
    if (!value || json_is_null(value))
        return true;
    if (!option->list_limit || !json_is_array(value))
        return read_value(options, file, id, value, error) || td_json_locate(file, file->root, option->name, error);

    /* Whoever writes this does not mean "listen on every interface". */
    if (!json_array_size(value) && option->defaults)
        return td_fail_at(error, file->name, td_json_key_line(file, file->root, option->name),
                          "\"%s\": the list is empty; leave the key out to get the defaults", option->name);
    for (size_t i = 0; i < json_array_size(value); i++)
        if (!read_value(options, file, id, json_array_get(value, i), error))
            return td_error_locate(error, file->name, td_json_element_line(file, value, i));
    return true;
}

static bool read_settings(struct td_options *options, const struct td_json_file *file, struct td_error *error)
{
    if (!json_is_object(file->root))
        return td_fail_at(error, file->name, 1, "the file must hold an object, not %s", td_json_type_name(file->root));
    const char *keys[TD_SETTING_COUNT] = {0};
    for (int id = 0, count = 0; id < TD_SETTING_COUNT; id++)
        if (id != TD_OPTION_CONFIG)
            keys[count++] = td_option_table[id].name;
    bool is_good = td_json_check_keys(file, file->root, keys, error);
    for (int id = 0; is_good && id < TD_SETTING_COUNT; id++)
        is_good = read_setting(options, file, id, error);
    return is_good;
}

bool td_options_read_file(struct td_options *options, struct td_error *error)
{
    const char *path = td_option_text(options, TD_OPTION_CONFIG);
    if (!path)
        return true;
    struct td_buffer bytes = {0};
    struct td_json_file file = {0};
    bool is_good = td_file_read(path, TD_CONFIG_FILE_LIMIT, &bytes, error) &&
                   td_json_read(&file, path, td_buffer_slice(&bytes), error) && read_settings(options, &file, error);
    td_json_free(&file);
    td_buffer_free(&bytes);
    return is_good;
}
