#include "kit/suite.h"

#include "app/check.h"
#include "app/report.h"
#include "kit/script.h"
#include "lua/runtime.h"

#include <errno.h>
#include <fnmatch.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { CPU_SECONDS = 60 };

#define TEST_FILES "test/*_test.lua"

struct suite {
    const struct td_suite_options *options;
    struct td_bundle files;
    const char *app;
    json_t *tests;
    json_int_t failed;
};

/* The script stops itself in time, and tells at which line. The kernel's limit is for code that it cannot stop. */
static unsigned limit_cpu(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_CPU, &limit) != 0 || limit.rlim_cur > CPU_SECONDS + 1)
        limit.rlim_cur = CPU_SECONDS + 1;
    limit.rlim_max = limit.rlim_cur;
    setrlimit(RLIMIT_CPU, &limit);
    return (unsigned)limit.rlim_cur - 1;
}

static _Noreturn void be_child(struct td_script_options *script, int pipe_end)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    dup2(STDERR_FILENO, STDOUT_FILENO); /* what a native app prints is no part of the report */
    setenv("TZ", "UTC", 1);
    tzset();
    script->cpu_seconds = limit_cpu();
    struct td_buffer outcome = {0};
    bool is_clean = td_script_run(script, &outcome);
    if (dprintf(pipe_end, "%s", td_buffer_text(&outcome)) < 0)
        _exit(EXIT_FAILURE);
    td_buffer_free(&outcome);
    if (is_clean)
        exit(EXIT_SUCCESS); /* by way of a sanitizer's check for leaks */
    _exit(EXIT_SUCCESS);
}

static json_t *describe_death(int status)
{
    json_t *message;
    if (!WIFSIGNALED(status))
        message = json_sprintf("the test's process has exited with status %d", WEXITSTATUS(status));
    else if (WTERMSIG(status) == SIGKILL)
        message = json_string("the test's process was killed: it has used up its CPU time, or the machine's memory");
    else
        message = json_sprintf("the test's process has crashed: %s", strsignal(WTERMSIG(status)));
    return json_pack("{s:{s:o}}", "failure", "message", message);
}

static json_t *await_child(pid_t child, int pipe_end)
{
    FILE *stream = fdopen(pipe_end, "r");
    json_t *outcome = stream ? json_loadf(stream, JSON_ALLOW_NUL, NULL) : NULL;
    if (stream)
        fclose(stream);
    else
        close(pipe_end);
    int status = 0;
    while (waitpid(child, &status, 0) < 0 && errno == EINTR)
        continue;
    if (outcome && status == 0)
        return outcome;
    json_decref(outcome);
    return describe_death(status);
}

static json_t *run_script(const struct suite *suite, const char *file, size_t number, struct td_error *error)
{
    struct td_script_options script = {
        .suite = suite->options, .files = &suite->files, .app = suite->app, .file = file, .number = number};
    int ends[2] = {-1, -1};
    fflush(NULL);
    pid_t child = pipe(ends) == 0 ? fork() : -1;
    if (child < 0) {
        td_fail(error, TD_UNAVAILABLE, "cannot start a process for the test: %s", strerror(errno));
        close(ends[0]);
        close(ends[1]);
        return NULL;
    }
    close(ends[child ? 1 : 0]);
    if (child == 0)
        be_child(&script, ends[1]);
    return td_report_or_fail(await_child(child, ends[0]), error);
}

/* From the working folder, so that an editor can jump there. */
static json_t *path_of(const struct suite *suite, const char *file)
{
    const char *folder = suite->options->path;
    struct td_buffer path = {0};
    if (strcmp(folder, ".") != 0)
        td_buffer_printf(&path, td_slice_ends_with_fold(td_slice_of(folder), TD_S("/")) ? "%s" : "%s/", folder);
    td_buffer_add(&path, td_slice_of(file));
    json_t *text = td_report_text(td_buffer_text(&path));
    td_buffer_free(&path);
    return text;
}

