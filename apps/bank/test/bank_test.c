#include "support/browser.h"

#define LIMIT "1000000000000000"

static struct rig *open_bank(void)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy_path(rig, "apps/bank");
    return rig;
}

static struct http_call *transfer(struct rig *rig, const char *from, const char *to, const char *amount)
{
    return http_send(rig, "POST", "/bank/transfer",
                     .body = stage_text(rig->stage, "{\"from\": %s, \"to\": %s, \"amount\": %s}", from, to, amount));
}

static void check_balance(struct rig *rig, const char *name, const char *balance)
{
    assert_string_equal(http_expect(http_send(rig, "GET", stage_text(rig->stage, "/bank/accounts/%s", name)), 200),
                        stage_text(rig->stage, "{\"balance\":%s}", balance));
}

TEST(a_transfer_moves_the_amount_and_balances_outlive_a_deploy)
{
    struct rig *rig = open_bank();
    check_balance(rig, "ann", "0");
    assert_string_equal(http_expect(transfer(rig, "\"ann\"", "7", "5"), 200), "{\"balance\":-5}");
    rig_change(rig, (struct td_change_request){.kind = TD_DEPLOY_PATH, .path = "apps/bank"}, HERE);
    assert_string_equal(http_expect(transfer(rig, "\"7\"", "\"ann\"", "2.0"), 200), "{\"balance\":3}");
    assert_string_equal(http_expect(transfer(rig, "7", "7", "100"), 200), "{\"balance\":3}");
    check_balance(rig, "ann", "-3");
    check_balance(rig, "7", "3");
    rig_finish(rig);
}

TEST(a_bad_order_changes_nothing)
{
    static const char *const amounts[] = {"0", "-1", "1.5", "\"1\"", "null", "[1]", "1e300", "1000000000000001"};
    static const char *const names[] = {"\"\"", "\"a b\"", "\"a\\u0000\"", "null", "1.5", "{}", "true"};
    struct rig *rig = open_bank();
    for (size_t i = 0; i < TD_COUNT(amounts); i++)
        http_expect_text(transfer(rig, "1", "2", amounts[i]), 422, "amount must be");
    for (size_t i = 0; i < TD_COUNT(names); i++) {
        http_expect_text(transfer(rig, names[i], "2", "1"), 422, "names of accounts");
        http_expect_text(transfer(rig, "1", names[i], "1"), 422, "names of accounts");
    }
    http_expect(http_send(rig, "POST", "/bank/transfer"), 400);
    http_expect(http_send(rig, "POST", "/bank/transfer", .body = "5"), 400);
    http_expect(http_send(rig, "GET", "/bank/accounts/a%20b"), 404);
    check_balance(rig, "1", "0");
    check_balance(rig, "2", "0");
    rig_finish(rig);
}

TEST(a_balance_cannot_pass_the_limit)
{
    struct rig *rig = open_bank();
    http_expect(transfer(rig, "1", "2", LIMIT), 200);
    http_expect(transfer(rig, "1", "3", "1"), 409);
    http_expect(transfer(rig, "3", "2", "1"), 409);
    check_balance(rig, "1", "-" LIMIT);
    check_balance(rig, "2", LIMIT);
    check_balance(rig, "3", "0");
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_transfer_moves_the_amount_and_balances_outlive_a_deploy),
        cmocka_unit_test(a_bad_order_changes_nothing),
        cmocka_unit_test(a_balance_cannot_pass_the_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
