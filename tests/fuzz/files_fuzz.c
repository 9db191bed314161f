/* The files that people write, in every encoding: descriptors, contracts, router files and rules. */
#include "fuzz.h"

#include "app/contract.h"
#include "app/descriptor.h"
#include "router/config.h"
#include "router/pattern.h"
#include "router/rule.h"

static void require_cause(const struct td_error *error)
{
    REQUIRE(error->code != TD_OK && error->message[0]);
}

static void read_descriptor(enum td_descriptor_format format, td_slice input)
{
    struct td_error error = {0};
    struct td_descriptor *descriptor = td_descriptor_read(format, "descriptor", input, &error);
    if (descriptor)
        json_decref(td_descriptor_describe(descriptor));
    else
        require_cause(&error);
    td_descriptor_free(descriptor);
}

static void read_app_json(td_slice input)
{
    read_descriptor(TD_FORMAT_APP_JSON, input);
}

static void read_sip_xml(td_slice input)
{
    read_descriptor(TD_FORMAT_SIP_XML, input);
}

static void read_contract(td_slice input)
{
    struct td_error error = {0};
    struct td_contract *contract = td_contract_read("contract", input, &error);
    if (!contract) {
        require_cause(&error);
        return;
    }
    json_t *warnings = json_array(), *description = td_contract_describe(contract);
    struct td_buffer diagram = {0};
    td_contract_check(contract, warnings, &error);
    if (description)
        td_contract_draw(description, &diagram);
    td_buffer_free(&diagram);
    json_decref(description);
    json_decref(warnings);
    td_contract_free(contract);
}

/* What the router shows is what the store keeps, so it must read back. */
static void read_router(td_slice input)
{
    struct td_error error = {0};
    struct td_router_config *config = td_router_config_read(input, TD_ROUTER_ANY_FORMAT, "router", &error);
    if (!config) {
        require_cause(&error);
        return;
    }
    json_t *shown = td_router_config_to_json(config);
    char *text = json_dumps(shown, 0);
    REQUIRE(text);
    struct td_router_config *again = td_router_config_read(td_slice_of(text), TD_ROUTER_JSON, "router", &error);
    REQUIRE(again);
    td_router_config_release(again);
    free(text);
    json_decref(shown);
    td_router_config_release(config);
}

static void read_rule(td_slice input)
{
    struct td_error error;
    struct td_rule *rule = td_rule_parse_text(input, &error);
    if (!rule)
        return;
    td_rule_holds(rule, &(struct td_rule_subject){.http_method = TD_S("GET"), .http_path = TD_S("/calls")});
    json_t *shown = td_rule_to_json(rule);
    struct td_rule *again = td_rule_parse(shown, NULL, &error);
    REQUIRE(again && td_rule_equal(rule, again));
    td_rule_free(again);
    json_decref(shown);
    td_rule_free(rule);
}

static void read_pattern(td_slice input)
{
    struct td_error error;
    struct td_pattern *pattern = td_pattern_compile(input, &error);
    if (pattern)
        td_pattern_is_in(pattern, TD_S("INVITE sip:bob@example.test SIP/2.0\r\nFrom: <sip:alice@example.test>\r\n"));
    td_pattern_free(pattern);
}

FUZZ(input)
{
    static void (*const READERS[])(td_slice) = {read_app_json, read_sip_xml, read_contract,
                                                read_router,   read_rule,    read_pattern};
    choose_reader(READERS, TD_COUNT(READERS), input);
}
