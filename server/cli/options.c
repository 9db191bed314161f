#include "cli/options.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

enum { SPELLING_SIZE = 40 };

#define VARIABLE_PREFIX "TANDEM_"

/* How the options are spelt as flags, or the settings as variables. */
struct spellings {
    char text[TD_OPTION_COUNT][SPELLING_SIZE];
    const char *list[TD_OPTION_COUNT + 1];
};

static void spell_flags(struct spellings *spellings)
{
    for (int id = 0; id < TD_OPTION_COUNT; id++) {
        snprintf(spellings->text[id], SPELLING_SIZE, "--%s", td_option_table[id].name);
        spellings->list[id] = spellings->text[id];
    }
}

static void spell_variables(struct spellings *spellings)
{
    for (int id = 0; id < TD_SETTING_COUNT; id++) {
        snprintf(spellings->text[id], SPELLING_SIZE, VARIABLE_PREFIX "%s", td_option_table[id].name);
        for (char *letter = spellings->text[id]; *letter; letter++)
            *letter = (char)(*letter == '-' ? '_' : toupper(*letter));
        spellings->list[id] = spellings->text[id];
    }
}

/* -1 if there is no such option. */
static int find(const struct spellings *spellings, td_slice name)
{
    for (int id = 0; spellings->list[id]; id++)
        if (td_slice_equal(name, td_slice_of(spellings->list[id])))
            return id;
    return -1;
}

int td_option_choice(enum td_option_id id, const char *value)
{
    const char *const *choices = td_option_table[id].choices;
    for (int i = 0; choices[i]; i++)
        if (strcasecmp(choices[i], value) == 0)
            return i;
    return -1;
}

enum td_store_kind td_option_store(const struct td_options *options)
{
    const char *name = td_option_text(options, TD_OPTION_STORE);
    if (strcasecmp(name, "sqlite") == 0)
        return TD_SQLITE_STORE;
    return strcasecmp(name, "memory") == 0 ? TD_MEMORY_STORE : TD_REDIS_STORE;
}

static bool means_on(const char *value)
{
    return strcasecmp(value, "true") == 0 || strcmp(value, "1") == 0;
}

static bool check(enum td_option_id id, const char *value, struct td_error *error)
{
    const struct td_option *option = &td_option_table[id];
    uint64_t number;
    if (!value[0])
        return td_fail(error, TD_INVALID, "the value is empty");
    if (option->type == TD_NUMBER_OPTION &&
        (!td_slice_to_number(td_slice_of(value), option->maximum, &number) || number < option->minimum))
        return td_fail(error, TD_INVALID, "\"%s\" is not a whole number from %u to %u", value, option->minimum,
                       option->maximum);
    if (option->type == TD_SWITCH_OPTION && !means_on(value) && strcasecmp(value, "false") != 0 &&
        strcmp(value, "0") != 0)
        return td_fail(error, TD_INVALID, "\"%s\" is neither true nor false", value);
    if (option->check && !option->check(value, error))
        return false;
    if (option->choices && td_option_choice(id, value) < 0)
        return td_fail_unknown(error, "value", td_slice_of(value), option->choices);
    return true;
}

bool td_options_add(struct td_options *options, enum td_option_id id, enum td_option_source source, td_slice value,
                    struct td_error *error)
{
    const char *copy = td_arena_copy(&options->arena, value);
    if (!copy)
        return td_fail_memory(error);
    if (!check(id, copy, error))
        return false;
    if (options->values[id].source > source)
        return true;

    unsigned limit = td_option_table[id].list_limit;
    if (!options->values[id].list)
        options->values[id].list = td_arena_allocate(&options->arena, (limit + 2) * sizeof(char *));
    if (!options->values[id].list)
        return td_fail_memory(error);
    if (!limit)
        options->values[id].count = 0; /* the last one counts */
    else if (options->values[id].count == limit)
        return td_fail(error, TD_TOO_LARGE, "there are more than %u values", limit);
    options->values[id].source = source;
    options->values[id].list[options->values[id].count++] = copy;
    return true;
}

