/* A backup is one file, itself a store in SQLite. It appears whole or not at all. These block. */
#ifndef TD_STORE_BACKUP_H
#define TD_STORE_BACKUP_H

#include "store/store.h"

/* Of the store in a data folder, which a server may be using. */
bool td_backup_folder(const char *folder, const char *file, struct td_error *error);

/* A backup's records as one batch. Reading needs room for a copy in `folder`, or with NULL in the temporary one. */
bool td_backup_write(const struct td_batch *records, const char *file, struct td_error *error);
bool td_backup_read(const char *file, const char *folder, struct td_batch *records, struct td_error *error);

/* True if the folder has a store, or what is left of one. */
bool td_folder_has_store(const char *folder);

/* No server may be using the folder. A store that is there moves into a new folder inside it, whose path is appended to
 * `former`. */
bool td_restore_folder(const char *folder, const struct td_batch *records, struct td_buffer *former,
                       struct td_error *error);

#endif
