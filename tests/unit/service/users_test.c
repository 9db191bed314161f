#include "service/users.h"

#include "service/nonce.h"
#include "service/throttle.h"
#include "support/check.h"
#include "support/slow_store.h"

#include <pthread.h>
#include <stdlib.h>

static struct td_users *open_users(struct td_store *store)
{
    struct td_users *users = td_users_create(store, &(struct td_key){{1, 2}}, NULL);
    assert_non_null(users);
    return users;
}

static bool put(struct td_users *users, const char *name, const char *password, const char *role,
                struct td_error *error)
{
    const struct td_user_options options = {td_slice_of(name), td_slice_of(password), &role, role != NULL};
    return td_users_put(users, &options, NULL, error);
}

static void assert_user(struct td_users *users, const char *password, const char *role)
{
    const struct td_user *user = td_users_find(users, TD_S("al@A.test"));
    assert_non_null(user);
    assert_string_equal(user->name, "al@a.test");
    assert_int_equal(user->role_count, 1);
    assert_string_equal(user->roles[0], role);
    struct td_digest_hash secret;
    assert_true(td_digest_secret(TD_SHA_256, TD_S("al"), TD_S("a.test"), td_slice_of(password), &secret));
    assert_memory_equal(&user->secrets[TD_LOGIN_BARE][TD_SHA_256], &secret, sizeof secret);
    td_user_release(user);
}

TEST(a_user_is_kept_over_a_restart_without_the_password)
{
    struct td_store *store = td_store_open_memory(TD_STORE_KEEPS);
    struct td_users *users = open_users(store);
    assert_true(put(users, "al@A.TEST", "open sesame", "clerk", NULL));
    assert_true(put(users, "al@a.test", NULL, "boss", NULL));
    td_users_free(users);
    users = open_users(store);
    assert_user(users, "open sesame", "boss");
    assert_null(td_users_find(users, TD_S("AL@a.test")));

    struct td_buffer record = {0};
    assert_true(td_store_get(store, "users", TD_S("al@a.test"), &record, NULL));
    assert_slice_lacks(td_buffer_slice(&record), "sesame");

    struct td_batch batch = {0};
    struct td_error error;
    td_batch_put(&batch, "users", TD_S("cut@a.test"), (td_slice){record.data, record.length - 1});
    assert_true(td_store_commit_and_wait(store, &batch, NULL));
    assert_null(td_users_create(store, &(struct td_key){0}, &error));
    assert_string_equal(error.message, "the store's record of the user \"cut@a.test\" is damaged");
    td_buffer_free(&record);
    td_users_free(users);
    td_store_close(store);
}

TEST(a_failed_change_changes_nothing)
{
    struct slow_store *slow = slow_store_create();
    struct td_users *users = open_users(&slow->store);
    assert_true(put(users, "al@a.test", "first", "clerk", NULL));
    static const char *const wrong[][4] = {
        {"al", "p", NULL, "alice@example.com"},         {"al@", "p", NULL, "alice@example.com"},
        {"al@a.test:5060", "p", NULL, "is not a user"}, {"al@a.test;x", "p", NULL, "is not a user"},
        {"@a.test", "p", NULL, "must not be empty"},    {"sip:al@a.test", "p", NULL, "before its domain"},
        {"a\r\nl@a.test", "p", NULL, "control"},        {"al@a.test", "", NULL, "a password must"},
        {"new@a.test", NULL, NULL, "needs a password"}, {"al@a.test", "p", "", "a role must"},
        {"al@a.test", "p", "*", "a role must"},
    };
    struct td_error error;
    for (size_t i = 0; i < TD_COUNT(wrong); i++) {
        assert_false(put(users, wrong[i][0], wrong[i][1], wrong[i][2], &error));
        assert_int_equal(error.code, TD_INVALID);
        assert_slice_contains(td_slice_of(error.message), wrong[i][3]);
    }
    slow->fails = true;
    assert_false(put(users, "al@a.test", "second", "boss", &error));
    assert_false(put(users, "bo@b.test", "second", "boss", &error));
    assert_false(td_users_delete(users, TD_S("al@a.test"), &error));
    assert_string_equal(error.message, "the disk is full");
    assert_user(users, "first", "clerk");
    assert_int_equal(td_users_count(users), 1);
    td_users_free(users);
    td_store_close(&slow->store);
}

static void list_user(void *listing, const struct td_user *user)
{
    td_buffer_printf(listing, "%s ", user->name);
}

TEST(users_are_listed_by_name_and_a_domain_goes_with_its_last_user)
{
    struct td_store *store = td_store_open_memory(TD_STORE_FORGETS);
    struct td_users *users = open_users(store);
    static const char *const names[] = {"c@x.test", "a@x.test.org", "d@[2001:DB8:0::1]", "a@x.test", "b@y.test"};
    for (size_t i = 0; i < TD_COUNT(names); i++)
        assert_true(put(users, names[i], "p", NULL, NULL));
    struct td_buffer listing = {0};
    assert_true(td_users_list(users, (td_slice){0}, 3, list_user, &listing));
    assert_true(td_users_delete(users, TD_S("b@Y.test"), NULL));
    assert_false(td_users_list(users, TD_S("b@y.test"), 2, list_user, &listing));
    assert_string_equal(td_buffer_text(&listing), "a@x.test a@x.test.org b@y.test c@x.test d@[2001:db8::1] ");

    struct td_error error;
    assert_false(td_users_delete(users, TD_S("b@y.test"), &error));
    assert_int_equal(error.code, TD_NOT_FOUND);
    assert_true(td_users_delete(users, TD_S("c@x.test"), NULL));
    assert_true(td_users_have_domain(users, TD_S("x.test")));
    assert_true(td_users_delete(users, TD_S("a@x.test"), NULL));
    assert_false(td_users_have_domain(users, TD_S("x.test")));
    td_buffer_free(&listing);
    td_users_free(users);
    td_store_close(store);
}

