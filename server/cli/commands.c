#include "cli/commands.h"

#include "cli/print.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

enum { EXIT_USAGE = 2, HELP_COLUMN = 32 };

__extension__ typedef unsigned __int128 option_set;
_Static_assert(TD_OPTION_COUNT <= 128, "each option needs a bit");

#define BIT(name) ((option_set)1 << TD_OPTION_##name)
#define SETTINGS (((option_set)1 << TD_SETTING_COUNT) - 1)
#define STORE (BIT(CONFIG) | BIT(DATA) | BIT(STORE) | BIT(JSON))
#define CLIENT (BIT(CONFIG) | BIT(DATA) | BIT(ADMIN) | BIT(ADMIN_TOKEN) | BIT(CA_FILE) | BIT(JSON))
#define LISTING (CLIENT | BIT(SEARCH))

struct command {
    const char *name;
    const char *argument; /* in brackets if it may be left out; "" if it takes none */
    td_command *run;
    option_set options; /* those that it takes */
    const char *help;
};

static const struct command commands[] = {
    {"serve", "", td_command_serve, SETTINGS | BIT(JSON), "run the server"},
    {"new", "NAME", td_command_new, BIT(JSON), "make a folder with a working app, its page and its tests"},
    {"check", "PATH", td_command_check, BIT(JSON) | BIT(DIAGRAM),
     "read an app, a contract, a sip.xml or a router file, without a server"},
    {"test", "[PATH]", td_command_test, BIT(JSON) | BIT(FILTER) | BIT(SEED) | BIT(VERBOSE),
     "run an app's tests on the simulator"},
    {"deploy", "PATH", td_command_deploy, CLIENT | BIT(NAME) | BIT(DRY_RUN) | BIT(WATCH),
     "deploy a folder, an archive or a Lua file"},
    {"undeploy", "NAME", td_command_undeploy, CLIENT | BIT(FORCE), "remove an app, and let its calls finish"},
    {"rollback", "NAME", td_command_rollback, CLIENT | BIT(REVISION), "go back to an earlier version of an app"},
    {"apps", "", td_command_apps, LISTING, "list the apps"},
    {"versions", "NAME", td_command_versions, LISTING, "list an app's versions, with their calls"},
    {"status", "", td_command_status, CLIENT, "show the server's state and counts"},
    {"drain", "", td_command_drain, CLIENT, "have the server finish its calls and exit"},
    {"changes", "", td_command_changes, LISTING, "list who changed what, the newest first"},
    {"calls", "", td_command_calls, LISTING, "list the calls"},
    {"traces", "[TEXT]", td_command_traces, CLIENT, "list recent calls, or search them by user, number or Call-ID"},
    {"trace", "CALL-ID", td_command_trace, CLIENT, "print a recent call's ladder"},
    {"registrations", "[USER@DOMAIN]", td_command_registrations, LISTING, "list the registered contacts"},
    {"negotiator", "[NAME]", td_command_negotiator, CLIENT | BIT(APP) | BIT(UNSET), "show or swap the negotiator"},
    {"execution", "[MODEL]", td_command_execution, CLIENT | BIT(UNSET), "show or swap the execution model"},
    {"locks", "[APP]", td_command_locks, LISTING, "list who holds what, and who waits"},
    {"user add", "USER@DOMAIN", td_command_user_add, CLIENT | BIT(PASSWORD) | BIT(ROLE), "add or replace a user"},
    {"user remove", "USER@DOMAIN", td_command_user_remove, CLIENT, "remove a user"},
    {"user list", "", td_command_user_list, LISTING, "list the users"},
    {"certificate add", "NAME", td_command_certificate_add, CLIENT | BIT(CERT) | BIT(KEY) | BIT(DRY_RUN),
     "add or replace a certificate"},
    {"certificate remove", "NAME", td_command_certificate_remove, CLIENT, "remove a certificate"},
    {"certificate list", "", td_command_certificate_list, LISTING, "list the certificates"},
    {"backup", "FILE", td_command_backup, STORE | BIT(FORCE), "copy the store into a file, also while it is in use"},
    {"restore", "FILE", td_command_restore, STORE | BIT(FORCE), "make such a file the store of a stopped server"},
    {"router show", "", td_command_router_show, CLIENT, "print the router's configuration"},
    {"router set", "FILE", td_command_router_set, CLIENT | BIT(DRY_RUN), "replace it, from JSON or properties"},
    {"router explain", "FILE", td_command_router_explain, CLIENT, "say which apps a SIP request would visit, and why"},
};

static void print_help_line(int used, const char *help)
{
    printf("%*s%s", used < HELP_COLUMN - 1 ? HELP_COLUMN - used : 2, "", help);
}

