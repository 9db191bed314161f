/* What an app says about itself, in app.json or in WEB-INF/sip.xml. Once read it is constant, and any thread may look,
 * except at its JSON, whose reference counts are for one thread. */
#ifndef TD_APP_DESCRIPTOR_H
#define TD_APP_DESCRIPTOR_H

#include "app/bundle.h"
#include "app/contract.h"
#include "app/handlers.h"
#include "app/report.h"
#include "router/rule.h"

enum {
    TD_DESCRIPTOR_SIZE_LIMIT = 1 << 20,
    TD_APP_NAME_LIMIT = 100,
    TD_MODULE_LIMIT = 64, /* listeners included */
    TD_MAPPING_LIMIT = 256,
    TD_CONSTRAINT_LIMIT = 64,
    TD_NAMES_LIMIT = 32, /* methods, modules or roles of one constraint */

    TD_LUA_API_VERSION = 1,
    TD_DEFAULT_SESSION_TIMEOUT = 180,
    TD_TIMEOUT_LIMIT = 366 * 24 * 3600,
    TD_DEFAULT_MEMORY_LIMIT = 16 << 20,
    TD_DEFAULT_RUN_TIME_LIMIT = 1000,
};

#define TD_MAIN_MODULE "main"
#define TD_DEFAULT_MAIN "main.lua"

struct td_module {
    const char *name;   /* NULL for a listener of sip.xml, which is loaded into the main module */
    const char *source; /* as it is written: a file, a class or a symbol */
    unsigned line;
    long rank; /* lower ones load first */
};

struct td_mapping {
    const char *module;
    struct td_rule *rule;
    unsigned line;
};

struct td_descriptor {
    const char *file;
    bool is_sip_xml;
    const char *name, *version, *description; /* each may be NULL */
    unsigned api;
    json_t *params;
    struct td_rule *match; /* or NULL */
    int priority;
    bool needs_login;
    uint32_t session_timeout, proxy_timeout; /* seconds */
    size_t memory_limit;                     /* bytes */
    uint32_t run_time_limit;                 /* milliseconds */
    bool adopts, is_durable;

    struct td_contract *contract; /* or NULL */
    const char *contract_file;    /* that app.json names; or NULL */
    unsigned contract_line;       /* where app.json names that file, or asks for a contract and gives none */
    bool shuns_contract;          /* it says "concurrency": "app-session" */
    const char *negotiator;       /* or NULL */

    struct td_module modules[TD_MODULE_LIMIT]; /* in the order of loading */
    size_t module_count;
    const char *main_module;
    struct td_mapping mappings[TD_MAPPING_LIMIT];
    size_t mapping_count;
    bool has_only_mappings; /* what no mapping takes does not go to the main module */

    struct td_constraint constraints[TD_CONSTRAINT_LIMIT];
    size_t constraint_count;

    json_t *warnings;
    struct td_arena arena;
};

enum td_descriptor_format { TD_FORMAT_APP_JSON, TD_FORMAT_SIP_XML };

/* `file` is for messages, and is borrowed. NULL, with file, line and cause, if something is wrong. */
struct td_descriptor *td_descriptor_read(enum td_descriptor_format format, const char *file, td_slice bytes,
                                         struct td_error *error);

/* Reads the one that an app has, and its contract. */
struct td_descriptor *td_descriptor_find(const struct td_bundle *bundle, struct td_error *error);

/* Accepts NULL. */
void td_descriptor_free(struct td_descriptor *descriptor);

/* All that it says, defaults included, in the words of app.json. */
json_t *td_descriptor_describe(const struct td_descriptor *descriptor);

const struct td_module *td_descriptor_module(const struct td_descriptor *descriptor, const char *name);

bool td_check_app_name(td_slice name, struct td_error *error);

/* Refuses what is no method, and a known one in the wrong case. One that is merely unknown gets a warning. */
bool td_check_method(const char *method, const char *file, unsigned line, json_t *warnings, struct td_error *error);

/* The rest is for the two readers, which fill a descriptor that has its defaults. Their failures need no file. */

bool td_app_json_read(struct td_descriptor *descriptor, td_slice bytes, struct td_error *error);
bool td_sip_xml_read(struct td_descriptor *descriptor, td_slice bytes, struct td_error *error);

/* What they are given must live in the descriptor's arena; the rule is taken over, also on failure. */
bool td_descriptor_add_module(struct td_descriptor *descriptor, struct td_module module, struct td_error *error);
bool td_descriptor_add_mapping(struct td_descriptor *descriptor, struct td_mapping mapping, struct td_error *error);
bool td_descriptor_add_constraint(struct td_descriptor *descriptor, struct td_constraint constraint,
                                  struct td_error *error);

/* `unknown module "name"; did you mean ...?` */
bool td_fail_unknown_module(const struct td_descriptor *descriptor, const char *name, struct td_error *error);

#endif
