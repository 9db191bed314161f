/* The collection "apps" has a record for each name: the active revision's number, the operator's parameters as JSON (or
 * no bytes), the count of revisions, and of each its number, the one that it replaced, its time, whether it is trusted,
 * its digest and its label. "app_files" has a tar.gz for each "name/number". */
#include "app/catalog.h"

#include "store/record.h"

#include <limits.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>

#define HISTORIES "apps"
#define FILES "app_files"

struct files_key {
    char text[TD_APP_NAME_LIMIT + 16];
};

static td_slice print_key(struct files_key *key, const struct td_history *history, unsigned number)
{
    snprintf(key->text, sizeof key->text, "%s/%u", history->name, number);
    return td_slice_of(key->text);
}

const struct td_revision *td_history_find(const struct td_history *history, unsigned number)
{
    for (unsigned i = 0; i < history->count; i++)
        if (history->revisions[i].number == number)
            return &history->revisions[i];
    return NULL;
}

bool td_revision_digest(struct td_revision *revision, td_slice archive, struct td_error *error)
{
    uint8_t hash[TD_DIGEST_TEXT_SIZE / 2];
    if (!EVP_Digest(archive.data, archive.length, hash, NULL, EVP_sha256(), NULL))
        return td_fail_memory(error);
    for (size_t i = 0; i < sizeof hash; i++)
        snprintf(&revision->digest[2 * i], 3, "%02x", hash[i]);
    return true;
}

void td_history_add(struct td_history *history, struct td_revision revision, td_slice archive, struct td_batch *batch)
{
    struct files_key key;
    revision.number = history->count ? history->revisions[history->count - 1].number + 1 : 1;
    revision.replaced = history->active;
    if (history->count == TD_APP_HISTORY_LIMIT) {
        /* The oldest goes, unless it is the one that a rollback of this deploy would need. */
        unsigned oldest = history->revisions[0].number == history->active;
        td_batch_delete(batch, FILES, print_key(&key, history, history->revisions[oldest].number));
        history->count--;
        memmove(&history->revisions[oldest], &history->revisions[oldest + 1],
                (history->count - oldest) * sizeof revision);
    }
    history->revisions[history->count++] = revision;
    history->active = revision.number;
    td_batch_put(batch, FILES, print_key(&key, history, revision.number), archive);
}

void td_history_save(const struct td_history *history, struct td_batch *batch)
{
    struct td_buffer record = {0};
    char *overrides = history->overrides ? json_dumps(history->overrides, JSON_COMPACT) : NULL;
    td_record_add_number(&record, history->active);
    td_record_add_bytes(&record, td_slice_of(overrides));
    td_record_add_number(&record, history->count);
    for (unsigned i = 0; i < history->count; i++) {
        const struct td_revision *revision = &history->revisions[i];
        td_record_add_number(&record, revision->number);
        td_record_add_number(&record, revision->replaced);
        td_record_add_number(&record, revision->deployed);
        td_record_add_number(&record, revision->is_trusted);
        td_record_add_bytes(&record, td_slice_of(revision->digest));
        td_record_add_bytes(&record, td_slice_of(revision->label));
    }
    td_batch_put(batch, HISTORIES, td_slice_of(history->name), td_buffer_slice(&record));
    batch->writes.failed |= record.failed || (history->overrides && !overrides);
    free(overrides);
    td_buffer_free(&record);
}

void td_history_delete(const struct td_history *history, struct td_batch *batch)
{
    struct files_key key;
    td_batch_delete(batch, HISTORIES, td_slice_of(history->name));
    td_batch_delete(batch, TD_NEGOTIATORS_COLLECTION, td_slice_of(history->name));
    for (unsigned i = 0; i < history->count; i++)
        td_batch_delete(batch, FILES, print_key(&key, history, history->revisions[i].number));
}

bool td_history_read_files(const struct td_history *history, struct td_store *store, struct td_bundle *bundle,
                           struct td_error *error)
{
    struct files_key key;
    struct td_buffer archive = {0};
    bool was_read = td_store_get(store, FILES, print_key(&key, history, history->active), &archive, error) &&
                    td_bundle_read_archive(bundle, td_buffer_slice(&archive), error);
    td_buffer_free(&archive);
    return was_read;
}

static void read_text(struct td_record_reader *reader, char *text, size_t size)
{
    td_slice bytes = td_record_read_bytes(reader);
    snprintf(text, size, "%.*s", TD_SLICE_ARGS(bytes));
}

static bool decode(td_slice name, td_slice record, struct td_history *history)
{
    struct td_record_reader reader = {.rest = record};
    snprintf(history->name, sizeof history->name, "%.*s", TD_SLICE_ARGS(name));
    history->active = (unsigned)td_record_read_number(&reader, UINT_MAX);
    td_slice overrides = td_record_read_bytes(&reader);
    history->count = (unsigned)td_record_read_number(&reader, TD_APP_HISTORY_LIMIT);
    for (unsigned i = 0; i < history->count; i++) {
        struct td_revision *revision = &history->revisions[i];
        revision->number = (unsigned)td_record_read_number(&reader, UINT_MAX);
        revision->replaced = (unsigned)td_record_read_number(&reader, UINT_MAX);
        revision->deployed = td_record_read_number(&reader, INT64_MAX);
        revision->is_trusted = td_record_read_number(&reader, 1);
        read_text(&reader, revision->digest, sizeof revision->digest);
        read_text(&reader, revision->label, sizeof revision->label);
    }
    if (!td_record_is_finished(&reader) || !td_check_app_name(name, NULL) || !td_history_find(history, history->active))
        return false;
    history->overrides = overrides.length ? json_loadb(overrides.data, overrides.length, 0, NULL) : NULL;
    return history->overrides || !overrides.length;
}

struct scan {
    struct td_log *log;
    bool (*take)(void *context, const struct td_history *history, struct td_error *error);
    void *context;
};

static bool visit(void *context, td_slice name, td_slice record, struct td_error *error)
{
    const struct scan *scan = context;
    struct td_history history = {0};
    if (decode(name, record, &history))
        return scan->take(scan->context, &history, error);
    td_log(scan->log, TD_LOG_ERROR, "the store's record of the app \"%.*s\" is damaged; deploy it again",
           TD_SLICE_ARGS(name));
    return true;
}

bool td_history_scan(struct td_store *store, struct td_log *log,
                     bool (*take)(void *context, const struct td_history *history, struct td_error *error),
                     void *context, struct td_error *error)
{
    return td_store_scan(store, HISTORIES, visit, &(struct scan){log, take, context}, error);
}