TEST(each_nonce_count_is_taken_once_also_out_of_order_and_none_that_is_forgotten)
{
    struct td_nonces *nonces = calloc(1, sizeof *nonces);
    static const struct {
        uint64_t serial, count;
        bool is_taken;
    } uses[] = {
        {5, 0, false},
        {5, 3, true},
        {5, 3, false},
        {5, 1, true},
        {5, 1, false},
        {6, 1, true},
        {5, 18, true},
        {5, 3, false},
        {5, 4, true},
        {5, 2, false},
        {5, 65536, false},
        {5, 65535, true},
        {5 + TD_NONCE_TABLE_SIZE, 1, true},
        {5, 65534, false},
    };
    for (size_t i = 0; i < TD_COUNT(uses); i++)
        assert_int_equal(td_nonce_use(nonces, uses[i].serial, uses[i].count), uses[i].is_taken);
    free(nonces);
}

TEST(a_source_that_tries_many_users_is_slowed_unless_it_is_a_trusted_proxy)
{
    struct td_throttle *throttle = calloc(1, sizeof *throttle);
    struct td_address source, neighbour, elsewhere;
    assert_true(td_address_parse(TD_S("2001:db8::1"), 1, &source) &&
                td_address_parse(TD_S("2001:db8::2"), 2, &neighbour) &&
                td_address_parse(TD_S("2001:db8:1::1"), 1, &elsewhere));
    const uint64_t now = 1000000000;
    for (unsigned i = 0; i < TD_SOURCE_FAILURE_BURST; i++) {
        const struct td_login login = {&source, false, {(const char *)&i, sizeof i}, now};
        assert_int_equal(td_throttle_delay(throttle, &login), 0);
        td_throttle_note_failure(throttle, &login);
    }
    assert_int_equal(td_throttle_delay(throttle, &(struct td_login){&neighbour, false, TD_S("al"), now}), 1000);
    assert_int_equal(td_throttle_delay(throttle, &(struct td_login){&source, false, TD_S("al"), now + 1000}), 0);
    assert_int_equal(td_throttle_delay(throttle, &(struct td_login){&source, true, TD_S("al"), now}), 0);
    assert_int_equal(td_throttle_delay(throttle, &(struct td_login){&elsewhere, false, TD_S("al"), now}), 0);
    assert_int_equal(td_throttle_delay(throttle, &(struct td_login){&source, false, TD_S("al"), now / 2}), 0);
    free(throttle);
}

enum { RACER_COUNT = 3, RACE_LENGTH = 20000 };

struct racer {
    pthread_t thread;
    struct td_users *users;
    struct td_nonces *nonces;
    unsigned taken, found;
};

static void *race(void *context)
{
    struct racer *racer = context;
    for (unsigned i = 0; i < RACE_LENGTH; i++) {
        racer->taken += td_nonce_use(racer->nonces, i / 4, 1 + i % 4);
        const struct td_user *user = td_users_find(racer->users, TD_S("al@a.test"));
        racer->found += user && td_user_has_role(user, TD_S("clerk"));
        td_user_release(user);
    }
    return NULL;
}

TEST(workers_always_find_a_user_who_is_being_replaced_and_only_one_takes_a_count)
{
    struct td_store *store = td_store_open_memory(TD_STORE_FORGETS);
    struct td_users *users = open_users(store);
    struct td_nonces *nonces = calloc(1, sizeof *nonces);
    assert_true(put(users, "al@a.test", "p", "clerk", NULL));
    struct racer racers[RACER_COUNT];
    for (size_t i = 0; i < RACER_COUNT; i++) {
        racers[i] = (struct racer){.users = users, .nonces = nonces};
        pthread_create(&racers[i].thread, NULL, race, &racers[i]);
    }
    for (unsigned i = 0; i < 200; i++)
        assert_true(put(users, "al@a.test", "q", "clerk", NULL));
    unsigned taken = 0;
    for (size_t i = 0; i < RACER_COUNT; i++) {
        pthread_join(racers[i].thread, NULL);
        assert_int_equal(racers[i].found, RACE_LENGTH);
        taken += racers[i].taken;
    }
    assert_int_equal(taken, RACE_LENGTH);
    free(nonces);
    td_users_free(users);
    td_store_close(store);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_user_is_kept_over_a_restart_without_the_password),
        cmocka_unit_test(a_failed_change_changes_nothing),
        cmocka_unit_test(users_are_listed_by_name_and_a_domain_goes_with_its_last_user),
        cmocka_unit_test(each_nonce_count_is_taken_once_also_out_of_order_and_none_that_is_forgotten),
        cmocka_unit_test(a_source_that_tries_many_users_is_slowed_unless_it_is_a_trusted_proxy),
        cmocka_unit_test(workers_always_find_a_user_who_is_being_replaced_and_only_one_takes_a_count),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
