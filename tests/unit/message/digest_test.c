#include "message/digest.h"

#include "message/date.h"
#include "support/check.h"

#include <stdio.h>

static struct td_packet *packet_with(const char *start, const char *lines)
{
    char text[2048];
    snprintf(text, sizeof text,
             "%s\r\nVia: SIP/2.0/UDP a.test;branch=z9hG4bK1\r\nFrom: <sip:al@a.test>;tag=1\r\nTo: <sip:bo@a.test>\r\n"
             "Call-ID: 1\r\nCSeq: 1 INVITE\r\n%sContent-Length: 4\r\n\r\nbody",
             start, lines);
    struct td_packet *packet = td_packet_parse(td_slice_of(text), NULL);
    assert_non_null(packet);
    return packet;
}

/* The lines of the next try, or "refused". */
static td_slice answer(const char *challenges, const char *former)
{
    static char text[2048];
    struct td_packet *request = packet_with("INVITE sip:bo@a.test SIP/2.0", former);
    struct td_packet *response = packet_with("SIP/2.0 401 Unauthorized", challenges);
    struct td_buffer lines = {0};
    const struct td_digest_client client = {TD_S("al"), TD_S("secret"), 0xc0ffee};
    bool is_answered = td_digest_answer(response, request, &client, &lines);
    assert_int_equal(lines.length > 0, is_answered);
    snprintf(text, sizeof text, "%s", is_answered ? td_buffer_text(&lines) : "refused");
    td_buffer_free(&lines);
    td_packet_release(request);
    td_packet_release(response);
    return td_slice_of(text);
}

#define CHALLENGE(params) "WWW-Authenticate: Digest realm=\"r\", nonce=\"n\"" params "\r\n"

/* The responses in these tests were computed with Python's hashlib. */
TEST(a_list_of_qops_is_answered_with_auth)
{
    assert_slice_equal(answer(CHALLENGE(", qop=\"auth-int, auth\", opaque=\"o, \\\"p\\\"\""), ""),
                       "Authorization: Digest username=\"al\", realm=\"r\", nonce=\"n\", uri=\"sip:bo@a.test\", "
                       "response=\"520c75582af2927154c0d1373f25f601\", algorithm=MD5, opaque=\"o, \\\"p\\\"\", "
                       "cnonce=\"0000000000c0ffee\", qop=auth, nc=00000001\r\n");
    assert_slice_contains(answer(CHALLENGE(",qop=\"auth,auth-int\""), ""), "qop=auth,");
}

TEST(every_algorithm_and_qop_gives_the_right_response)
{
    static const char *const cases[][2] = {
        {CHALLENGE(""), "\"4d7f7446fa512b3ad6cd3395d28ae55d\", algorithm=MD5\r\n"},
        {CHALLENGE(", qop=\"auth-int\""), "3900faea866791004066239c5bdf25ca"},
        {CHALLENGE(", qop=auth, algorithm=md5-SESS"), "\"2f691be738c688a54174902a23a1f9c3\", algorithm=MD5-sess"},
        {CHALLENGE(",\r\n qop = \"auth\" , algorithm=\"SHA-256\""),
         "6941d7d60f148673261d74f10d35af8ff935ca7df10b345c7b33a16af13623b3"},
        {CHALLENGE(", qop=\"auth-int\", algorithm=SHA-256-sess"),
         "b71d75f3834405fcedce6f575872afb080356cb1006199ce79a9bbe7c7542ddc"},
        {CHALLENGE(", qop=\"auth\", algorithm=SHA-512-256"),
         "e996a5f02b35bea8674644926a27a09d6a27a263d0bfd1e44572acac80d4c59d"},
    };
    for (size_t i = 0; i < TD_COUNT(cases); i++)
        assert_slice_contains(answer(cases[i][0], ""), cases[i][1]);
}

