#include "service/certificate_store.h"

#include "cluster/cluster.h"

#include <time.h>

static bool check_name(td_slice name, struct td_error *error)
{
    if (td_slice_equal(name, TD_S(TD_CONFIGURED_CERTIFICATE)))
        return td_fail(error, TD_CONFLICT,
                       "\"" TD_CONFIGURED_CERTIFICATE "\" is the certificate of --cert, or the generated one; "
                       "put one named \"" TD_DEFAULT_CERTIFICATE "\" to take its place");
    bool is_good = name.length && name.length <= TD_CERTIFICATE_NAME_LIMIT && name.data[0] != '.';
    for (size_t i = 0; is_good && i < name.length; i++)
        is_good = name.data[i] && strchr("abcdefghijklmnopqrstuvwxyz0123456789-_.", td_lower(name.data[i]));
    return is_good ||
           td_fail(error, TD_INVALID,
                   "a certificate's name is up to %d letters, digits, \"-\", \"_\" and \".\", and begins with no dot",
                   TD_CERTIFICATE_NAME_LIMIT);
}

static struct td_certificate *read_named(const struct td_certificate_store *shelf, td_slice name, struct td_pem chain,
                                         struct td_pem key, struct td_error *error)
{
    struct td_certificate *certificate = check_name(name, error) ? td_certificate_read(chain, key, error) : NULL;
    if (!certificate || !td_certificates_try(shelf->certificates, certificate, "the certificate", error)) {
        td_certificate_free(certificate);
        return NULL;
    }
    memcpy(certificate->name, name.data, name.length);
    certificate->source = TD_CERTIFICATE_FROM_API;
    return certificate;
}

struct loading {
    const struct td_certificate_store *shelf;
    struct td_certificate *read;
};

static bool load_one(void *context, td_slice name, td_slice record, struct td_error *error)
{
    struct loading *loading = context;
    struct td_pem pem = {"its record", record};
    struct td_error cause;
    struct td_certificate *certificate = read_named(loading->shelf, name, pem, pem, &cause);
    if (certificate) {
        certificate->next = loading->read;
        loading->read = certificate;
    } else if (cause.code == TD_NO_MEMORY) {
        return td_fail_memory(error);
    } else {
        td_log(loading->shelf->log, TD_LOG_ERROR, "the stored certificate \"%.*s\" is left out: %s",
               TD_SLICE_ARGS(name), cause.message);
    }
    return true;
}

static void remove_all_but(struct td_certificates *certificates, const struct td_certificate *staying)
{
    for (const struct td_certificate *each = td_certificates_first(certificates), *next; each; each = next) {
        next = each->next;
        const struct td_certificate *same = staying;
        while (same && strcmp(same->name, each->name) != 0)
            same = same->next;
        if (!same && each->source == TD_CERTIFICATE_FROM_API)
            td_certificates_remove(certificates, each->name);
    }
}

bool td_certificate_store_load(const struct td_certificate_store *shelf, struct td_error *error)
{
    if (!td_store_keeps(shelf->store))
        return true;
    struct loading loading = {.shelf = shelf};
    bool is_read = td_store_scan(shelf->store, TD_CERTIFICATES_COLLECTION, load_one, &loading, error);
    if (is_read)
        remove_all_but(shelf->certificates, loading.read);
    for (struct td_certificate *each = loading.read, *next; each; each = next) {
        next = each->next;
        if (is_read)
            td_certificates_put(shelf->certificates, each);
        else
            td_certificate_free(each);
    }
    return is_read;
}

static bool check_room(const struct td_certificates *certificates, const char *name, struct td_error *error)
{
    size_t others = 0;
    for (const struct td_certificate *each = td_certificates_first(certificates); each; each = each->next)
        others += each->source == TD_CERTIFICATE_FROM_API && strcmp(each->name, name) != 0;
    return others < TD_CERTIFICATE_LIMIT ||
           td_fail(error, TD_CONFLICT, "the server has %d certificates, which is the limit", TD_CERTIFICATE_LIMIT);
}

struct td_certificate *td_certificate_store_prepare(const struct td_certificate_store *shelf, const char *name,
                                                    struct td_pem chain, struct td_pem key, struct td_error *error)
{
    struct td_certificate *certificate = read_named(shelf, td_slice_of(name), chain, key, error);
    if (certificate && td_certificate_check(certificate, time(NULL), error) &&
        check_room(shelf->certificates, name, error))
        return certificate;
    td_certificate_free(certificate);
    return NULL;
}

bool td_certificate_store_put(const struct td_certificate_store *shelf, struct td_certificate *certificate,
                              struct td_error *error)
{
    struct td_buffer record = {0};
    struct td_batch batch = {0};
    td_certificate_print(certificate, true, &record);
    td_batch_put(&batch, TD_CERTIFICATES_COLLECTION, td_slice_of(certificate->name), td_buffer_slice(&record));
    bool is_stored = record.failed ? td_fail_memory(error) : td_store_commit_and_wait(shelf->store, &batch, error);
    if (record.failed)
        td_batch_free(&batch);
    td_buffer_wipe(&record);
    if (is_stored)
        td_certificates_put(shelf->certificates, certificate);
    else
        td_certificate_free(certificate);
    return is_stored;
}

bool td_certificate_store_delete(const struct td_certificate_store *shelf, const char *name, struct td_error *error)
{
    /* Another node may just have stored it. */
    if (td_cluster_of(shelf->store) && !td_certificate_store_load(shelf, error))
        return false;
    if (!td_certificates_find(shelf->certificates, name))
        return td_fail(error, TD_NOT_FOUND, "there is no certificate \"%s\"", name);
    if (!check_name(td_slice_of(name), error))
        return false;
    struct td_batch batch = {0};
    td_batch_delete(&batch, TD_CERTIFICATES_COLLECTION, td_slice_of(name));
    if (!td_store_commit_and_wait(shelf->store, &batch, error))
        return false;
    td_certificates_remove(shelf->certificates, name);
    return true;
}