static void print_overview(void)
{
    puts("Usage: tandem COMMAND [OPTION]...\n");
    for (size_t i = 0; i < TD_COUNT(commands); i++) {
        print_help_line(printf("  %s %s", commands[i].name, commands[i].argument), commands[i].help);
        putchar('\n');
    }
    puts("\n`tandem COMMAND --help` lists a command's options, and `tandem --version` prints the version.");
}

static void print_usage(const struct command *command)
{
    printf("Usage: tandem %s%s%s [OPTION]...\n\n", command->name, command->argument[0] ? " " : "", command->argument);
    for (int id = 0; id < TD_OPTION_COUNT; id++) {
        const struct td_option *option = &td_option_table[id];
        if (!(command->options >> id & 1) || !option->help)
            continue;
        print_help_line(printf("  --%s %s", option->name, option->placeholder ? option->placeholder : ""),
                        option->help);
        if (option->defaults && !option->list_limit)
            printf(" (%s)", option->defaults[0]);
        puts(option->list_limit ? " (repeatable)" : "");
    }
    if (command->options == commands[0].options)
        puts("\nEach setting is also a key of the config file, and a variable: --log-level is TANDEM_LOG_LEVEL.");
}

/* How many words of the command line spell the name; 0 if they spell another. */
static unsigned match_name(const char *name, const char *const *words)
{
    unsigned count = 0;
    for (td_slice rest = td_slice_of(name); rest.length; count++)
        if (!td_slice_equal(td_slice_cut(&rest, ' '), td_slice_of(words[count])))
            return 0;
    return count;
}

static const struct command *find_command(const char *const *words, struct td_error *error)
{
    const char *names[TD_COUNT(commands) + 1] = {0}, *group[TD_COUNT(commands) + 1] = {0};
    for (size_t i = 0, count = 0; i < TD_COUNT(commands); i++) {
        if (match_name(commands[i].name, words))
            return &commands[i];
        names[i] = commands[i].name;
        if (td_slice_equal((td_slice){names[i], strcspn(names[i], " ")}, td_slice_of(words[0])))
            group[count++] = names[i];
    }
    char typed[64];
    snprintf(typed, sizeof typed, group[0] && words[1] ? "%s %s" : "%s", words[0], words[1]);
    td_fail_unknown(error, "command", td_slice_of(typed), group[0] ? group : names);
    return NULL;
}

static bool check_usage(const struct command *command, const struct td_options *options, struct td_error *error)
{
    for (int id = 0; id < TD_OPTION_COUNT; id++)
        if (options->values[id].source == TD_FROM_FLAG && !(command->options >> id & 1))
            return td_fail(error, TD_INVALID, "`tandem %s` has no option --%s; see `tandem %s --help`", command->name,
                           td_option_table[id].name, command->name);
    const char *const *arguments = options->words + match_name(command->name, options->words);
    if (!arguments[0] && command->argument[0] && command->argument[0] != '[')
        return td_fail(error, TD_INVALID, "an argument is missing: tandem %s %s", command->name, command->argument);
    const char *extra = arguments[arguments[0] && command->argument[0]];
    return !extra || td_fail(error, TD_INVALID, "`tandem %s` does not take the argument \"%s\"", command->name, extra);
}

static int dispatch(struct td_options *options, char *const *variables, struct td_error *error)
{
    if (td_option_is_on(options, TD_OPTION_VERSION)) {
        puts("tandem " TANDEM_VERSION);
        return EXIT_SUCCESS;
    }
    bool wants_help = td_option_is_on(options, TD_OPTION_HELP);
    const struct command *command =
        options->word_count ? find_command(options->words, wants_help ? NULL : error) : NULL;
    if (wants_help || !options->word_count) {
        if (command)
            print_usage(command);
        else
            print_overview();
        return wants_help ? EXIT_SUCCESS : EXIT_USAGE;
    }
    if (!command || !check_usage(command, options, error))
        return EXIT_USAGE;
    if (command->options & SETTINGS &&
        !(td_options_read_variables(options, variables, error) && td_options_read_file(options, error)))
        return EXIT_USAGE;
    const char *argument = options->words[match_name(command->name, options->words)];
    if (!command->run(options, argument, error))
        return EXIT_FAILURE;
    *error = (struct td_error){0};
    return EXIT_SUCCESS;
}

int td_run_command(char *const *arguments, char *const *variables)
{
    signal(SIGXFSZ, SIG_IGN); /* a limit on file sizes is then an error like a full disk */
    struct td_options options = {0};
    struct td_error error = {0};
    int status =
        td_options_read_arguments(&options, arguments, &error) ? dispatch(&options, variables, &error) : EXIT_USAGE;
    if (status == EXIT_SUCCESS && fflush(stdout) != 0) {
        td_fail(&error, TD_UNAVAILABLE, "cannot write the output");
        status = EXIT_FAILURE;
    }
    if (error.code != TD_OK)
        td_print_error(&error, td_option_is_on(&options, TD_OPTION_JSON));
    td_options_free(&options);
    return status;
}