TEST(each_realm_gets_one_answer_by_the_strongest_algorithm_that_we_know)
{
    td_slice lines =
        answer("WWW-Authenticate: Basic realm=\"r\"\r\n" CHALLENGE(", algorithm=AKAv1-MD5") CHALLENGE("")
                   CHALLENGE(", algorithm=SHA-256") "Proxy-Authenticate: Digest realm=\"p\", nonce=\"m\"\r\n",
               "");
    assert_slice_contains(td_slice_cut(&lines, '\n'), "algorithm=SHA-256");
    assert_slice_contains(td_slice_cut(&lines, '\n'), "Proxy-Authorization: Digest username=\"al\", realm=\"p\"");
    assert_int_equal(lines.length, 0);
}

TEST(a_challenge_that_cannot_be_answered_is_not)
{
    static const char *const challenges[] = {
        "",
        CHALLENGE(", qop=\"auth-conf\""),
        CHALLENGE(", algorithm=MD5-sess"),
        CHALLENGE(", realm=\"again\""),
        CHALLENGE(", opaque=\"open"),
        CHALLENGE(", opaque=\"folded\r\n here\""),
        "WWW-Authenticate: Digest realm=\"r\"\r\n",
        "WWW-Authenticate: Digestive realm=\"r\", nonce=\"n\"\r\n",
    };
    for (size_t i = 0; i < TD_COUNT(challenges); i++)
        assert_slice_equal(answer(challenges[i], ""), "refused");
}

TEST(a_refused_password_is_not_tried_again_but_a_stale_nonce_is)
{
    const char *former = "Authorization: Digest username=\"al\", realm=\"r\", nonce=\"old\", response=\"0\"\r\n";
    assert_slice_equal(answer(CHALLENGE(""), former), "refused");
    td_slice lines = answer(CHALLENGE(", stale=TRUE"), former);
    assert_slice_contains(lines, "nonce=\"n\"");
    assert_slice_lacks(lines, "old");
}

TEST(a_realm_that_was_passed_is_answered_again_with_the_next_count)
{
    td_slice lines = answer("WWW-Authenticate: Digest realm=\"far\", nonce=\"m\"\r\n",
                            "Proxy-Authorization: Digest username=\"al\", realm=\"r\", nonce=\"n\", qop=auth, "
                            "nc=00000001, cnonce=\"c\", response=\"0\"\r\nAuthorization: Bearer token\r\n");
    assert_slice_contains(lines, "4d0f406fba756ca7d2c784a509b6fb62");
    assert_slice_contains(lines, "nc=00000002");
    assert_slice_contains(lines, "realm=\"far\"");
    assert_slice_contains(lines, "Authorization: Bearer token\r\n");
}

TEST(dates_are_read_as_they_are_written_and_impossible_ones_are_not)
{
    struct td_buffer text = {0};
    td_date_print(1709164805, &text);
    assert_string_equal(td_buffer_text(&text), "Thu, 29 Feb 2024 00:00:05 GMT");
    uint64_t seconds;
    assert_true(td_date_parse(TD_S("thu,  29 FEB 2024 00:00:05 gmt"), &seconds));
    assert_int_equal(seconds, 1709164805);
    static const char *const wrong[] = {NULL,
                                        "Thu, 29 Feb 2023 00:00:05 GMT",
                                        "Thu, 29 Feb 2024 24:00:05 GMT",
                                        "Thu, 29 Feb 2024 00:00:05 EST",
                                        "Thu, 29 Feb 2024",
                                        "Wed, 01 Jan 1969 00:00:00 GMT"};
    for (size_t i = 0; i < TD_COUNT(wrong); i++)
        assert_false(td_date_parse(td_slice_of(wrong[i]), &seconds));
    td_buffer_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_list_of_qops_is_answered_with_auth),
        cmocka_unit_test(every_algorithm_and_qop_gives_the_right_response),
        cmocka_unit_test(each_realm_gets_one_answer_by_the_strongest_algorithm_that_we_know),
        cmocka_unit_test(a_challenge_that_cannot_be_answered_is_not),
        cmocka_unit_test(a_refused_password_is_not_tried_again_but_a_stale_nonce_is),
        cmocka_unit_test(a_realm_that_was_passed_is_answered_again_with_the_next_count),
        cmocka_unit_test(dates_are_read_as_they_are_written_and_impossible_ones_are_not),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
