/* Rules: conditions on a request, written in JSON. A rule is constant, so any thread may evaluate it.
 *
 *     {"equal": {"request.method": "INVITE"}}
 *     {"contains": {"request.from.display-name": "sales", "ignore-case": true}}
 *     {"subdomain-of": {"request.uri.host": "example.com"}}
 *     {"exists": "request.uri.param.user"}
 *     {"and": [RULE, ...]}    {"or": {"equal": ..., "exists": ...}}    {"not": RULE} */
#ifndef TD_ROUTER_RULE_H
#define TD_ROUTER_RULE_H

#include "base/error.h"
#include "router/variable.h"

#include <jansson.h>

enum { TD_RULE_DEPTH_LIMIT = 24, TD_RULE_SIZE_LIMIT = 1024 /* conditions */ };

struct td_rule;

/* On failure `culprit`, unless it is NULL, is set to the value at fault, so that the caller can find its line. */
struct td_rule *td_rule_parse(const json_t *json, const json_t **culprit, struct td_error *error);
struct td_rule *td_rule_parse_text(td_slice json, struct td_error *error);

/* Reads a rule's variables in place of td_variable_parse. */
struct td_vocabulary {
    bool (*parse)(void *context, td_slice name, struct td_variable *variable, struct td_error *error);
    void *context;
};

struct td_rule *td_rule_parse_with(const json_t *json, const struct td_vocabulary *vocabulary, const json_t **culprit,
                                   struct td_error *error);

/* Accepts NULL. */
void td_rule_free(struct td_rule *rule);

/* A NULL rule always holds. A comparison with a variable that the subject lacks does not. */
bool td_rule_holds(const struct td_rule *rule, const struct td_rule_subject *subject);

/* True if both say the same, whatever the order inside `and` and `or`. Either may be NULL. */
bool td_rule_equal(const struct td_rule *left, const struct td_rule *right);

/* A new reference; NULL without memory. */
json_t *td_rule_to_json(const struct td_rule *rule);

#endif
