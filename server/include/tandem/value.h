/* The plain values that sessions, objects and timers hold, and tables of them. They live in the container, so any
 * thread and any version of the app can use them. On failure these calls return false or NULL, change nothing, and
 * td_activity_error says why. */
#ifndef TANDEM_VALUE_H
#define TANDEM_VALUE_H

#include "tandem/types.h"

enum {
    TD_DATA_DEPTH_LIMIT = 32,     /* tables within tables, the outermost included */
    TD_DATA_SIZE_LIMIT = 8 << 20, /* bytes in one session's or object's data, or in a timer's info */
};

/* A handle on a table. One that is part of a session's or object's data works only while the activity holds that. */
typedef struct td_table td_table;

typedef enum td_value_type {
    TD_VALUE_NIL,
    TD_VALUE_BOOLEAN,
    TD_VALUE_INTEGER,
    TD_VALUE_FLOAT,
    TD_VALUE_STRING,
    TD_VALUE_TABLE,
    TD_VALUE_NULL, /* JSON's null: unlike nil, a table can hold it */
    TD_VALUE_SESSION,
    TD_VALUE_APP_SESSION,
    TD_VALUE_OBJECT,
} td_value_type;

/* It owns nothing. A zeroed value is nil. */
typedef struct td_value {
    td_value_type type;
    union {
        bool boolean;
        int64_t integer;
        double number;
        td_slice string;
        td_table *table;
        td_session *session;
        td_app_session *app_session;
        td_object *object;
    };
} td_value;

#define TD_NIL ((td_value){.type = TD_VALUE_NIL})
#define TD_BOOLEAN(value) ((td_value){.type = TD_VALUE_BOOLEAN, .boolean = (value)})
#define TD_INTEGER(value) ((td_value){.type = TD_VALUE_INTEGER, .integer = (value)})
#define TD_FLOAT(value) ((td_value){.type = TD_VALUE_FLOAT, .number = (value)})
#define TD_STRING(slice) ((td_value){.type = TD_VALUE_STRING, .string = (slice)})
#define TD_TEXT(text) TD_STRING(td_slice_of(text))
#define TD_TABLE(value) ((td_value){.type = TD_VALUE_TABLE, .table = (value)})
#define TD_SESSION(value) ((td_value){.type = TD_VALUE_SESSION, .session = (value)})
#define TD_APP_SESSION(value) ((td_value){.type = TD_VALUE_APP_SESSION, .app_session = (value)})
#define TD_OBJECT(value) ((td_value){.type = TD_VALUE_OBJECT, .object = (value)})

/* The data of a SIP session, an application session or an object, which the activity must hold. */
TD_API td_table *td_data(td_activity *activity, td_value owner);

/* A free-standing table, for building a value. It goes with the activity, or earlier by td_table_discard. */
TD_API td_table *td_table_create(td_activity *activity);
TD_API void td_table_discard(td_activity *activity, td_table *table);

/* A key is a string, a number or a boolean; a float with a whole value is that integer. A missing key gives nil.
 * A string that comes out ends in NUL, and is borrowed: it lasts until its entry is assigned or the activity waits.
 * A table that comes out is the nested table itself, so writing to it changes the data. */
TD_API bool td_table_get(td_activity *activity, td_table *table, td_value key, td_value *value);

/* Stores a copy of a string or table, and a reference to a session or object. Nil removes the key. */
TD_API bool td_table_set(td_activity *activity, td_table *table, td_value key, td_value value);

/* How many of the keys 1, 2, 3... are there before the first gap. */
TD_API bool td_table_length(td_activity *activity, td_table *table, size_t *length);

/* Replaces `key` with the one after it: nil gives the first, and follows the last. A list that was filled from 1 comes
 * first, then other keys as they were added. Meanwhile keys may be assigned or removed, but not added. */
TD_API bool td_table_next(td_activity *activity, td_table *table, td_value *key, td_value *value);

/* Insert into and remove from a list, at a position from 1. The values behind it move and are not copied, so handles on
 * them stay part of the data. `removed` may be NULL; it lasts until the activity ends. */
TD_API bool td_table_insert(td_activity *activity, td_table *table, size_t position, td_value value);
TD_API bool td_table_remove(td_activity *activity, td_table *table, size_t position, td_value *removed);

/* In JSON an empty table is an object, unless it is marked as an array. Copies keep the mark. Only a free-standing
 * table can be marked. */
TD_API bool td_table_mark_array(td_activity *activity, td_table *table);
TD_API bool td_table_is_marked_array(const td_table *table);

#endif
