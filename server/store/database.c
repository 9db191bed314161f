#include "store/database.h"

#include <pthread.h>
#include <sqlite3.h>
#include <stdlib.h>

enum {
    APPLICATION_ID = 0x546e646d, /* "Tndm" */
    BUSY_MILLISECONDS = 5000,    /* that a tool which has the file open may hold us up */
    LONG_LOG = 4000,             /* pages, like the next two */
    SHORT_LOG = 128,
    SMALL_COMMIT = 6,
};

/* The table has row ids, since SQLite reads a WITHOUT ROWID row whole to compare its key, and archives are large. */
static const char schema[] = "BEGIN;"
                             "CREATE TABLE records (collection TEXT NOT NULL, key BLOB NOT NULL, value BLOB NOT NULL,"
                             " PRIMARY KEY (collection, key));"
                             "PRAGMA application_id = %d; PRAGMA user_version = %d;"
                             "COMMIT";

/* Calls have random keys, so each one changes some page of the index. A large cache and a long log let many of them
 * share one read of that page, and one write at the checkpoint. */
static const char settings[] = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY;"
                               "PRAGMA cache_size = -32768; PRAGMA journal_size_limit = 33554432";

enum statement { BEGIN, COMMIT, ROLLBACK, PUT, DELETE, GET, SCAN, ALL, STATEMENT_COUNT };

static const char *const statement_texts[STATEMENT_COUNT] = {
    [BEGIN] = "BEGIN IMMEDIATE",
    [COMMIT] = "COMMIT",
    [ROLLBACK] = "ROLLBACK",
    [PUT] = "INSERT INTO records VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET value = ?3",
    [DELETE] = "DELETE FROM records WHERE collection = ?1 AND key = ?2",
    [GET] = "SELECT value FROM records WHERE collection = ?1 AND key = ?2",
    [SCAN] = "SELECT key, value FROM records WHERE collection = ?1 ORDER BY key",
    [ALL] = "SELECT collection, key, value FROM records",
};

struct td_database {
    pthread_mutex_t lock;
    sqlite3 *connection;
    sqlite3_stmt *statements[STATEMENT_COUNT];
    char *path;
    int log_pages, log_commits; /* since the log began anew */
};

static bool fail_damaged(const struct td_database *database, const char *cause, struct td_error *error)
{
    return td_fail(error, TD_UNAVAILABLE, "the store %s is damaged (%s); restore it from a backup, or move it away",
                   database->path, cause);
}

/* Reports the connection's latest failure. */
static bool fail(const struct td_database *database, const char *verb, struct td_error *error)
{
    const char *cause = sqlite3_errmsg(database->connection);
    switch (sqlite3_errcode(database->connection)) {
    case SQLITE_NOMEM:
        return td_fail_memory(error);
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
        return fail_damaged(database, cause, error);
    case SQLITE_FULL:
        cause = "the disk is full";
        break;
    case SQLITE_IOERR:
        cause = "the disk is full or failing";
        break;
    default:
        break;
    }
    return td_fail(error, TD_UNAVAILABLE, "cannot %s the store %s: %s", verb, database->path, cause);
}

struct header {
    int application, format, table_count;
    bool is_sound;
};

static bool read_header(struct td_database *database, struct header *header, struct td_error *error)
{
    static const char query[] = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema),"
                                " (SELECT quick_check = 'ok' FROM pragma_quick_check(1))"
                                " FROM pragma_application_id, pragma_user_version";
    sqlite3_stmt *row = NULL;
    bool is_read =
        sqlite3_prepare_v2(database->connection, query, -1, &row, NULL) == SQLITE_OK && sqlite3_step(row) == SQLITE_ROW;
    if (is_read)
        *header = (struct header){sqlite3_column_int(row, 0), sqlite3_column_int(row, 1), sqlite3_column_int(row, 2),
                                  sqlite3_column_int(row, 3)};
    else
        fail(database, "read", error);
    sqlite3_finalize(row);
    return is_read;
}

static bool execute(struct td_database *database, const char *text, struct td_error *error)
{
    return sqlite3_exec(database->connection, text, NULL, NULL, NULL) == SQLITE_OK || fail(database, "write", error);
}

