/* Loading the folder of certificates. */
#include "service/signers.h"

#include "base/file.h"
#include "base/text.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <stdlib.h>
#include <sys/stat.h>

#define AUTHORITIES "authorities.pem"

static bool keep(STACK_OF(X509) * certificates, X509 *certificate)
{
    if (certificate && sk_X509_push(certificates, certificate))
        return true;
    X509_free(certificate);
    return false;
}

static bool parse_der(td_slice bytes, STACK_OF(X509) * certificates)
{
    const unsigned char *at = (const unsigned char *)bytes.data;
    return bytes.length && keep(certificates, d2i_X509(NULL, &at, (long)bytes.length));
}

/* False also if only a later certificate is damaged. */
static bool parse_pem(td_slice bytes, STACK_OF(X509) * certificates)
{
    struct td_buffer text = {0};
    BIO *input =
        td_text_decode(bytes, &text, NULL) && text.length ? BIO_new_mem_buf(text.data, (int)text.length) : NULL;
    while (input && keep(certificates, PEM_read_bio_X509(input, NULL, NULL, "")))
        continue;
    bool is_at_end = input && ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
    BIO_free(input);
    td_buffer_free(&text);
    return is_at_end && sk_X509_num(certificates) > 0;
}

static STACK_OF(X509) * read_certificates(const char *path, struct td_error *error)
{
    struct td_buffer bytes = {0};
    STACK_OF(X509) *certificates = sk_X509_new_null();
    bool is_read =
        (certificates || td_fail_memory(error)) && td_file_read(path, TD_CERTIFICATE_FILE_LIMIT, &bytes, error) &&
        (parse_der(td_buffer_slice(&bytes), certificates) || parse_pem(td_buffer_slice(&bytes), certificates) ||
         td_fail_at(error, path, 0, "it holds no certificate in PEM or DER form, or a damaged one"));
    ERR_clear_error();
    td_buffer_free(&bytes);
    if (is_read)
        return certificates;
    sk_X509_pop_free(certificates, X509_free);
    return NULL;
}

static bool load_authorities(struct td_identity *identity, const char *folder, struct td_error *error)
{
    struct td_file_path path;
    STACK_OF(X509) *certificates =
        td_file_path_join(&path, folder, AUTHORITIES, error) ? read_certificates(path.text, error) : NULL;
    bool is_loaded = certificates != NULL;
    for (int i = 0; is_loaded && i < sk_X509_num(certificates); i++)
        is_loaded = X509_STORE_add_cert(identity->authorities, sk_X509_value(certificates, i)) || td_fail_memory(error);
    sk_X509_pop_free(certificates, X509_free);
    return is_loaded;
}

static bool load_signer(struct td_identity *identity, const char *path, td_slice host, const char *name,
                        struct td_error *error)
{
    if (identity->signer_count == TD_SIGNER_LIMIT)
        return td_fail_at(error, path, 0, "there may be at most %d signers' certificates", TD_SIGNER_LIMIT);
    struct td_signer *signer = &identity->signers[identity->signer_count++];
    *signer = (struct td_signer){td_slice_copy(host), name ? strdup(name) : NULL, read_certificates(path, error)};
    return signer->chain && ((signer->host && (signer->name || !name)) || td_fail_memory(error));
}

static bool load_host_file(struct td_identity *identity, const char *path, const char *name, struct td_error *error)
{
    static const char *const endings[] = {".pem", ".crt", ".cer", ".der"};
    for (size_t i = 0; i < TD_COUNT(endings); i++)
        if (td_slice_ends_with_fold(td_slice_of(name), td_slice_of(endings[i])))
            return load_signer(identity, path, (td_slice){name, strlen(name) - strlen(endings[i])}, NULL, error);
    return td_fail_at(error, path, 0, "a signer's certificate must be named HOST.pem, .crt, .cer or .der");
}

static int is_visible(const struct dirent *entry)
{
    return entry->d_name[0] != '.';
}

/* `host` is NULL for the top folder. */
static bool load_folder(struct td_identity *identity, const char *folder, const char *host, struct td_error *error)
{
    struct dirent **entries = NULL;
    int count = scandir(folder, &entries, is_visible, alphasort);
    bool is_loaded = count >= 0 || td_fail_at(error, folder, 0, "cannot read the folder: %s", strerror(errno));
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;
        struct td_file_path path;
        struct stat status;
        if (!is_loaded || !td_file_path_join(&path, folder, name, error))
            is_loaded = false;
        else if (host)
            is_loaded = load_signer(identity, path.text, td_slice_of(host), name, error);
        else if (stat(path.text, &status) == 0 && S_ISDIR(status.st_mode))
            is_loaded = load_folder(identity, path.text, name, error);
        else if (strcmp(name, AUTHORITIES) != 0)
            is_loaded = load_host_file(identity, path.text, name, error);
        free(entries[i]);
    }
    free(entries);
    return is_loaded;
}

struct td_identity *td_identity_load(const char *folder, struct td_error *error)
{
    struct td_identity *identity = calloc(1, sizeof *identity);
    if (identity)
        identity->authorities = X509_STORE_new();
    if (!identity || !identity->authorities)
        td_fail_memory(error);
    else if (load_authorities(identity, folder, error) && load_folder(identity, folder, NULL, error))
        return identity;
    td_identity_free(identity);
    return NULL;
}

void td_identity_free(struct td_identity *identity)
{
    if (!identity)
        return;
    for (size_t i = 0; i < identity->signer_count; i++) {
        free(identity->signers[i].host);
        free(identity->signers[i].name);
        sk_X509_pop_free(identity->signers[i].chain, X509_free);
    }
    X509_STORE_free(identity->authorities);
    free(identity);
}
