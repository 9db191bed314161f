/* The store on disk. One thread writes: whatever has queued up while it waited for the disk becomes its next
 * transaction, so the busier the server, the more changes share one sync. */
#include "store/database.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

struct sqlite_store {
    struct td_store store;
    struct td_database *database;
    int folder; /* locked for as long as it is open */
    pthread_t writer;

    pthread_mutex_t lock;
    pthread_cond_t has_work, is_idle;
    struct td_batch *queue, **queue_end;
    size_t queued_bytes;
    bool is_writing, is_closing;
};

static struct sqlite_store *sqlite_of(struct td_store *store)
{
    return TD_OWNER(store, struct sqlite_store, store);
}

static void write_group(struct sqlite_store *sqlite, struct td_batch *group)
{
    struct td_error error;
    bool is_written = td_database_write(sqlite->database, group, &error);
    for (struct td_batch *next; group; group = next) {
        next = group->next;
        td_batch_end(group, is_written ? NULL : &error);
    }
}

static void *run_writer(void *context)
{
    struct sqlite_store *sqlite = context;
    pthread_setname_np(pthread_self(), "tandem-store");
    pthread_mutex_lock(&sqlite->lock);
    while (sqlite->queue || !sqlite->is_closing) {
        struct td_batch *group = sqlite->queue;
        sqlite->is_writing = group != NULL;
        if (!group) {
            pthread_cond_broadcast(&sqlite->is_idle);
            pthread_cond_wait(&sqlite->has_work, &sqlite->lock);
            continue;
        }
        sqlite->queue = NULL;
        sqlite->queue_end = &sqlite->queue;
        sqlite->queued_bytes = 0;
        pthread_mutex_unlock(&sqlite->lock);
        write_group(sqlite, group);
        pthread_mutex_lock(&sqlite->lock);
    }
    pthread_mutex_unlock(&sqlite->lock);
    return NULL;
}

static void commit(struct td_store *store, struct td_batch *batch, bool is_awaited)
{
    static const struct td_error behind = {.code = TD_UNAVAILABLE,
                                           .message = "the store's queue is full: the disk does not keep up"};
    struct sqlite_store *sqlite = sqlite_of(store);
    pthread_mutex_lock(&sqlite->lock);
    bool is_taken = is_awaited || sqlite->queued_bytes < TD_STORE_QUEUE_LIMIT;
    bool must_wake = !sqlite->queue && !sqlite->is_writing;
    if (is_taken) {
        batch->next = NULL;
        *sqlite->queue_end = batch;
        sqlite->queue_end = &batch->next;
        sqlite->queued_bytes += sizeof *batch + batch->writes.length;
    }
    pthread_mutex_unlock(&sqlite->lock);
    if (must_wake)
        pthread_cond_signal(&sqlite->has_work);
    if (!is_taken)
        td_batch_end(batch, &behind);
}

static bool scan(struct td_store *store, const char *collection, td_store_visitor *visit, void *context,
                 struct td_error *error)
{
    return td_database_scan(sqlite_of(store)->database, collection, visit, context, error);
}

static bool get(struct td_store *store, const char *collection, td_slice key, struct td_buffer *value,
                struct td_error *error)
{
    return td_database_get(sqlite_of(store)->database, collection, key, value, error);
}

static void flush(struct td_store *store)
{
    struct sqlite_store *sqlite = sqlite_of(store);
    pthread_mutex_lock(&sqlite->lock);
    while (sqlite->queue || sqlite->is_writing)
        pthread_cond_wait(&sqlite->is_idle, &sqlite->lock);
    pthread_mutex_unlock(&sqlite->lock);
}

static void destroy(struct sqlite_store *sqlite)
{
    td_database_close(sqlite->database);
    if (sqlite->folder >= 0)
        close(sqlite->folder);
    pthread_cond_destroy(&sqlite->has_work);
    pthread_cond_destroy(&sqlite->is_idle);
    pthread_mutex_destroy(&sqlite->lock);
    free(sqlite);
}

static void close_store(struct td_store *store)
{
    struct sqlite_store *sqlite = sqlite_of(store);
    pthread_mutex_lock(&sqlite->lock);
    sqlite->is_closing = true;
    pthread_cond_signal(&sqlite->has_work);
    pthread_mutex_unlock(&sqlite->lock);
    pthread_join(sqlite->writer, NULL);
    destroy(sqlite);
}

/* The kernel drops the lock with the process, so a crash leaves none behind. */
static bool lock_folder(struct sqlite_store *sqlite, const char *folder, struct td_error *error)
{
    sqlite->folder = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (sqlite->folder >= 0 && flock(sqlite->folder, LOCK_EX | LOCK_NB) == 0)
        return true;
    if (errno == EWOULDBLOCK)
        return td_fail(error, TD_CONFLICT, "another server is using the data folder %s", folder);
    return td_fail(error, TD_UNAVAILABLE, "cannot open the data folder %s: %s", folder, strerror(errno));
}

static off_t size_of(int folder, const char *name)
{
    struct stat status;
    return fstatat(folder, name, &status, 0) == 0 ? status.st_size : 0;
}

/* The file holds secrets. SQLite gives its other files the mode of this one. */
static bool create_file(int folder, const char *path, struct td_error *error)
{
    /* SQLite would take this for a new database, and delete the log. */
    if (size_of(folder, TD_DATABASE_FILE) == 0 && size_of(folder, TD_DATABASE_FILE "-wal") > 0)
        return td_fail(
            error, TD_UNAVAILABLE,
            "the store %s is damaged (only its log is left); restore it from a backup, or move " TD_DATABASE_FILE
            "-wal away",
            path);
    int file = openat(folder, TD_DATABASE_FILE, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    bool is_ready = (file >= 0 && fchmod(file, 0600) == 0) ||
                    td_fail(error, TD_UNAVAILABLE, "cannot open the store %s: %s", path, strerror(errno));
    if (file >= 0)
        close(file);
    return is_ready;
}

static bool start(struct sqlite_store *sqlite, const char *folder, struct td_error *error)
{
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/" TD_DATABASE_FILE, folder) >= (int)sizeof path)
        return td_fail(error, TD_INVALID, "the name of the data folder is too long");
    if (!lock_folder(sqlite, folder, error) || !create_file(sqlite->folder, path, error))
        return false;
    sqlite->database = td_database_open(path, error);
    if (!sqlite->database)
        return false;
    int failure = pthread_create(&sqlite->writer, NULL, run_writer, sqlite);
    return !failure || td_fail(error, TD_UNAVAILABLE, "cannot start the store's thread: %s", strerror(failure));
}

struct td_store *td_store_open_sqlite(const char *folder, struct td_error *error)
{
    static const struct td_store_operations operations = {commit, scan, get, flush, close_store};
    struct sqlite_store *sqlite = calloc(1, sizeof *sqlite);
    if (!sqlite) {
        td_fail_memory(error);
        return NULL;
    }
    sqlite->store = (struct td_store){.operations = &operations, .name = "sqlite", .keeps = true};
    sqlite->folder = -1;
    sqlite->queue_end = &sqlite->queue;
    pthread_mutex_init(&sqlite->lock, NULL);
    pthread_cond_init(&sqlite->has_work, NULL);
    pthread_cond_init(&sqlite->is_idle, NULL);
    if (start(sqlite, folder, error))
        return &sqlite->store;
    destroy(sqlite);
    return NULL;
}
