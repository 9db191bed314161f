/* An app's files, in memory: from a folder, an archive, or one Lua file. Constant once read, and then any thread may
 * look. Reading blocks, so never on a worker. A zeroed bundle is empty; after a failure it is still to be freed. */
#ifndef TD_APP_BUNDLE_H
#define TD_APP_BUNDLE_H

#include "base/arena.h"
#include "base/text.h"

enum {
    TD_BUNDLE_PACKED_LIMIT = 32 << 20,   /* bytes of an archive */
    TD_BUNDLE_UNPACKED_LIMIT = 64 << 20, /* bytes of all files together */
    TD_BUNDLE_FILE_LIMIT = 4096,
    TD_BUNDLE_PATH_LIMIT = 240,
};

struct td_file {
    const char *path; /* relative, with "/" and without "." or ".." */
    td_slice bytes;
    unsigned char digest[32]; /* SHA-256 of the bytes */
};

struct td_bundle {
    struct td_file *files; /* sorted by path */
    size_t count, capacity;
    size_t size;
    struct td_arena arena;
};

/* A zip (a SAR is one) or a tar, plain or with gzip. One enclosing folder is taken off. */
bool td_bundle_read_archive(struct td_bundle *bundle, td_slice bytes, struct td_error *error);

/* Makes an app of one Lua file. */
bool td_bundle_read_lua(struct td_bundle *bundle, const char *file_name, td_slice source, struct td_error *error);

/* A folder, an archive or a Lua file on disk. */
bool td_bundle_read_path(struct td_bundle *bundle, const char *path, struct td_error *error);

/* Appends, with a NUL behind it, the name of an app that gives itself none: that of its folder, or of its file without
 * the extension. */
bool td_name_of_path(const char *path, struct td_buffer *name, struct td_error *error);

/* Appends the files as a tar.gz. The same files give the same bytes. */
bool td_bundle_pack(const struct td_bundle *bundle, struct td_buffer *out, struct td_error *error);

/* NULL if there is no such file. */
const struct td_file *td_bundle_find(const struct td_bundle *bundle, const char *path);

void td_bundle_free(struct td_bundle *bundle);

/* The rest is for the readers. */

#define TD_APP_JSON "app.json"
#define TD_TYPES_FOLDER ".lua-types" /* the annotations that `tandem new` leaves for an editor */
#define TD_SIP_XML "WEB-INF/sip.xml"

/* True for what operating systems, editors and version control leave in a folder. */
bool td_path_is_litter(td_slice path);

/* Appends a path in the bundle's form, which is empty for the app's own folder. False if it leads out of that. */
bool td_path_normalize(td_slice path, struct td_buffer *out, struct td_error *error);

/* False if a further file of this size would break a limit. */
bool td_bundle_has_room(const struct td_bundle *bundle, uint64_t size, struct td_error *error);

/* Copies a file whose path is normalized. td_bundle_finish must follow the last. */
bool td_bundle_add(struct td_bundle *bundle, td_slice path, td_slice bytes, struct td_error *error);
bool td_bundle_finish(struct td_bundle *bundle, struct td_error *error);

#endif
