#include "session/table.h"
#include "support/workbench.h"

#include <math.h>
#include <stdlib.h>

/* A test whose body is one step of an activity. */
#define STEP_TEST(name)                           \
    static td_continuation name##_step;           \
    TEST(name)                                    \
    {                                             \
        struct workbench bench;                   \
        workbench_open(&bench, 1);                \
        workbench_run(&bench, NULL, name##_step); \
        assert_int_equal(bench.ended, 1);         \
        workbench_close(&bench);                  \
    }                                             \
    static void name##_step(td_activity *activity, void *context __attribute__((unused)))

static size_t length_of(td_activity *activity, td_table *table)
{
    size_t length;
    assert_true(td_table_length(activity, table, &length));
    return length;
}

static td_table *add_table(td_activity *activity, td_table *table, td_value key)
{
    td_value nested;
    td_table *empty = td_table_create(activity);
    assert_true(td_table_set(activity, table, key, TD_TABLE(empty)));
    td_table_discard(activity, empty);
    assert_true(td_table_get(activity, table, key, &nested));
    return nested.table;
}

STEP_TEST(every_kind_of_value_comes_back_as_it_was_stored)
{
    td_table *data = own_data(activity);
    td_object *object = td_object_by_key(activity, TD_S("o"));
    set_field(activity, data, "no", TD_BOOLEAN(false));
    set_field(activity, data, "integer", TD_INTEGER(INT64_MIN));
    set_field(activity, data, "float", TD_FLOAT(2.0));
    set_field(activity, data, "bytes", TD_STRING(TD_S("a\0b")));
    set_field(activity, data, "null", (td_value){.type = TD_VALUE_NULL});
    set_field(activity, data, "object", TD_OBJECT(object));
    set_field(activity, data, "itself", TD_APP_SESSION(td_activity_app_session(activity)));
    assert_true(field_of(activity, data, "no").type == TD_VALUE_BOOLEAN && !field_of(activity, data, "no").boolean);
    assert_true(field_of(activity, data, "integer").integer == INT64_MIN);
    assert_true(field_of(activity, data, "float").type == TD_VALUE_FLOAT &&
                field_of(activity, data, "float").number == 2);
    assert_true(td_slice_equal(field_of(activity, data, "bytes").string, TD_S("a\0b")));
    assert_int_equal(field_of(activity, data, "null").type, TD_VALUE_NULL);
    assert_ptr_equal(field_of(activity, data, "object").object, object);
    assert_ptr_equal(field_of(activity, data, "itself").app_session, td_activity_app_session(activity));
    assert_int_equal(field_of(activity, data, "missing").type, TD_VALUE_NIL);
}

STEP_TEST(a_whole_float_is_an_integer_key_and_some_values_are_no_keys)
{
    td_table *data = own_data(activity);
    td_value value;
    assert_true(td_table_set(activity, data, TD_FLOAT(1.0), TD_INTEGER(7)));
    assert_true(td_table_set(activity, data, TD_FLOAT(1.5), TD_INTEGER(8)));
    assert_true(td_table_set(activity, data, TD_BOOLEAN(true), TD_INTEGER(9)));
    assert_true(td_table_get(activity, data, TD_INTEGER(1), &value) && value.integer == 7);
    assert_true(td_table_get(activity, data, TD_FLOAT(1.5), &value) && value.integer == 8);
    assert_true(td_table_get(activity, data, TD_FLOAT(NAN), &value) && value.type == TD_VALUE_NIL);
    assert_refused(activity, td_table_set(activity, data, TD_FLOAT(NAN), TD_INTEGER(1)), "a key must be");
    assert_refused(activity, td_table_set(activity, data, TD_NIL, TD_INTEGER(1)), "a key must be");
    assert_refused(activity, td_table_set(activity, data, TD_TABLE(data), TD_INTEGER(1)), "a key must be");
}

STEP_TEST(assigning_a_table_copies_it_and_reading_one_does_not)
{
    td_table *data = own_data(activity), *original = td_table_create(activity);
    assert_true(td_table_mark_array(activity, original));
    set_field(activity, original, "n", TD_INTEGER(1));
    set_field(activity, data, "t", TD_TABLE(original));
    set_field(activity, original, "n", TD_INTEGER(2));
    td_table *nested = field_of(activity, data, "t").table;
    assert_true(td_table_is_marked_array(nested));
    assert_int_equal(field_of(activity, nested, "n").integer, 1);
    set_field(activity, nested, "n", TD_INTEGER(3));
    set_field(activity, data, "all", TD_TABLE(data));
    td_table *copy = field_of(activity, field_of(activity, data, "all").table, "t").table;
    assert_int_equal(field_of(activity, copy, "n").integer, 3);
    set_field(activity, data, "t", TD_NIL);
    assert_int_equal(field_of(activity, nested, "n").integer, 3);
}

STEP_TEST(a_walk_goes_on_while_keys_are_cleared_and_meets_the_list_first)
{
    td_table *data = own_data(activity);
    const char *names[] = {"k", "j", "i", "h", "g", "f", "e", "d", "c", "b", "a"};
    for (size_t i = 0; i < TD_COUNT(names); i++) {
        set_field(activity, data, names[i], TD_TEXT(names[i]));
        assert_true(td_table_set(activity, data, TD_INTEGER(i + 1), TD_TEXT("#")));
    }
    char order[32] = "";
    size_t count = 0;
    for (td_value key = TD_NIL, value; td_table_next(activity, data, &key, &value) && key.type;) {
        order[count++] = value.string.data[0];
        assert_true(td_table_set(activity, data, key, TD_NIL));
    }
    assert_string_equal(order, "###########kjihgfedcba");
    assert_int_equal(length_of(activity, data), 0);
    td_value key = TD_TEXT("never there"), value;
    assert_refused(activity, td_table_next(activity, data, &key, &value), "not in the table");
}

STEP_TEST(a_handle_follows_its_table_when_the_list_shifts)
{
    td_table *list = add_table(activity, own_data(activity), TD_TEXT("list"));
    assert_true(td_table_insert(activity, list, 1, TD_TEXT("first")));
    td_table *second = add_table(activity, list, TD_INTEGER(2));
    td_value value;
    assert_true(td_table_remove(activity, list, 1, &value));
    assert_slice_equal(value.string, "first");
    assert_true(td_table_get(activity, list, TD_INTEGER(1), &value));
    assert_ptr_equal(value.table, second);
    assert_refused(activity, td_table_insert(activity, list, 3, TD_INTEGER(1)), "out of bounds");
    assert_refused(activity, td_table_remove(activity, list, 0, NULL), "out of bounds");
}

STEP_TEST(depth_is_limited)
{
    td_table *table = own_data(activity);
    for (int depth = 2; depth <= TD_DATA_DEPTH_LIMIT; depth++)
        table = add_table(activity, table, TD_TEXT("in"));
    set_field(activity, table, "leaf", TD_INTEGER(1));
    assert_refused(activity, td_table_set(activity, table, TD_TEXT("in"), TD_TABLE(td_table_create(activity))),
                   "32 deep");
    assert_refused(activity, td_table_set(activity, own_data(activity), TD_TEXT("x"), TD_TABLE(own_data(activity))),
                   "32 deep");
}

STEP_TEST(size_is_limited_and_what_is_replaced_makes_room)
{
    td_slice big = {td_activity_allocate(activity, TD_DATA_SIZE_LIMIT), TD_DATA_SIZE_LIMIT - 1024};
    td_table *data = own_data(activity);
    set_field(activity, add_table(activity, data, TD_TEXT("t")), "a", TD_STRING(big));
    assert_refused(activity, td_table_set(activity, data, TD_TEXT("b"), TD_STRING(((td_slice){big.data, 1024}))),
                   "cannot be larger");
    assert_int_equal(field_of(activity, data, "b").type, TD_VALUE_NIL);
    set_field(activity, data, "t", TD_STRING(big));
}

static void use_memory(td_activity *activity, void *context)
{
    (void)context;
    td_table *nested = add_table(activity, own_data(activity), TD_TEXT("t"));
    for (int i = 0; i < 20000; i++) {
        td_table *scratch = td_table_create(activity);
        set_field(activity, scratch, "n", TD_INTEGER(i));
        set_field(activity, field_of(activity, own_data(activity), "t").table, "last", TD_TABLE(scratch));
        td_table_discard(activity, scratch);
    }
    assert_int_equal(field_of(activity, field_of(activity, nested, "last").table, "n").integer, 19999);
    td_slice text = {td_activity_allocate(activity, 40000), 40000};
    assert_non_null(text.data);
    assert_refused(activity, td_activity_allocate(activity, 40000), "memory limit of 65536 bytes");
    assert_refused(activity, td_activity_allocate(activity, SIZE_MAX), "memory limit");
    assert_refused(activity, td_table_set(activity, td_table_create(activity), TD_TEXT("a"), TD_STRING(text)),
                   "memory limit");
}

TEST(the_memory_limit_counts_what_an_activity_keeps_and_not_what_it_overwrites)
{
    struct workbench bench;
    workbench_open(&bench, 1);
    bench.current->program.memory_limit = 65536;
    workbench_run(&bench, NULL, use_memory);
    assert_int_equal(bench.ended, 1);
    workbench_close(&bench);
}

STEP_TEST(a_queue_whose_ends_only_count_up_stays_small)
{
    td_table *queue = td_table_create(activity);
    for (int64_t i = 1; i <= 20000; i++) {
        assert_true(td_table_set(activity, queue, TD_INTEGER(i), TD_INTEGER(i)));
        assert_true(td_table_set(activity, queue, TD_INTEGER(i - 3), TD_NIL));
    }
    assert_int_equal(queue->count, 3);
    assert_in_range(queue->item_capacity + queue->pair_capacity, 3, 64);
}

/* The model is a tree of plain arrays. Keys below LIST_KEYS are the integers from 1, and the others are strings. */
enum { LIST_KEYS = 12, KEYS = 24, MODEL_DEPTH = 3 };

struct model {
    int64_t number[KEYS]; /* 0 for nil; an even one is stored as a string */
    struct model *table[KEYS];
};

struct trial {
    unsigned random;
    struct model *committed, *working;
};

static struct model *copy_model(const struct model *model)
{
    struct model *copy = model ? malloc(sizeof *copy) : NULL;
    for (int i = 0; copy && i < KEYS; i++) {
        copy->number[i] = model->number[i];
        copy->table[i] = copy_model(model->table[i]);
    }
    return copy;
}

static void free_model(struct model *model)
{
    for (int i = 0; model && i < KEYS; i++)
        free_model(model->table[i]);
    free(model);
}

static void put(struct model *model, int slot, int64_t number, struct model *table)
{
    free_model(model->table[slot]);
    model->number[slot] = number;
    model->table[slot] = table;
}

static int model_length(const struct model *model)
{
    int length = 0;
    while (length < LIST_KEYS && (model->number[length] || model->table[length]))
        length++;
    return length;
}

static void swap_slots(struct model *model, int slot)
{
    int64_t number = model->number[slot];
    struct model *table = model->table[slot];
    model->number[slot] = model->number[slot + 1];
    model->table[slot] = model->table[slot + 1];
    model->number[slot + 1] = number;
    model->table[slot + 1] = table;
}

static const char letters[] = "abcdefghijklmnopqrstuvwxyz";

static td_value key_for(int slot)
{
    return slot < LIST_KEYS ? TD_INTEGER(slot + 1) : TD_STRING(((td_slice){&letters[slot], 2}));
}

static td_value value_for(int64_t number)
{
    return !number ? TD_NIL : number % 2 ? TD_INTEGER(number) : TD_STRING(((td_slice){letters, number}));
}

static void compare(td_activity *activity, td_table *table, const struct model *model)
{
    size_t count = 0;
    for (int slot = 0; slot < KEYS; slot++) {
        td_value value;
        assert_true(td_table_get(activity, table, key_for(slot), &value));
        assert_int_equal(value.type, model->table[slot] ? TD_VALUE_TABLE : value_for(model->number[slot]).type);
        if (value.type == TD_VALUE_TABLE)
            compare(activity, value.table, model->table[slot]);
        else if (value.type)
            assert_int_equal(value.type == TD_VALUE_STRING ? value.string.length : (size_t)value.integer,
                             model->number[slot]);
        count += value.type != TD_VALUE_NIL;
    }
    for (td_value key = TD_NIL, value; td_table_next(activity, table, &key, &value) && key.type;)
        count--;
    assert_int_equal(count, 0);
    assert_int_equal(length_of(activity, table), model_length(model));
    assert_false(table->is_detached);
}

static void change_list(td_activity *activity, struct trial *trial, td_table *table, struct model *model)
{
    int length = model_length(model), position = rand_r(&trial->random) % (length + 1);
    if (length < LIST_KEYS && rand_r(&trial->random) % 2) {
        assert_true(td_table_insert(activity, table, position + 1, value_for(4)));
        put(model, length, 4, NULL);
        for (int i = length - 1; i >= position; i--)
            swap_slots(model, i);
    } else if (position < length) {
        td_value removed;
        assert_true(td_table_remove(activity, table, position + 1, &removed));
        if (removed.type == TD_VALUE_TABLE)
            assert_true(td_table_set(activity, removed.table, key_for(0), TD_TEXT("not part of the data")));
        for (int i = position; i < length - 1; i++)
            swap_slots(model, i);
        put(model, length - 1, 0, NULL);
    }
}

static void change(td_activity *activity, struct trial *trial, td_table *table, struct model *model, int depth)
{
    int slot = rand_r(&trial->random) % (rand_r(&trial->random) % 2 ? KEYS : 4), choice = rand_r(&trial->random) % 10;
    td_value value;
    assert_true(td_table_get(activity, table, key_for(slot), &value));
    if (model->table[slot] && choice < 6) {
        change(activity, trial, value.table, model->table[slot], depth + 1);
    } else if (model->table[slot] && choice == 6) {
        int other = rand_r(&trial->random) % KEYS;
        assert_true(td_table_set(activity, table, key_for(other), value));
        put(model, other, 0, copy_model(model->table[slot]));
    } else if (choice < 2 && depth < MODEL_DEPTH) {
        add_table(activity, table, key_for(slot));
        put(model, slot, 0, calloc(1, sizeof *model));
    } else if (choice % 3 == 2) {
        change_list(activity, trial, table, model);
    } else {
        int64_t number = rand_r(&trial->random) % 3 ? rand_r(&trial->random) % 20 : 0;
        assert_true(td_table_set(activity, table, key_for(slot), value_for(number)));
        put(model, slot, number, NULL);
    }
}

static void check_data(td_activity *activity, const struct model *model)
{
    td_table *data = own_data(activity);
    compare(activity, data, model);
    assert_int_equal(data->size,
                     td_value_weight(TD_TABLE(data)) - td_value_weight(TD_TABLE(td_table_create(activity))));
}

static void write_at_random(td_activity *activity, void *context)
{
    struct trial *trial = ((struct workbench *)context)->subject;
    check_data(activity, trial->committed);
    trial->working = copy_model(trial->committed);
    for (int i = rand_r(&trial->random) % 40; i > 0; i--)
        change(activity, trial, own_data(activity), trial->working, 1);
    check_data(activity, trial->working);
    int ending = rand_r(&trial->random) % 3;
    if (ending == 0) {
        td_activity_fail(activity, NULL, 0, "on purpose");
        free_model(trial->working);
        return;
    }
    free_model(trial->committed);
    trial->committed = trial->working;
    if (ending == 1)
        assert_true(td_acquire(activity, NULL, 0, write_at_random, context));
}

static void ignore(td_activity *activity, void *context)
{
    (void)activity;
    (void)context;
}

TEST(random_writes_agree_with_a_model_and_a_failure_undoes_exactly_the_last_ones)
{
    for (unsigned seed = 1; seed <= 40; seed++) {
        struct workbench bench;
        struct trial trial = {.random = seed, .committed = calloc(1, sizeof(struct model))};
        workbench_open(&bench, seed);
        bench.subject = &trial;
        if (seed % 2)
            workbench_listen(bench.current, TD_EVENT_ATTRIBUTE_CHANGED, ignore);
        for (int i = 0; i < 30; i++)
            workbench_run(&bench, "key", write_at_random);
        assert_in_range(bench.failed, 1, 29);
        workbench_close(&bench);
        free_model(trial.committed);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_kind_of_value_comes_back_as_it_was_stored),
        cmocka_unit_test(a_whole_float_is_an_integer_key_and_some_values_are_no_keys),
        cmocka_unit_test(assigning_a_table_copies_it_and_reading_one_does_not),
        cmocka_unit_test(a_walk_goes_on_while_keys_are_cleared_and_meets_the_list_first),
        cmocka_unit_test(a_handle_follows_its_table_when_the_list_shifts),
        cmocka_unit_test(depth_is_limited),
        cmocka_unit_test(size_is_limited_and_what_is_replaced_makes_room),
        cmocka_unit_test(the_memory_limit_counts_what_an_activity_keeps_and_not_what_it_overwrites),
        cmocka_unit_test(a_queue_whose_ends_only_count_up_stays_small),
        cmocka_unit_test(random_writes_agree_with_a_model_and_a_failure_undoes_exactly_the_last_ones),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
