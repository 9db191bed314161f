/* Every option of every command, in one table. A setting is an option that can also be a TANDEM_* variable and a key of
 * the config file; a flag beats a variable, and a variable beats the file. For the main thread. */
#ifndef TD_CLI_OPTIONS_H
#define TD_CLI_OPTIONS_H

#include "base/arena.h"
#include "base/error.h"
#include "base/flow.h"

enum td_option_id {
    TD_OPTION_CONFIG,
    TD_OPTION_DATA,
    TD_OPTION_STORE,
    TD_OPTION_NODE_NAME,
    TD_OPTION_NODE_ADDRESS,
    TD_OPTION_NODE_LEASE,
    TD_OPTION_WORKERS,
    TD_OPTION_NEGOTIATOR,
    TD_OPTION_EXECUTION,
    TD_OPTION_LISTEN,
    TD_OPTION_ADVERTISE,
    TD_OPTION_DOMAIN,
    TD_OPTION_HTTP,
    TD_OPTION_HTTPS,
    TD_OPTION_WEB_URL,
    TD_OPTION_LOGIN_LIFETIME,
    TD_OPTION_ADMIN,
    TD_OPTION_ADMIN_TOKEN,
    TD_OPTION_ADMIN_READ_TOKEN,
    TD_OPTION_CERT,
    TD_OPTION_KEY,
    TD_OPTION_CA_FILE,
    TD_OPTION_CLIENT_CA_FILE,
    TD_OPTION_DEPLOY,
    TD_OPTION_ALLOW_NATIVE,
    TD_OPTION_DNS,
    TD_OPTION_ENUM_DOMAIN,
    TD_OPTION_RTPENGINE,
    TD_OPTION_ICE_SERVER,
    TD_OPTION_TURN_SECRET,
    TD_OPTION_TRUSTED_PEER,
    TD_OPTION_ORIGIN,
    TD_OPTION_DIGEST_ALGORITHM,
    TD_OPTION_IDENTITY_CERTIFICATES,
    TD_OPTION_CALL_LENGTH_LIMIT,
    TD_OPTION_OVERLOAD_DELAY,
    TD_OPTION_SIP_RATE_LIMIT,
    TD_OPTION_HTTP_RATE_LIMIT,
    TD_OPTION_DRAIN_TIMEOUT,
    TD_OPTION_LOG_LEVEL,
    TD_OPTION_LOG_FORMAT,
    TD_OPTION_TRACE_MEMORY,
    TD_OPTION_HEP,
    TD_OPTION_HEP_ID,
    TD_OPTION_HEP_PASSWORD,
    TD_OPTION_CALL_RECORDS,
    TD_SETTING_COUNT,

    TD_OPTION_NAME = TD_SETTING_COUNT,
    TD_OPTION_DRY_RUN,
    TD_OPTION_DIAGRAM,
    TD_OPTION_WATCH,
    TD_OPTION_FILTER,
    TD_OPTION_SEED,
    TD_OPTION_VERBOSE,
    TD_OPTION_FORCE,
    TD_OPTION_REVISION,
    TD_OPTION_PASSWORD,
    TD_OPTION_ROLE,
    TD_OPTION_APP,
    TD_OPTION_UNSET,
    TD_OPTION_SEARCH,
    TD_OPTION_JSON,
    TD_OPTION_HELP,
    TD_OPTION_VERSION,
    TD_OPTION_COUNT
};

enum td_option_type { TD_TEXT_OPTION, TD_PATH_OPTION, TD_NUMBER_OPTION, TD_SWITCH_OPTION };

struct td_option {
    const char *name;
    const char *placeholder; /* for its value, in the help */
    const char *help;        /* NULL keeps it out of the help */
    enum td_option_type type;
    unsigned list_limit;         /* how many values it takes; 0 for a single one */
    unsigned minimum, maximum;   /* of a number */
    const char *const *choices;  /* ends with NULL; or NULL */
    const char *const *defaults; /* likewise */
    bool (*check)(const char *value, struct td_error *error);
};

extern const struct td_option td_option_table[TD_OPTION_COUNT];

enum td_option_source { TD_FROM_DEFAULT, TD_FROM_FILE, TD_FROM_VARIABLE, TD_FROM_FLAG };

enum { TD_WORD_LIMIT = 8, TD_CONFIG_FILE_LIMIT = 1 << 20 };

/* Zeroed, it holds the defaults. */
struct td_options {
    struct {
        enum td_option_source source;
        const char **list; /* ends with NULL */
        unsigned count;
    } values[TD_OPTION_COUNT];
    const char *words[TD_WORD_LIMIT + 1]; /* the arguments that are no options */
    unsigned word_count;
    struct td_arena arena;
};

/* In this order. Both lists end with NULL; the arguments must outlive the options. */
bool td_options_read_arguments(struct td_options *options, char *const *arguments, struct td_error *error);
bool td_options_read_variables(struct td_options *options, char *const *variables, struct td_error *error);
bool td_options_read_file(struct td_options *options, struct td_error *error);

/* Checks a value, and keeps a copy unless the option has one from a stronger source. */
bool td_options_add(struct td_options *options, enum td_option_id id, enum td_option_source source, td_slice value,
                    struct td_error *error);

void td_options_free(struct td_options *options);

/* An option's values, which end with NULL; and its only value, which is NULL, 0 or false if it has none. */
const char *const *td_option_list(const struct td_options *options, enum td_option_id id);
const char *td_option_text(const struct td_options *options, enum td_option_id id);
unsigned td_option_number(const struct td_options *options, enum td_option_id id);
bool td_option_is_on(const struct td_options *options, enum td_option_id id);

/* Where a value stands among the option's choices; -1 if it is none of them. Case does not count. */
int td_option_choice(enum td_option_id id, const char *value);

enum td_store_kind { TD_SQLITE_STORE, TD_MEMORY_STORE, TD_REDIS_STORE };

enum td_store_kind td_option_store(const struct td_options *options);

/* Reads "IP:PORT", "[IPV6]:PORT" or "localhost:PORT". */
bool td_option_address(const char *value, struct td_address *address, struct td_error *error);

/* The value of the option admin without its "http://" or "https://". */
const char *td_option_skip_scheme(const char *value, bool *is_secure);

#endif
