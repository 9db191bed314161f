#include "base/file.h"
#include "store/store.h"

#include "base/loop_driver.h"
#include "store/record.h"
#include "support/check.h"
#include "support/folder.h"

#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <sqlite3.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static struct td_store *open_store(const struct folder *folder)
{
    struct td_error error = {0};
    struct td_store *store = td_store_open_sqlite(folder->path, &error);
    assert_string_equal(error.message, "");
    return store;
}

static bool put(struct td_store *store, const char *key, td_slice value, struct td_error *error)
{
    struct td_batch batch = {0};
    td_batch_put(&batch, "things", td_slice_of(key), value);
    return td_store_commit_and_wait(store, &batch, error);
}

static bool list_record(void *listing, td_slice key, td_slice value, struct td_error *error)
{
    (void)error;
    td_buffer_printf(listing, "%.*s=%.*s;", TD_SLICE_ARGS(key), TD_SLICE_ARGS(value));
    return true;
}

static void assert_holds(struct td_store *store, const char *expected)
{
    struct td_buffer listing = {0};
    assert_true(td_store_scan(store, "things", list_record, &listing, NULL));
    assert_string_equal(td_buffer_text(&listing), expected);
    td_buffer_free(&listing);
}

static void run_sql(struct folder *folder, const char *text)
{
    sqlite3 *database;
    assert_int_equal(sqlite3_open(folder_file(folder, "tandem.db"), &database), SQLITE_OK);
    assert_int_equal(sqlite3_exec(database, text, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(database);
}

static struct td_buffer read_database(struct folder *folder)
{
    struct td_buffer bytes = {0};
    assert_true(td_file_read(folder_file(folder, "tandem.db"), 1 << 24, &bytes, NULL));
    return bytes;
}

static void assert_refused_and_untouched(struct folder *folder, const char *cause)
{
    struct td_buffer before = read_database(folder);
    struct td_error error;
    assert_null(td_store_open_sqlite(folder->path, &error));
    assert_slice_contains(td_slice_of(error.message), cause);
    assert_slice_contains(td_slice_of(error.message), folder->path);
    struct td_buffer after = read_database(folder);
    assert_true(td_slice_equal(td_buffer_slice(&before), td_buffer_slice(&after)));
    td_buffer_free(&before);
    td_buffer_free(&after);
}

TEST(records_have_one_encoding_and_no_damage_is_read_past)
{
    struct td_buffer record = {0};
    td_record_add_number(&record, 300);
    td_record_add_bytes(&record, TD_S("a\0b"));
    td_record_add_number(&record, UINT64_MAX);
    assert_true(td_slice_equal(td_buffer_slice(&record), TD_S("\xac\x02\x03"
                                                              "a\0b\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01")));
    for (size_t length = 0; length <= record.length; length++) {
        struct td_record_reader reader = {.rest = {record.data, length}};
        bool is_same = td_record_read_number(&reader, 300) == 300 &&
                       td_slice_equal(td_record_read_bytes(&reader), TD_S("a\0b")) &&
                       td_record_read_number(&reader, UINT64_MAX) == UINT64_MAX;
        assert_int_equal(is_same, length == record.length);
        assert_int_equal(td_record_is_finished(&reader), length == record.length);
    }
    struct td_record_reader above = {.rest = td_buffer_slice(&record)};
    struct td_record_reader overflowing = {.rest = TD_S("\xff\xff\xff\xff\xff\xff\xff\xff\xff\x02")};
    td_record_read_number(&above, 299);
    td_record_read_number(&overflowing, UINT64_MAX);
    assert_true(above.failed && overflowing.failed);
    td_buffer_free(&record);
}

static void check_collections(struct td_store *store)
{
    struct td_batch batch = {0};
    td_batch_put(&batch, "things", TD_S("b"), TD_S("first"));
    td_batch_put(&batch, "things", TD_S("a"), TD_S(""));
    td_batch_put(&batch, "things", TD_S("c"), TD_S("gone"));
    td_batch_put(&batch, "others", TD_S("b\0'"), TD_S("\0\xff"));
    td_batch_delete(&batch, "things", TD_S("c"));
    td_batch_delete(&batch, "things", TD_S("never there"));
    td_batch_put(&batch, "things", TD_S("b"), TD_S("second"));
    assert_true(td_store_commit_and_wait(store, &batch, NULL));
    assert_holds(store, "a=;b=second;");

    struct td_buffer value = {0};
    struct td_error error;
    assert_false(td_store_get(store, "others", TD_S("b"), &value, &error));
    assert_int_equal(error.code, TD_NOT_FOUND);
    assert_true(td_store_get(store, "others", TD_S("b\0'"), &value, &error));
    assert_true(td_slice_equal(td_buffer_slice(&value), TD_S("\0\xff")));
    td_buffer_free(&value);
    td_store_close(store);
}

TEST(writes_apply_in_order_and_collections_stay_apart)
{
    struct folder folder = folder_create();
    check_collections(td_store_open_memory(TD_STORE_KEEPS));
    check_collections(open_store(&folder));
    struct td_store *store = open_store(&folder);
    assert_holds(store, "a=;b=second;");
    td_store_close(store);
    folder_remove(&folder);
}

TEST(the_memory_store_of_a_server_keeps_nothing)
{
    struct td_store *store = td_store_open_memory(TD_STORE_FORGETS);
    assert_true(put(store, "a", TD_S("1"), NULL));
    assert_holds(store, "");
    td_store_close(store);
}

struct watched_batch {
    struct td_batch batch;
    struct td_loop *ended_on;
    enum td_error_code code;
};

static void note_end(struct td_batch *batch, const struct td_error *error)
{
    struct watched_batch *watched = TD_OWNER(batch, struct watched_batch, batch);
    watched->ended_on = td_loop_current();
    watched->code = error ? error->code : TD_OK;
    td_batch_free(batch);
}

TEST(a_commit_ends_on_its_writers_loop_and_a_broken_batch_writes_nothing)
{
    struct folder folder = folder_create();
    struct td_store *store = open_store(&folder);
    struct td_loops *loops = td_loops_create(2, &(struct td_key){0}, NULL);
    struct watched_batch sound = {0}, broken = {0};
    td_batch_put(&sound.batch, "things", TD_S("a"), TD_S("1"));
    td_batch_put(&broken.batch, "things", TD_S("b"), TD_S("2"));
    assert_false(td_buffer_reserve(&broken.batch.writes, SIZE_MAX / 2));
    td_store_commit(store, &sound.batch, loops->loop[1], note_end);
    td_store_commit(store, &broken.batch, loops->loop[0], note_end);
    td_store_flush(store);
    assert_null(sound.ended_on);
    td_loops_drain(loops);
    assert_true(sound.ended_on == loops->loop[1] && sound.code == TD_OK);
    assert_true(broken.ended_on == loops->loop[0] && broken.code == TD_NO_MEMORY);
    assert_holds(store, "a=1;");
    td_loops_free(loops);
    td_store_close(store);
    folder_remove(&folder);
}

/* A batch whose end holds the writer up, as a slow disk would. */
struct plug {
    struct td_batch batch;
    sem_t reached, pulled;
};

static void hold_writer(struct td_batch *batch, const struct td_error *error)
{
    (void)error;
    struct plug *plug = TD_OWNER(batch, struct plug, batch);
    sem_post(&plug->reached);
    sem_wait(&plug->pulled);
}

static void insert_plug(struct td_store *store, struct plug *plug)
{
    *plug = (struct plug){0};
    sem_init(&plug->reached, 0, 0);
    sem_init(&plug->pulled, 0, 0);
    td_store_commit(store, &plug->batch, NULL, hold_writer);
    sem_wait(&plug->reached);
}

static off_t size_of(struct folder *folder, const char *name)
{
    struct stat status;
    assert_int_equal(stat(folder_file(folder, name), &status), 0);
    assert_int_equal(status.st_mode & 0777, 0600);
    return status.st_size;
}

TEST(batches_that_wait_share_one_transaction_in_files_that_only_the_owner_reads)
{
    struct folder folder = folder_create();
    struct td_store *store = open_store(&folder);
    struct plug plug;
    insert_plug(store, &plug);
    off_t before = size_of(&folder, "tandem.db-wal");
    static struct watched_batch batches[200];
    for (size_t i = 0; i < TD_COUNT(batches); i++) {
        char value[8];
        snprintf(value, sizeof value, "%zu", i);
        td_batch_put(&batches[i].batch, "things", TD_S("a"), td_slice_of(value));
        td_store_commit(store, &batches[i].batch, NULL, note_end);
    }
    sem_post(&plug.pulled);
    td_store_flush(store);
    assert_holds(store, "a=199;");

    /* Each transaction adds at least a page to the log. */
    assert_in_range(size_of(&folder, "tandem.db-wal") - before, 1, 5 * 4096);
    assert_true(size_of(&folder, "tandem.db") && size_of(&folder, "tandem.db-shm"));
    td_store_close(store);
    folder_remove(&folder);
}

TEST(small_commits_write_over_a_short_log)
{
    struct folder folder = folder_create();
    struct td_store *store = open_store(&folder);
    char value[8];
    for (int i = 0; i < 200; i++) {
        snprintf(value, sizeof value, "%d", i);
        assert_true(put(store, "a", td_slice_of(value), NULL));
    }
    assert_holds(store, "a=199;");
    assert_in_range(size_of(&folder, "tandem.db-wal"), 1, 140 * 4096);
    td_store_close(store);
    folder_remove(&folder);
}

TEST(a_full_queue_refuses_at_once_and_takes_batches_again_later)
{
    struct folder folder = folder_create();
    struct td_store *store = open_store(&folder);
    struct plug plug;
    insert_plug(store, &plug);
    struct watched_batch large = {0}, late = {0};
    char *key = calloc(1, 1 << 20);
    while (large.batch.writes.length < TD_STORE_QUEUE_LIMIT)
        td_batch_delete(&large.batch, "things", (td_slice){key, 1 << 20});
    td_batch_put(&late.batch, "things", TD_S("late"), TD_S("1"));
    td_store_commit(store, &large.batch, NULL, note_end);
    td_store_commit(store, &late.batch, NULL, note_end);
    assert_int_equal(late.code, TD_UNAVAILABLE);
    sem_post(&plug.pulled);
    assert_true(put(store, "a", TD_S("1"), NULL));
    assert_int_equal(large.code, TD_OK);
    assert_holds(store, "a=1;");
    free(key);
    td_store_close(store);
    folder_remove(&folder);
}

TEST(what_was_committed_survives_a_kill)
{
    struct folder folder = folder_create();
    pid_t child = fork();
    if (child == 0) {
        struct td_store *store = td_store_open_sqlite(folder.path, NULL);
        if (store && put(store, "a", TD_S("1"), NULL))
            raise(SIGKILL);
        _exit(1);
    }
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status));
    struct td_store *store = open_store(&folder);
    assert_holds(store, "a=1;");
    td_store_close(store);
    folder_remove(&folder);
}

