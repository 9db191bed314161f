#include "store/redis_url.h"
#include "support/check.h"

static struct td_redis_url parse(const char *text, const char *printed)
{
    struct td_redis_url url;
    struct td_buffer out = {0};
    assert_true(td_redis_url_parse(td_slice_of(text), &url, NULL));
    td_redis_url_print(&url, &out);
    assert_slice_equal(td_buffer_slice(&out), printed);
    td_buffer_free(&out);
    return url;
}

TEST(a_url_is_printed_with_its_defaults_and_without_its_password)
{
    parse("REDIS://cache/", "redis://cache:6379");
    parse("redis://[::1]:7000/3", "redis://[::1]:7000/3");
    parse("redis+sentinel://a,b:1,[::1]/main/2", "redis+sentinel://a:26379,b:1,[::1]:26379/main/2");
    struct td_redis_url url = parse("redis://tandem:p@s:s/w%25rd@cache", "redis://cache:6379");
    assert_string_equal(url.user, "tandem");
    assert_string_equal(url.password, "p@s:s/w%rd");
}

TEST(a_wrong_url_is_refused_without_being_quoted)
{
    static const char *const texts[] = {
        "hunter2",
        "rediss://:hunter2@a",
        "redis://",
        "redis://hunter2@a",
        "redis://:hunter2",
        "redis://:hunter2%@a",
        "redis://:hunter2%00@a",
        "redis://a:0",
        "redis://a:65536",
        "redis://a,b",
        "redis://[::1",
        "redis://[::1]x",
        "redis://a/hunter2",
        "redis://a?password=hunter2",
        "redis+sentinel://a",
        "redis+sentinel://a,/main",
        "redis+sentinel://a,b,c,d,e,f,g,h,i,j/main",
    };
    for (size_t i = 0; i < TD_COUNT(texts); i++) {
        struct td_redis_url url;
        struct td_error error;
        assert_false(td_redis_url_parse(td_slice_of(texts[i]), &url, &error));
        assert_int_equal(error.code, TD_INVALID);
        assert_null(strstr(error.message, "hunter2"));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_url_is_printed_with_its_defaults_and_without_its_password),
        cmocka_unit_test(a_wrong_url_is_refused_without_being_quoted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
