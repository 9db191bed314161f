#include "support/check.h"

#include "trace/glance.h"
#include "trace/mask.h"

#include <stdlib.h>

static const char *const cases[][2] = {
    {"Authorization: Digest username=\"al\", realm=\"r\", response=\"ab12\", cnonce=\"c\", nc=01\r\n",
     "Authorization: Digest username=\"al\", realm=\"r\", response=\"xxxx\", cnonce=\"x\", nc=01\r\n"},
    {"proxy-AUTHORIZATION \t: digest\r\n RESPONSE =\r\n\tab12\r\nTo: b\r\n",
     "proxy-AUTHORIZATION \t: digest\r\n RESPONSE =\r\n\txxxx\r\nTo: b\r\n"},
    {"Authorization: Digest username=\"al, response=\"ab12\"\n",
     "Authorization: Digest username=\"al, response=\"xxxx\"\n"},
    {"Authorization: Digest realm=\"r\" response=ab12\n", "Authorization: Digest realm=\"r\" responsexxxxx\n"},
    {"Authorization: Bearer a.b=\r\n", "Authorization: Bearer xxxx\r\n"},
    {"Authentication-Info: rspauth=\"ab\"\r\n", "Authentication-Info: xxxxxxxx\"xx\"\r\n"},
    {"Cookie: a=1; b=2\r\nX-Api-Key: k\r\nX-Access-Token:t", "Cookie: xxxx xxx\r\nX-Api-Key: x\r\nX-Access-Token:x"},
    {"a=crypto:1 AES inline:a+/=|2^20|1:4;inline:bb|2\r\n", "a=crypto:1 AES inline:xxxx|2^20|1:4;inline:xx|2\r\n"},
    {"k=clear:ab\r\na=ice-pwd:cd\r\na=key-mgmt:mikey ef\r\n", "k=xxxxxxxx\r\na=ice-pwd:xx\r\na=key-mgmt:xxxxx xx\r\n"},
    {"INVITE sips:al:pw@h:5061;SipAppSessionId=ab;lr SIP/2.0",
     "INVITE sips:al:xx@h:5061;SipAppSessionId=xx;lr SIP/2.0"},
    {"Refer-To: <sip:b@h?Proxy-Authorization=Digest%20a&X=1>",
     "Refer-To: <sip:b@h?Proxy-Authorization=xxxxxxxxxx&X=1>"},
    {"m: <sip:h:5060>,<sip:a:b@h;pn-prid=cd>;token=\"ef\"", "m: <sip:h:5060>,<sip:a:x@h;pn-prid=xx>;token=\"xx\""},
    {"Content-Type: message/sipfrag\r\n\r\nAuthorization: Basic YQ==",
     "Content-Type: message/sipfrag\r\n\r\nAuthorization: Basic xxxx"},
};

static void assert_masked(const char *text, const char *expected)
{
    struct td_buffer out = {0};
    assert_slice_equal(td_add_masked(&out, td_slice_of(text)), expected);
    td_buffer_free(&out);
}

TEST(credentials_are_masked_however_they_are_spelt)
{
    for (size_t i = 0; i < TD_COUNT(cases); i++)
        assert_masked(cases[i][0], cases[i][1]);
}

TEST(what_is_no_secret_stays)
{
    static const char text[] = "SIP/2.0 401 Unauthorized\r\nWWW-Authenticate: Digest realm=\"r\", nonce=\"n\"\r\n"
                               "Contact: <sip:al@[::1]:5060>, <sip:[::1]:5060>\r\nCall-ID: a:b@c\r\nk: 100rel\r\n\r\n"
                               "a=fingerprint:sha-256 AB:CD\r\na=ice-ufrag:ab\r\n";
    assert_masked(text, text);
}

TEST(a_glance_finds_compact_and_folded_headers_and_not_the_body)
{
    td_slice message =
        TD_S("SIP/2.0 180 Is Ringing\r\nIdentity: x\r\nI :\r\n abc \r\ncseq: 7\t BYE\r\n\r\nTo: body\r\n");
    struct td_glance glance = td_glance(message);
    assert_int_equal(glance.status, 180);
    assert_int_equal(glance.cseq, 7);
    assert_slice_equal(glance.reason, "Is Ringing");
    assert_slice_equal(glance.method, "BYE");
    assert_slice_equal(td_glance_header(message, TD_S("Call-ID"), 'i'), "abc");
    assert_null(td_glance_header(message, TD_S("To"), 't').data);
}

/* Each piece has an allocation of its own size, so that the sanitizer sees a step past its end. */
TEST(any_piece_of_a_message_is_safe_to_mask_and_keeps_its_lines)
{
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        for (size_t start = 0, size = strlen(cases[i][0]); start < size; start++) {
            for (size_t length = 1; start + length <= size; length++) {
                const char *original = cases[i][0] + start;
                char *piece = malloc(length);
                memcpy(piece, original, length);
                td_glance((td_slice){piece, length});
                td_mask(piece, length);
                for (size_t at = 0; at < length; at++)
                    assert_true(piece[at] == original[at] || (piece[at] == 'x' && original[at] != '\n'));
                free(piece);
            }
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(credentials_are_masked_however_they_are_spelt),
        cmocka_unit_test(what_is_no_secret_stays),
        cmocka_unit_test(a_glance_finds_compact_and_folded_headers_and_not_the_body),
        cmocka_unit_test(any_piece_of_a_message_is_safe_to_mask_and_keeps_its_lines),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
