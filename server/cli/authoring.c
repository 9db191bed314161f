/* `tandem test` and `tandem new`. */
#include "cli/commands.h"

#include "cli/print.h"
#include "kit/scaffold.h"
#include "kit/suite.h"

#include <stdio.h>

static td_slice text_at(const json_t *object, const char *key)
{
    return td_json_slice(json_object_get(object, key));
}

static void print_place(const json_t *place)
{
    td_print_text(text_at(place, "file"));
    printf(":%" JSON_INTEGER_FORMAT, json_integer_value(json_object_get(place, "line")));
}

static void print_failure(const json_t *failure)
{
    static const char *const sections[] = {"messages", "ladder", "log"};
    const json_t *time = json_object_get(failure, "time"), *callers = json_object_get(failure, "callers");
    print_place(failure);
    printf(time ? ": at %.3f s: " : ": ", json_number_value(time));
    td_print_text(text_at(failure, "message"));
    for (size_t i = 0; i < json_array_size(callers); i++) {
        fputs("\n  from ", stdout);
        print_place(json_array_get(callers, i));
    }
    fputs("\n\n", stdout);
    for (size_t i = 0; i < TD_COUNT(sections); i++) {
        td_print_text(text_at(failure, sections[i]));
        if (text_at(failure, sections[i]).length)
            putchar('\n');
    }
}

static void print_result(const json_t *test)
{
    const json_t *failure = json_object_get(test, "failure");
    fputs(failure ? "FAIL " : "ok   ", stdout);
    td_print_text(text_at(test, "name"));
    putchar('\n');
    if (failure)
        print_failure(failure);
}

bool td_command_test(const struct td_options *options, const char *path, struct td_error *error)
{
    bool as_json = td_option_is_on(options, TD_OPTION_JSON);
    struct td_suite_options suite = {.path = path ? path : ".",
                                     .filter = td_option_text(options, TD_OPTION_FILTER),
                                     .seed = td_option_number(options, TD_OPTION_SEED),
                                     .is_verbose = td_option_is_on(options, TD_OPTION_VERBOSE),
                                     .on_result = as_json ? NULL : print_result};
    json_t *report = td_suite_run(&suite, error);
    if (!report)
        return false;
    json_int_t failed = json_integer_value(json_object_get(report, "failed"));
    if (as_json)
        td_print_json(report);
    else
        printf("%" JSON_INTEGER_FORMAT " passed, %" JSON_INTEGER_FORMAT " failed\n",
               json_integer_value(json_object_get(report, "passed")), failed);
    json_decref(report);
    *error = (struct td_error){0}; /* the report has said it all */
    return failed == 0;
}

bool td_command_new(const struct td_options *options, const char *path, struct td_error *error)
{
    json_t *app = td_scaffold_write(path, error);
    if (!app)
        return false;
    if (td_option_is_on(options, TD_OPTION_JSON))
        td_print_json(app);
    else
        printf("The app %s is in %s. In that folder:\n\n"
               "  tandem test              runs its tests\n"
               "  tandem deploy . --watch  deploys it whenever you save; its page is then at /%s/\n",
               text_at(app, "name").data, path, text_at(app, "name").data);
    json_decref(app);
    return true;
}
