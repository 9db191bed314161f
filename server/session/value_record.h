/* Values and data as the store keeps them (docs/store.md). A session or an object is kept as its name. Only for a
 * worker that holds what it reads or replaces. */
#ifndef TD_SESSION_VALUE_RECORD_H
#define TD_SESSION_VALUE_RECORD_H

#include "base/map.h"
#include "session/scope.h"
#include "session/table.h"
#include "store/record.h"

/* A SIP session in a map by the td_hash of its name. */
struct td_named_session {
    struct td_map_node node;
    td_session *session;
};

/* Where names are given and looked up. */
struct td_naming {
    struct td_scope *scope;
    struct td_loop *loop;          /* the caller's */
    const struct td_map *sessions; /* of td_named_session, tried before their application sessions' lists; or NULL */
};

/* Appends what names a SIP session for good, also before it is entered and after it has gone. */
void td_session_print_name(const td_session *session, struct td_buffer *out);

/* The one with this name in the naming's map; or NULL. */
struct td_named_session *td_naming_find(const struct td_naming *naming, td_slice name);

void td_value_encode(td_value value, const struct td_naming *naming, struct td_buffer *record);

/* Takes any bytes. Damage fails the reader, and so does a lack of memory. A session that is not on this node is read as
 * one that has ended, and is written again under its name. */
struct td_cell td_value_decode(struct td_record_reader *reader, const struct td_home *home,
                               const struct td_naming *naming);

/* Replaces each SIP session in a table that has gone by one of its name that keeps no version of the app loaded. Any
 * thread that holds the table. */
void td_table_unload_sessions(td_table *table, struct td_scope *scope);

/* Returns the bytes of the next value, without making it. Any thread. */
td_slice td_value_skip(struct td_record_reader *reader);

/* Appends the record of a resource's data; nothing if it has none, and then the store has no record either. */
void td_data_encode(const struct td_resource *resource, const struct td_naming *naming, struct td_buffer *record);

/* Replaces a resource's data by a record's, or with no bytes by none. For its only holder, at the start of the hold.
 * False, with the data as it was, if the record is damaged or memory runs out. */
bool td_data_decode(struct td_resource *resource, td_slice record, const struct td_naming *naming);

#endif
