/* What the store keeps of an app: its history, the files of each revision, and the operator's parameters. The
 * registry's thread only. */
#ifndef TD_APP_CATALOG_H
#define TD_APP_CATALOG_H

#include "app/descriptor.h"
#include "app/registry.h"
#include "store/store.h"

/* The collection of the node's secret, the router's configuration, the default negotiator and the execution model. */
#define TD_SETTINGS_COLLECTION "settings"

/* From an app's name to that of the negotiator that the operator has chosen for it. */
#define TD_NEGOTIATORS_COLLECTION "app_negotiators"

/* In a cluster, the names of the apps whose latest undeploy was by force. */
#define TD_FORCED_COLLECTION "forced_undeploys"

enum { TD_DIGEST_TEXT_SIZE = 65, TD_LABEL_SIZE = 128 };

/* One deploy. */
struct td_revision {
    unsigned number;
    unsigned replaced; /* the one that was active before it; or 0 */
    uint64_t deployed; /* milliseconds since 1970 */
    bool is_trusted;   /* it came from the server's command line */
    char digest[TD_DIGEST_TEXT_SIZE];
    char label[TD_LABEL_SIZE]; /* the descriptor's "version"; or empty */
};

/* A plain value, but for the reference to `overrides`. */
struct td_history {
    char name[TD_APP_NAME_LIMIT + 1];
    unsigned active;
    unsigned count;
    struct td_revision revisions[TD_APP_HISTORY_LIMIT]; /* the oldest first */
    json_t *overrides;                                  /* or NULL */
    const char *negotiator;                             /* the operator's, which is stored apart; or NULL */
};

/* NULL if there is none with this number. */
const struct td_revision *td_history_find(const struct td_history *history, unsigned number);

/* Sets the digest of a revision from its packed files. */
bool td_revision_digest(struct td_revision *revision, td_slice archive, struct td_error *error);

/* Numbers the revision and makes it the active one. The batch gets its files, and drops those of one that goes. */
void td_history_add(struct td_history *history, struct td_revision revision, td_slice archive, struct td_batch *batch);

void td_history_save(const struct td_history *history, struct td_batch *batch);
void td_history_delete(const struct td_history *history, struct td_batch *batch);

bool td_history_read_files(const struct td_history *history, struct td_store *store, struct td_bundle *bundle,
                           struct td_error *error);

/* Gives each stored history, and the reference in it, to `take`. A damaged one is logged and left as it is. */
bool td_history_scan(struct td_store *store, struct td_log *log,
                     bool (*take)(void *context, const struct td_history *history, struct td_error *error),
                     void *context, struct td_error *error);

#endif