static void locate(const struct suite *suite, json_t *place, const json_t *test)
{
    const char *file = json_string_value(json_object_get(place, "file"));
    json_object_set_new(place, "file", file ? path_of(suite, file) : json_incref(json_object_get(test, "file")));
    if (!json_object_get(place, "line"))
        json_object_set(place, "line", json_object_get(test, "line"));
}

/* `declared` has the test's name and line. */
static bool add_result(struct suite *suite, const char *file, const json_t *declared, json_t *failure)
{
    json_t *test =
        json_pack("{s:O, s:o, s:O, s:b, s:O*}", "name", json_object_get(declared, "name"), "file", path_of(suite, file),
                  "line", json_object_get(declared, "line"), "passed", !failure, "failure", failure);
    if (test && failure) {
        const json_t *callers = json_object_get(failure, "callers");
        locate(suite, failure, test);
        for (size_t i = 0; i < json_array_size(callers); i++)
            locate(suite, json_array_get(callers, i), test);
        suite->failed++;
    }
    if (test && suite->options->on_result)
        suite->options->on_result(test);
    return json_array_append_new(suite->tests, test) == 0;
}

static bool run_test(struct suite *suite, const char *file, const json_t *declared, size_t number,
                     struct td_error *error)
{
    const char *filter = suite->options->filter, *name = json_string_value(json_object_get(declared, "name"));
    if (filter && !strstr(name, filter) && !strstr(file, filter))
        return true;
    json_t *outcome = run_script(suite, file, number, error);
    bool is_done =
        outcome && (add_result(suite, file, declared, json_object_get(outcome, "failure")) || td_fail_memory(error));
    json_decref(outcome);
    return is_done;
}

/* A file that does not load counts as one test that has failed, whatever the filter. */
static bool run_file(struct suite *suite, const char *file, struct td_error *error)
{
    json_t *listing = run_script(suite, file, 0, error);
    json_t *failure = json_object_get(listing, "failure"), *tests = json_object_get(listing, "tests");
    bool is_done = listing != NULL;
    if (failure) {
        json_t *whole = json_pack("{s:o, s:i}", "name", td_report_text(file), "line", 1);
        is_done = add_result(suite, file, whole, failure) || td_fail_memory(error);
        json_decref(whole);
    }
    for (size_t i = 0; is_done && i < json_array_size(tests); i++)
        is_done = run_test(suite, file, json_array_get(tests, i), i + 1, error);
    json_decref(listing);
    return is_done;
}

static json_t *run_files(struct suite *suite, struct td_error *error)
{
    const struct td_suite_options *options = suite->options;
    for (size_t i = 0; i < suite->files.count; i++) {
        const char *file = suite->files.files[i].path;
        if (fnmatch(TEST_FILES, file, 0) == 0 && !run_file(suite, file, error))
            return NULL;
    }
    json_int_t count = (json_int_t)json_array_size(suite->tests);
    if (count)
        return td_report_or_fail(json_pack("{s:I, s:I, s:I, s:O}", "passed", count - suite->failed, "failed",
                                           suite->failed, "seed", (json_int_t)options->seed, "tests", suite->tests),
                                 error);
    if (options->filter)
        td_fail_at(error, options->path, 0, "no test has \"%s\" in its name or file", options->filter);
    else
        td_fail_at(error, options->path, 0, "there are no tests: they are in files named " TEST_FILES);
    return NULL;
}

json_t *td_suite_run(const struct td_suite_options *options, struct td_error *error)
{
    struct suite suite = {.options = options, .tests = json_array()};
    json_t *app = NULL, *report = NULL;
    if (td_bundle_read_path(&suite.files, options->path, error))
        app = td_check_path(options->path, &td_lua_runtime, error);
    suite.app = json_string_value(json_object_get(app, "name"));
    if (app)
        report = run_files(&suite, error);
    json_decref(app);
    json_decref(suite.tests);
    td_bundle_free(&suite.files);
    return report;
}