/* True if the file is empty, or ours and sound. */
static bool check_file(struct td_database *database, bool *is_empty, struct td_error *error)
{
    struct header header;
    if (!read_header(database, &header, error))
        return false;
    *is_empty = !header.application && !header.format && !header.table_count;
    if (!*is_empty && (header.application != APPLICATION_ID || header.format < 1))
        return td_fail(error, TD_INVALID, "%s is not a Tandem store", database->path);
    if (header.format > TD_STORE_FORMAT)
        return td_fail(error, TD_INVALID, "the store %s has format %d, from a newer Tandem; this one reads format %d",
                       database->path, header.format, TD_STORE_FORMAT);
    return header.is_sound || fail_damaged(database, "it fails SQLite's check", error);
}

/* Writes nothing to a file before it has passed the check. */
static bool adopt_file(struct td_database *database, struct td_error *error)
{
    bool is_empty;
    if (!check_file(database, &is_empty, error))
        return false;
    char creation[sizeof schema + 32];
    sqlite3_snprintf(sizeof creation, creation, schema, APPLICATION_ID, TD_STORE_FORMAT);
    return execute(database, settings, error) && (!is_empty || execute(database, creation, error));
}

/* A sync that makes the log's file longer must write its blocks and size too. So a quiet server, which would take
 * thousands of syncs to fill a long log, goes round a short one. */
static int checkpoint_if_due(void *context, sqlite3 *connection, const char *name, int pages)
{
    struct td_database *database = context;
    database->log_commits = pages > database->log_pages ? database->log_commits + 1 : 1;
    database->log_pages = pages;
    if (pages >= LONG_LOG || (pages >= SHORT_LOG && pages / database->log_commits < SMALL_COMMIT))
        sqlite3_wal_checkpoint(connection, name); /* the commit stands, and the next one tries again */
    return SQLITE_OK;
}