TEST(a_second_server_on_the_folder_is_refused_while_the_first_runs)
{
    struct folder folder = folder_create();
    struct td_store *first = open_store(&folder);
    struct td_error error;
    assert_null(td_store_open_sqlite(folder.path, &error));
    assert_slice_contains(td_slice_of(error.message), "another server is using");
    assert_true(put(first, "a", TD_S("1"), NULL));
    td_store_close(first);
    td_store_close(open_store(&folder));
    assert_null(td_store_open_sqlite(folder_file(&folder, "missing"), &error));
    assert_slice_contains(td_slice_of(error.message), "missing: No such file or directory");
    folder_remove(&folder);
}

TEST(a_full_disk_fails_the_whole_batch_and_the_store_goes_on)
{
    struct folder folder = folder_create();
    struct td_store *store = open_store(&folder);
    assert_true(put(store, "a", TD_S("1"), NULL));
    static char large[1 << 20];
    struct td_batch batch = {0};
    td_batch_delete(&batch, "things", TD_S("a"));
    td_batch_put(&batch, "things", TD_S("large"), (td_slice){large, sizeof large});

    struct rlimit usual;
    struct td_error error;
    getrlimit(RLIMIT_FSIZE, &usual);
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){sizeof large / 4, usual.rlim_max});
    bool is_committed = td_store_commit_and_wait(store, &batch, &error);
    setrlimit(RLIMIT_FSIZE, &usual);
    assert_false(is_committed);
    assert_slice_contains(td_slice_of(error.message), "the disk is full");

    assert_true(put(store, "b", TD_S("2"), NULL));
    td_store_close(store);
    store = open_store(&folder);
    assert_holds(store, "a=1;b=2;");
    td_store_close(store);
    folder_remove(&folder);
}

