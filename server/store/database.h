/* The store's records in an SQLite database. Any thread may call, and waits for the others and for the disk. */
#ifndef TD_STORE_DATABASE_H
#define TD_STORE_DATABASE_H

#include "store/backend.h"

#define TD_DATABASE_FILE "tandem.db"

struct td_database;

/* `path` names a file that exists, perhaps empty; or is ":memory:". */
struct td_database *td_database_open(const char *path, struct td_error *error);

/* Fills `copy`, an empty file, with the store at `path` as it is at one moment. A server may be writing to that. */
bool td_database_copy(const char *path, const char *copy, struct td_error *error);

/* Accepts NULL. */
void td_database_close(struct td_database *database);

/* Writes a list of batches in one transaction, which is on disk when this returns true. */
bool td_database_write(struct td_database *database, const struct td_batch *batches, struct td_error *error);

bool td_database_scan(struct td_database *database, const char *collection, td_store_visitor *visit, void *context,
                      struct td_error *error);
/* Adds a write of every record to the batch. */
bool td_database_read_all(struct td_database *database, struct td_batch *batch, struct td_error *error);
bool td_database_get(struct td_database *database, const char *collection, td_slice key, struct td_buffer *value,
                     struct td_error *error);

#endif