static bool add_as(struct td_options *options, const struct spellings *spellings, int id, td_slice value,
                   struct td_error *error)
{
    const char *spelling = spellings->list[id];
    return td_options_add(options, id, spelling[0] == '-' ? TD_FROM_FLAG : TD_FROM_VARIABLE, value, error) ||
           td_fail(error, error->code, "%s: %s", spelling, error->message);
}

/* Moves `argument` on to the value, if that is an argument of its own. */
static bool read_flag(struct td_options *options, const struct spellings *flags, char *const **argument,
                      struct td_error *error)
{
    const char *text = strcmp(**argument, "-h") == 0 ? "--help" : **argument;
    const char *equals = strchrnul(text, '=');
    int id = find(flags, td_slice_between(text, equals));
    if (id < 0)
        return td_fail_unknown(error, "option", td_slice_between(text, equals), flags->list);
    if (*equals)
        return add_as(options, flags, id, td_slice_of(equals + 1), error);
    if (td_option_table[id].type == TD_SWITCH_OPTION)
        return add_as(options, flags, id, TD_S("true"), error);
    const char *value = (*argument)[1];
    if (!value || strncmp(value, "--", 2) == 0)
        return td_fail(error, TD_INVALID, "%s needs a value: %s", text, td_option_table[id].placeholder);
    ++*argument;
    return add_as(options, flags, id, td_slice_of(value), error);
}

bool td_options_read_arguments(struct td_options *options, char *const *arguments, struct td_error *error)
{
    struct spellings flags = {0};
    spell_flags(&flags);
    for (bool takes_flags = true; *arguments; arguments++) {
        if (takes_flags && strcmp(*arguments, "--") == 0) {
            takes_flags = false;
        } else if (takes_flags && (*arguments)[0] == '-' && (*arguments)[1]) {
            if (!read_flag(options, &flags, &arguments, error))
                return false;
        } else if (options->word_count < TD_WORD_LIMIT) {
            options->words[options->word_count++] = *arguments;
        } else {
            return td_fail(error, TD_INVALID, "too many arguments");
        }
    }
    return true;
}

/* Kubernetes gives every pod such variables for each service, and some services are bound to be named after us. */
static bool is_from_kubernetes(td_slice name)
{
    return memmem(name.data, name.length, "_SERVICE_", 9) || memmem(name.data, name.length, "_PORT", 5);
}

static bool read_variable(struct td_options *options, const struct spellings *variables, td_slice name, td_slice value,
                          struct td_error *error)
{
    int id = find(variables, name);
    if (id < 0)
        return is_from_kubernetes(name) || td_fail_unknown(error, "variable", name, variables->list);
    while (value.length) {
        td_slice item = td_slice_cut(&value, td_option_table[id].list_limit ? ',' : '\0');
        if (!add_as(options, variables, id, td_slice_trim(item), error))
            return false;
    }
    return true;
}

bool td_options_read_variables(struct td_options *options, char *const *variables, struct td_error *error)
{
    struct spellings known = {0};
    spell_variables(&known);
    for (; *variables; variables++) {
        td_slice value = td_slice_of(*variables);
        td_slice name = td_slice_cut(&value, '=');
        if (td_slice_starts_with(name, TD_S(VARIABLE_PREFIX)) && !read_variable(options, &known, name, value, error))
            return false;
    }
    return true;
}

void td_options_free(struct td_options *options)
{
    td_arena_free(&options->arena);
}

const char *const *td_option_list(const struct td_options *options, enum td_option_id id)
{
    static const char *const none[] = {NULL};
    if (options->values[id].list)
        return options->values[id].list;
    return td_option_table[id].defaults ? td_option_table[id].defaults : none;
}

const char *td_option_text(const struct td_options *options, enum td_option_id id)
{
    return td_option_list(options, id)[0];
}

unsigned td_option_number(const struct td_options *options, enum td_option_id id)
{
    const char *text = td_option_text(options, id);
    return text ? (unsigned)strtoul(text, NULL, 10) : 0;
}

bool td_option_is_on(const struct td_options *options, enum td_option_id id)
{
    const char *text = td_option_text(options, id);
    return text && means_on(text);
}
