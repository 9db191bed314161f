#include "base/file.h"
#include "base/json.h"
#include "support/check.h"

static void assert_decodes(td_slice bytes, const char *expected)
{
    struct td_buffer text = {0};
    assert_true(td_text_decode(bytes, &text, NULL));
    assert_slice_equal(td_buffer_slice(&text), expected);
    td_buffer_free(&text);
}

static void assert_not_text(td_slice bytes, unsigned line, const char *cause)
{
    struct td_buffer text = {0};
    struct td_error error;
    assert_false(td_text_decode(bytes, &text, &error));
    assert_int_equal(error.line, line);
    assert_slice_contains(td_slice_of(error.message), cause);
    td_buffer_free(&text);
}

TEST(every_encoding_gives_the_same_text)
{
    assert_decodes(TD_S("Zo\xC3\xAB \xE2\x82\xAC\n"), "Zoë €\n");
    assert_decodes(TD_S("\xEF\xBB\xBFZo\xC3\xAB \xE2\x82\xAC\n"), "Zoë €\n");
    assert_decodes(TD_S("Zo\xEB \x80\n"), "Zoë €\n");
    assert_decodes(TD_S("\xFF\xFEZ\0o\0\xEB\0 \0\xAC\x20\n\0"), "Zoë €\n");
    assert_decodes(TD_S("\xFE\xFF\0Z\0o\0\xEB\0 \x20\xAC\0\n"), "Zoë €\n");
    assert_decodes(TD_S("Z\0o\0\xEB\0 \0\xAC\x20\n\0"), "Zoë €\n");
    assert_decodes(TD_S("\0Z\0o\0\xEB\0 \x20\xAC\0\n"), "Zoë €\n");
    assert_decodes(TD_S("\xFF\xFE\x3D\xD8\xDE\xDC"), "\xF0\x9F\x93\x9E");
    assert_decodes(TD_S("Gr\xFC\xDF"
                        "e, informa\xE7\xE3o"),
                   "Grüße, informação");
    assert_decodes((td_slice){0}, "");
}

TEST(every_line_end_becomes_a_line_feed)
{
    assert_decodes(TD_S("a\r\nb\rc\n\r\n\rd\r\n\x1A"), "a\nb\nc\n\n\nd\n");
}

TEST(what_is_not_text_is_refused_at_its_line)
{
    assert_not_text(TD_S("\xEF\xBB\xBFone\r\ntwo \xEB\n"), 2, "not valid UTF-8");
    assert_not_text(TD_S("\xFF\xFEx\0\n\0\x3D\xD8x\0"), 2, "not valid UTF-16");
    assert_not_text(TD_S("Zo\xC3\xAB\nZo\xEB\n"), 2, "not valid UTF-8");
    assert_not_text(TD_S("a\n\xCF\xF0\xE8\xE2\xE5\xF2"), 2, "does not look like Latin-1");
    assert_not_text(TD_S("\xFF\xFEx\0y"), 1, "not valid UTF-16");
    assert_not_text(TD_S("a first line\nand a second\none\0"), 3, "NUL");
    assert_not_text(TD_S("\xFF\xFE\0\0x\0\0\0"), 1, "NUL");
}

TEST(overlong_forms_and_surrogates_are_not_utf8)
{
    assert_true(td_text_is_utf8(TD_S("\xF4\x8F\xBF\xBF")));
    assert_false(td_text_is_utf8(TD_S("\xF4\x90\x80\x80")));
    assert_false(td_text_is_utf8(TD_S("\xC0\xAF")));
    assert_false(td_text_is_utf8(TD_S("\xED\xA0\x80")));
    assert_false(td_text_is_utf8(TD_S("\xE2\x82")));
}

TEST(a_file_that_is_missing_or_too_large_is_named)
{
    struct td_buffer bytes = {0};
    struct td_error error;
    assert_false(td_file_read(TANDEM_SOURCE_DIR "/no-such-file", 100, &bytes, &error));
    assert_int_equal(error.code, TD_NOT_FOUND);
    assert_slice_contains(td_slice_of(error.file), "no-such-file");
    assert_false(td_file_read(TANDEM_SOURCE_DIR "/CMakeLists.txt", 100, &bytes, &error));
    assert_int_equal(error.code, TD_TOO_LARGE);
    td_buffer_free(&bytes);
}

TEST(json_knows_the_line_of_every_key_and_element)
{
    struct td_json_file file;
    assert_true(td_json_read(&file, "f.json",
                             TD_S("{\"a\\\"}\": \"[,\\\\\",\r\n"
                                  " \"empty\": {}, \"list\": [true,\r\n"
                                  "   -1.5e3, [],\r\n"
                                  "   {\"on\":\r\n"
                                  "      \"x\"}, true],\r\n"
                                  " \"on\": true}"),
                             NULL));
    json_t *list = json_object_get(file.root, "list");
    json_t *inner = json_array_get(list, 3);
    assert_int_equal(td_json_key_line(&file, file.root, "list"), 2);
    assert_int_equal(td_json_element_line(&file, list, 1), 3);
    assert_int_equal(td_json_element_line(&file, list, 4), 5);
    assert_int_equal(td_json_key_line(&file, inner, "on"), 4);
    assert_int_equal(td_json_line(&file, json_object_get(inner, "on")), 5);
    assert_int_equal(td_json_key_line(&file, file.root, "on"), 6);
    assert_int_equal(td_json_key_line(&file, inner, "missing"), 4);
    assert_int_equal(td_json_line(&file, json_null()), 0);
    td_json_free(&file);
}

static void assert_bad_json(const char *text, unsigned line, const char *cause)
{
    struct td_json_file file;
    struct td_error error;
    assert_false(td_json_read(&file, "f.json", td_slice_of(text), &error));
    assert_slice_contains(td_slice_of(error.message), cause);
    assert_string_equal(error.file, "f.json");
    assert_int_equal(error.line, line);
}

TEST(bad_json_has_a_line_and_a_cause)
{
    assert_bad_json("{\"a\": 1,\r\"a\": 2}", 2, "duplicate");
    assert_bad_json("{\"a\": 1,\n}", 2, "no comma after the last item");
    assert_bad_json("{\n\n// why\n}", 3, "no comments");
    assert_bad_json("{“a”: 1}", 1, "straight double quotes");
    assert_bad_json(" \n", 1, "empty");
    char deep[TD_JSON_DEPTH_LIMIT + 2] = {0};
    memset(deep, '[', TD_JSON_DEPTH_LIMIT + 1);
    assert_bad_json(deep, 1, "nested deeper");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_encoding_gives_the_same_text),
        cmocka_unit_test(every_line_end_becomes_a_line_feed),
        cmocka_unit_test(what_is_not_text_is_refused_at_its_line),
        cmocka_unit_test(overlong_forms_and_surrogates_are_not_utf8),
        cmocka_unit_test(a_file_that_is_missing_or_too_large_is_named),
        cmocka_unit_test(json_knows_the_line_of_every_key_and_element),
        cmocka_unit_test(bad_json_has_a_line_and_a_cause),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