static bool connect_to_file(struct td_database *database, struct td_error *error)
{
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX;
    if (sqlite3_open_v2(database->path, &database->connection, flags, NULL) != SQLITE_OK)
        return fail(database, "open", error);
    sqlite3_busy_timeout(database->connection, BUSY_MILLISECONDS);

    /* Closing would fold the log into a file that we have refused. */
    sqlite3_db_config(database->connection, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    if (!adopt_file(database, error))
        return false;
    for (unsigned i = 0; i < STATEMENT_COUNT; i++)
        if (sqlite3_prepare_v3(database->connection, statement_texts[i], -1, SQLITE_PREPARE_PERSISTENT,
                               &database->statements[i], NULL) != SQLITE_OK)
            return fail(database, "read", error);
    sqlite3_db_config(database->connection, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);
    sqlite3_wal_hook(database->connection, checkpoint_if_due, database);
    return true;
}

struct td_database *td_database_open(const char *path, struct td_error *error)
{
    struct td_database *database = calloc(1, sizeof *database);
    if (!database) {
        td_fail_memory(error);
        return NULL;
    }
    pthread_mutex_init(&database->lock, NULL);
    database->path = strdup(path);
    if (database->path ? connect_to_file(database, error) : td_fail_memory(error))
        return database;
    td_database_close(database);
    return NULL;
}

static bool copy_into(struct td_database *database, const char *copy, struct td_error *error)
{
    bool is_empty;
    if (sqlite3_open_v2(database->path, &database->connection, SQLITE_OPEN_READONLY, NULL) != SQLITE_OK)
        return fail(database, "open", error);
    sqlite3_busy_timeout(database->connection, BUSY_MILLISECONDS);
    if (!check_file(database, &is_empty, error))
        return false;
    if (is_empty)
        return td_fail(error, TD_INVALID, "%s is not a Tandem store", database->path);
    char *order = sqlite3_mprintf("VACUUM INTO %Q", copy);
    bool is_copied = order && sqlite3_exec(database->connection, order, NULL, NULL, NULL) == SQLITE_OK;
    sqlite3_free(order);
    return is_copied || fail(database, "make a copy of", error);
}

bool td_database_copy(const char *path, const char *copy, struct td_error *error)
{
    char *name = strdup(path);
    struct td_database source = {.path = name};
    bool is_copied = name ? copy_into(&source, copy, error) : td_fail_memory(error);
    sqlite3_close(source.connection);
    free(name);
    return is_copied;
}

void td_database_close(struct td_database *database)
{
    if (!database)
        return;
    for (unsigned i = 0; i < STATEMENT_COUNT; i++)
        sqlite3_finalize(database->statements[i]);
    sqlite3_close(database->connection);
    pthread_mutex_destroy(&database->lock);
    free(database->path);
    free(database);
}

/* Binds as much of the write as the statement has parameters for. */
static sqlite3_stmt *bind_statement(struct td_database *database, enum statement which, const struct td_write *write)
{
    sqlite3_stmt *statement = database->statements[which];
    int count = sqlite3_bind_parameter_count(statement);
    if (count >= 1)
        sqlite3_bind_text(statement, 1, write->collection.data, (int)write->collection.length, SQLITE_STATIC);
    if (count >= 2)
        sqlite3_bind_blob(statement, 2, write->key.data ? write->key.data : "", (int)write->key.length, SQLITE_STATIC);
    if (count >= 3)
        sqlite3_bind_blob(statement, 3, write->value.data, (int)write->value.length, SQLITE_STATIC);
    return statement;
}

static bool run(struct td_database *database, enum statement which, const struct td_write *write,
                struct td_error *error)
{
    sqlite3_stmt *statement = bind_statement(database, which, write);
    bool is_done = sqlite3_step(statement) == SQLITE_DONE || fail(database, "write", error);
    sqlite3_reset(statement);
    return is_done;
}

static bool write_batches(struct td_database *database, const struct td_batch *batch, struct td_error *error)
{
    for (; batch; batch = batch->next) {
        struct td_record_reader writes = {.rest = td_buffer_slice(&batch->writes)};
        for (struct td_write write; td_batch_next(&writes, &write);)
            if (!run(database, write.value.data ? PUT : DELETE, &write, error))
                return false;
    }
    return true;
}

bool td_database_write(struct td_database *database, const struct td_batch *batches, struct td_error *error)
{
    const struct td_write none = {0};
    pthread_mutex_lock(&database->lock);
    bool is_written = run(database, BEGIN, &none, error) && write_batches(database, batches, error) &&
                      run(database, COMMIT, &none, error);
    if (!sqlite3_get_autocommit(database->connection))
        run(database, ROLLBACK, &none, NULL);
    pthread_mutex_unlock(&database->lock);
    return is_written;
}

static td_slice column(sqlite3_stmt *row, int index)
{
    const char *bytes = sqlite3_column_blob(row, index);
    return bytes ? (td_slice){bytes, (size_t)sqlite3_column_bytes(row, index)} : TD_S("");
}

bool td_database_scan(struct td_database *database, const char *collection, td_store_visitor *visit, void *context,
                      struct td_error *error)
{
    pthread_mutex_lock(&database->lock);
    sqlite3_stmt *rows = bind_statement(database, SCAN, &(struct td_write){.collection = td_slice_of(collection)});
    int status = sqlite3_step(rows);
    while (status == SQLITE_ROW && visit(context, column(rows, 0), column(rows, 1), error))
        status = sqlite3_step(rows);
    if (status != SQLITE_ROW && status != SQLITE_DONE)
        fail(database, "read", error);
    sqlite3_reset(rows);
    pthread_mutex_unlock(&database->lock);
    return status == SQLITE_DONE;
}

bool td_database_read_all(struct td_database *database, struct td_batch *batch, struct td_error *error)
{
    pthread_mutex_lock(&database->lock);
    sqlite3_stmt *rows = database->statements[ALL];
    int status;
    while ((status = sqlite3_step(rows)) == SQLITE_ROW && sqlite3_column_text(rows, 0))
        td_batch_put(batch, (const char *)sqlite3_column_text(rows, 0), column(rows, 1), column(rows, 2));
    bool is_read = status == SQLITE_DONE || fail(database, "read", error);
    sqlite3_reset(rows);
    pthread_mutex_unlock(&database->lock);
    return is_read;
}

bool td_database_get(struct td_database *database, const char *collection, td_slice key, struct td_buffer *value,
                     struct td_error *error)
{
    pthread_mutex_lock(&database->lock);
    sqlite3_stmt *row =
        bind_statement(database, GET, &(struct td_write){.collection = td_slice_of(collection), .key = key});
    int status = sqlite3_step(row);
    if (status == SQLITE_ROW)
        td_buffer_add(value, column(row, 0));
    else if (status == SQLITE_DONE)
        td_fail(error, TD_NOT_FOUND, "the store has no such record in \"%s\"", collection);
    else
        fail(database, "read", error);
    sqlite3_reset(row);
    pthread_mutex_unlock(&database->lock);
    return status == SQLITE_ROW && (!value->failed || td_fail_memory(error));
}
