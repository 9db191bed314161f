/* A contract: the states that an app's activities can be in, and what each state needs. Every contract language is read
 * into this one model. A reader builds it on one thread; after that it is constant, and any thread may
 * look. */
#ifndef TD_SYNC_CONTRACT_H
#define TD_SYNC_CONTRACT_H

#include "base/arena.h"
#include "base/buffer.h"
#include "base/error.h"
#include "sync/modes.h"

#include <stdatomic.h>

enum {
    TD_STATE_LIMIT = 128,
    TD_STATE_DEPTH_LIMIT = 8,
    TD_NEED_LIMIT = 256,         /* in the whole contract */
    TD_PATH_LENGTH_LIMIT = 8,    /* attributes */
    TD_CONTRACT_LIST_LIMIT = 64, /* each of: bound names, kinds of object, libraries, initial rules, tested variables */
    TD_CONTRACT_NAME_LIMIT = 64, /* bytes in the name of a state, mode, library or attribute, or in a bound name */
};

/* Rules belong to a higher layer. */
struct td_rule;
struct td_rule_subject;
struct td_variable;

enum td_root { TD_ROOT_SS, TD_ROOT_HS, TD_ROOT_AS, TD_ROOT_NAME, TD_ROOT_LIBRARY, TD_ROOT_SELF };

struct td_path {
    const char *text;
    enum td_root root;
    unsigned index; /* of the bound name or the library */
    unsigned length;
    const td_slice *attributes;
};

/* What the author says that a path ends in. It only sharpens the search for wait cycles. */
enum td_need_type { TD_ANY_TYPE, TD_PROTOCOL_SESSION_TYPE, TD_APP_SESSION_TYPE, TD_OBJECT_TYPE };

struct td_need {
    struct td_need *next;
    struct td_path path;
    unsigned mode;
    enum td_need_type type;
    struct td_rule *when; /* or NULL */
    bool tests_attributes;
    atomic_bool stays_in_root; /* the last time, its path led to no other resource. A hint, and all that ever changes */
    unsigned line;
};

struct td_state {
    const char *name;
    const struct td_state *parent;
    struct td_need *needs;
    unsigned index, depth; /* an outermost state has depth 1 */
    unsigned line;
};

struct td_object_kind {
    td_slice prefix;
    struct td_need *needs;
};

struct td_initial_rule {
    struct td_rule *when; /* or NULL */
    const struct td_state *state;
    unsigned line;
};

/* What a need's "when" tests: something about the message, or else an attribute. */
struct td_tested {
    const struct td_variable *variable;
    struct td_path path;
};

/* The text of the tested variable with this index; absent if it has none. It may lie in `space`. */
typedef td_slice td_tested_reader(void *context, unsigned index, struct td_buffer *space);

/* The rule language. */
struct td_judge {
    bool (*matches)(const struct td_rule *initial_rule, const struct td_rule_subject *subject);
    bool (*holds)(const struct td_rule *guard, td_tested_reader *read, void *context);
    td_slice (*value)(const struct td_variable *variable, const struct td_rule_subject *subject,
                      struct td_buffer *space);
    void (*free)(struct td_rule *rule);
};

/* Each list of names ends with NULL. */
struct td_contract {
    const char *file;
    const struct td_judge *judge;

    struct td_state states[TD_STATE_LIMIT]; /* a parent comes before its children */
    const char *state_names[TD_STATE_LIMIT + 1];
    struct td_modes modes;
    const char *mode_names[TD_MODE_LIMIT + 1]; /* `read` and `write` too */
    const char *names[TD_CONTRACT_LIST_LIMIT + 1];
    const char *libraries[TD_CONTRACT_LIST_LIMIT + 1];
    struct td_object_kind kinds[TD_CONTRACT_LIST_LIMIT];
    struct td_initial_rule initial_rules[TD_CONTRACT_LIST_LIMIT];
    struct td_tested tested[TD_CONTRACT_LIST_LIMIT];
    unsigned state_count, need_count, name_count, kind_count, initial_rule_count, tested_count;
    bool tests_messages;

    struct td_arena arena;
};

/* An empty one; NULL without memory. `file` is copied. */
struct td_contract *td_contract_create(const char *file, const struct td_judge *judge);

/* Accepts NULL. */
void td_contract_free(struct td_contract *contract);

/* NULL, with an error that names the nearest, if there is none. */
const struct td_state *td_contract_state(const struct td_contract *contract, td_slice name, struct td_error *error);

/* The state of the first initial rule that matches, or NULL. `subject` may be NULL. */
const struct td_state *td_contract_initial_state(const struct td_contract *contract,
                                                 const struct td_rule_subject *subject);

/* The depth of the innermost state whose needs are kept on the way from one state to another; 0 for none. `from` may be
 * NULL. */
unsigned td_state_kept_depth(const struct td_state *from, const struct td_state *to);

/* The place of a name in a list that ends with NULL, or -1. */
int td_name_index(const char *const *names, td_slice name);

/* The rest is for readers. Modes and libraries come first, and initial rules last. Failures have no place. */

bool td_contract_add_mode(struct td_contract *contract, td_slice name, struct td_error *error);
bool td_contract_find_mode(const struct td_contract *contract, td_slice name, unsigned *mode, struct td_error *error);
bool td_contract_allow_together(struct td_contract *contract, unsigned mode, unsigned other, struct td_error *error);
bool td_contract_add_library(struct td_contract *contract, td_slice name, struct td_error *error);

struct td_state *td_contract_add_state(struct td_contract *contract, const struct td_state *parent, td_slice name,
                                       struct td_error *error);
struct td_object_kind *td_contract_add_kind(struct td_contract *contract, td_slice prefix, struct td_error *error);

/* A path of a kind of object may start at the object. */
bool td_contract_parse_path(struct td_contract *contract, td_slice text, bool is_of_object, struct td_path *path,
                            struct td_error *error);
bool td_need_type_parse(td_slice name, enum td_need_type *type, struct td_error *error);
const char *td_need_type_name(enum td_need_type type);

/* Both take the rule over, also on failure. */
bool td_contract_add_need(struct td_contract *contract, struct td_need **list, struct td_need need,
                          struct td_error *error);
bool td_contract_add_initial_rule(struct td_contract *contract, struct td_initial_rule rule, struct td_error *error);

/* contract_cycles.c */

/* Explains each way in which activities could come to wait for each other. False without memory. */
bool td_contract_find_cycles(const struct td_contract *contract,
                             void (*found)(void *context, unsigned line, const char *explanation), void *context);

#endif
