/* The STUN and TURN servers that browsers are told of. */
#include "service/media_ice.h"
#include "support/check.h"

#include <stdlib.h>

static const struct td_settings settings = {
    .ice_servers = (const char *const[]){"stun:[2001:db8::7]:3478", "turn:fixed:p@ss:word@a.test?transport=tcp",
                                         "turns:b.test", NULL},
    .turn_secret = "north"};

static void assert_servers(td_slice user, const char *expected)
{
    json_t *servers = td_ice_servers_for(&settings, user, 1000999);
    char *text = json_dumps(servers, JSON_COMPACT);
    assert_string_equal(text, expected);
    free(text);
    json_decref(servers);
}

/* The timed password is what Python's hmac module makes of that name and secret. */
TEST(a_user_gets_every_server_and_a_stranger_only_stun)
{
    assert_servers((td_slice){0}, "[{\"urls\":\"stun:[2001:db8::7]:3478\"}]");
    assert_servers(TD_S("alice@example.test"),
                   "[{\"urls\":\"stun:[2001:db8::7]:3478\"},"
                   "{\"urls\":\"turn:a.test?transport=tcp\",\"username\":\"fixed\",\"credential\":\"p@ss:word\"},"
                   "{\"urls\":\"turns:b.test\",\"username\":\"87400:alice@example.test\","
                   "\"credential\":\"SG35GgZfzvMfqXZ+pwhA1A6FDK8=\"}]");
}

TEST(what_a_browser_would_refuse_is_refused)
{
    static const char *const wrong[] = {"",
                                        "stun",
                                        "stun:",
                                        "a.test:3478",
                                        "stun://a.test",
                                        "stun:a.test:0",
                                        "stun:a b",
                                        "stun:u:p@a.test",
                                        "stun:a.test?transport=udp",
                                        "turn:u@a.test",
                                        "turn:u:p@",
                                        "turn:a.test?transport=tls"};
    for (size_t i = 0; i < TD_COUNT(wrong); i++)
        assert_false(td_ice_server_check(wrong[i], NULL));
    for (const char *const *value = settings.ice_servers; *value; value++)
        assert_true(td_ice_server_check(*value, NULL));
    assert_true(td_ice_servers_check(&settings, NULL));
    assert_false(td_ice_servers_check(&(struct td_settings){.ice_servers = settings.ice_servers}, NULL));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_user_gets_every_server_and_a_stranger_only_stun),
        cmocka_unit_test(what_a_browser_would_refuse_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