TEST(a_newer_format_and_another_programs_database_are_refused_by_name)
{
    struct folder folder = folder_create();
    run_sql(&folder, "CREATE TABLE songs (title)");
    assert_refused_and_untouched(&folder, "is not a Tandem store");
    assert_int_equal(unlink(folder_file(&folder, "tandem.db")), 0);
    td_store_close(open_store(&folder));
    run_sql(&folder, "PRAGMA user_version = 2");
    assert_refused_and_untouched(&folder, "has format 2, from a newer Tandem; this one reads format 1");
    folder_remove(&folder);
}

TEST(a_damaged_file_is_refused_and_left_as_it_is)
{
    struct folder folder = folder_create();
    struct td_store *store = open_store(&folder);
    static char large[20000];
    assert_true(put(store, "a", (td_slice){large, sizeof large}, NULL));
    td_store_close(store);
    struct td_buffer bytes = read_database(&folder);

    folder_write(&folder, "tandem.db", (td_slice){bytes.data, bytes.length / 2});
    assert_refused_and_untouched(&folder, "is damaged");
    memset(bytes.data + 4096, 0x5a, 4096);
    folder_write(&folder, "tandem.db", td_buffer_slice(&bytes));
    assert_refused_and_untouched(&folder, "is damaged");
    folder_write(&folder, "tandem.db", TD_S("These are the notes that somebody saved over the store.\n"));
    assert_refused_and_untouched(&folder, "is damaged");
    folder_write(&folder, "tandem.db", TD_S(""));
    folder_write(&folder, "tandem.db-wal", td_buffer_slice(&bytes));
    assert_refused_and_untouched(&folder, "only its log is left");
    td_buffer_free(&bytes);
    folder_remove(&folder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(records_have_one_encoding_and_no_damage_is_read_past),
        cmocka_unit_test(writes_apply_in_order_and_collections_stay_apart),
        cmocka_unit_test(the_memory_store_of_a_server_keeps_nothing),
        cmocka_unit_test(a_commit_ends_on_its_writers_loop_and_a_broken_batch_writes_nothing),
        cmocka_unit_test(batches_that_wait_share_one_transaction_in_files_that_only_the_owner_reads),
        cmocka_unit_test(small_commits_write_over_a_short_log),
        cmocka_unit_test(a_full_queue_refuses_at_once_and_takes_batches_again_later),
        cmocka_unit_test(what_was_committed_survives_a_kill),
        cmocka_unit_test(a_second_server_on_the_folder_is_refused_while_the_first_runs),
        cmocka_unit_test(a_full_disk_fails_the_whole_batch_and_the_store_goes_on),
        cmocka_unit_test(a_newer_format_and_another_programs_database_are_refused_by_name),
        cmocka_unit_test(a_damaged_file_is_refused_and_left_as_it_is),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
