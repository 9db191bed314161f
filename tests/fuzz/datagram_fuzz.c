/* What else comes from the network, and the addresses in settings. The first byte chooses the reader. */
#include "base/base32.h"
#include "fuzz.h"

#include "api/fetch_url.h"
#include "base/base64.h"
#include "call/flow_name.h"
#include "cluster/cluster.h"
#include "media/bencode.h"
#include "service/media_ice.h"
#include "sim/sim.h"
#include "store/redis_url.h"
#include "transport/certificate.h"
#include "transport/dns_reply.h"
#include "transport/listen_spec.h"
#include "transport/resolver.h"
#include "transport/stun.h"

static void count_records(void *context, const struct td_dns_answer *answer)
{
    REQUIRE(answer->count <= TD_DNS_REPLY_LIMIT);
    ++*(unsigned *)context;
}

static void read_dns_reply(td_slice input)
{
    static const enum td_dns_type TYPES[] = {TD_DNS_A, TD_DNS_AAAA, TD_DNS_SRV, TD_DNS_NAPTR};
    unsigned calls = 0;
    for (size_t i = 0; i < TD_COUNT(TYPES); i++)
        td_dns_reply_read(input, TYPES[i], count_records, &calls);
    REQUIRE(calls == TD_COUNT(TYPES));
}

static void check_uris(void *context, const struct td_enum_answer *answer)
{
    struct td_uri uri;
    for (size_t i = 0; i < answer->count; i++)
        REQUIRE(td_uri_parse(answer->uris[i], &uri));
    *(bool *)context = true;
}

static void read_enum_rule(td_slice input)
{
    char *rule = td_slice_copy(input);
    struct td_sim *sim = td_sim_create(&(struct td_sim_options){0});
    struct td_resolver *resolver = td_resolver_create(td_sim_networks(sim)[0]);
    td_sim_add_record(sim, "0.0.1.0.5.5.5.2.0.2.1.e164.test", TD_DNS_NAPTR,
                      &(struct td_dns_record){.target = "", .flags = "u", .service = "E2U+sip", .regexp = rule});
    bool is_answered = false;
    td_resolve_enum(resolver, TD_S("+12025550100"), TD_S("e164.test"), check_uris, &is_answered);
    td_sim_advance(sim, 1);
    REQUIRE(is_answered);
    td_resolver_free(resolver);
    td_sim_free(sim);
    free(rule);
}

static void read_stun(td_slice input)
{
    struct td_buffer answer = {0};
    td_stun_answer(input, &(struct td_address){.version = input.length % 8 ? 4 : 6}, &answer);
    REQUIRE(answer.length <= TD_STUN_ANSWER_SIZE);
    td_buffer_free(&answer);
}

static void read_token(td_slice input)
{
    struct td_buffer bytes = {0}, text = {0};
    struct td_flow flow;
    uint32_t seat;
    td_flow_name_parse(&(struct td_settings){.secret = {{1, 2}}}, input, &flow, &seat);
    if (td_base32_decode(input, &bytes)) {
        td_base32_encode(td_buffer_slice(&bytes), &text);
        REQUIRE(td_slice_equal(td_buffer_slice(&text), input));
    }
    bytes.length = text.length = 0;
    if (td_base64_decode(input, &bytes)) {
        td_base64_encode(td_buffer_slice(&bytes), &text);
        REQUIRE(td_slice_equal(td_buffer_slice(&text), input));
    }
    td_buffer_free(&bytes);
    td_buffer_free(&text);
}

static void read_address(td_slice input)
{
    char *text = td_slice_copy(input);
    struct td_listen_spec spec;
    struct td_subnet subnet;
    struct td_error error;
    struct td_fetch_url url = {0};
    td_listen_spec_parse(text, &spec, &error);
    td_ice_server_check(text, &error);
    td_redis_url_parse(input, &(struct td_redis_url){0}, &error);
    td_node_address_parse(text, &(struct td_node_address){0}, &error);
    if (!td_fetch_url_parse(&url, "http://a.test/b/c", input))
        REQUIRE(td_slice_starts_with(td_buffer_slice(&url.text), TD_S("http")));
    td_fetch_url_free(&url);
    if (td_subnet_parse(input, &subnet))
        REQUIRE(td_subnet_contains(&subnet, &subnet.address));
    free(text);
}

static void read_bencode(td_slice input)
{
    td_slice found = td_bencode_find(input, TD_S("sdp"));
    REQUIRE(!found.data || (found.data > input.data && found.data + found.length <= input.data + input.length));
}

static void read_certificate(td_slice input)
{
    struct td_error error = {0};
    struct td_pem pem = {"upload", input};
    struct td_certificate *certificate = td_certificate_read(pem, pem, &error);
    REQUIRE(certificate || error.message[0]);
    td_certificate_free(certificate);
}

FUZZ(input)
{
    static void (*const READERS[])(td_slice) = {read_dns_reply, read_enum_rule, read_stun,       read_token,
                                                read_address,   read_bencode,   read_certificate};
    choose_reader(READERS, TD_COUNT(READERS), input);
}
