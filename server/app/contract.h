/* Reading an app's contract, checking it, and telling people what it says. One thread at a time. */
#ifndef TD_APP_CONTRACT_H
#define TD_APP_CONTRACT_H

#include "app/bundle.h"
#include "app/report.h"
#include "app/xml.h"
#include "sync/contract.h"

#define TD_CONTRACT_XML "contract.xml"

/* Reads a file that holds a contract alone, in XML or JSON. NULL, with file, line and cause, if something is wrong. */
struct td_contract *td_contract_read(const char *file, td_slice bytes, struct td_error *error);

/* The same for a contract that is part of a JSON file. */
struct td_contract *td_contract_read_json(const struct td_json_file *file, json_t *object, struct td_error *error);

/* Warns of wait cycles, and of initial rules that are never reached. */
bool td_contract_check(const struct td_contract *contract, json_t *warnings, struct td_error *error);

/* Fails at a call `sync.enter("Name")` in the app's Lua files that names no state. */
bool td_contract_check_sources(const struct td_contract *contract, const struct td_bundle *bundle,
                               struct td_error *error);

/* The contract in its JSON form, with every default spelled out. */
json_t *td_contract_describe(const struct td_contract *contract);

/* Appends a Mermaid state diagram of such a description. */
void td_contract_draw(const json_t *description, struct td_buffer *out);

/* The rest is for the two readers, whose failures need no file. */

bool td_contract_json_read(struct td_contract *contract, const struct td_json_file *file, json_t *object,
                           struct td_error *error);
bool td_contract_xml_read(struct td_contract *contract, td_slice bytes, struct td_error *error);

/* Both fail as td_rule_parse does. The second sets the need's `when`. */
struct td_rule *td_contract_parse_initial_rule(const json_t *json, const json_t **culprit, struct td_error *error);

struct td_guard_place {
    struct td_contract *contract;
    struct td_need *need;
    bool is_of_object;
};

bool td_contract_parse_guard(struct td_guard_place place, const json_t *json, const json_t **culprit,
                             struct td_error *error);

#endif
