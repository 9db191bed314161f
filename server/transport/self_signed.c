/* The certificate that a server makes for itself when it is given none. */
#include "transport/certificates.h"

#include "base/file.h"
#include "base/flow.h"

#include <fcntl.h>
#include <limits.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <unistd.h>

enum { VALID_DAYS = 3650, CLOCK_SKEW_SECONDS = 24 * 3600, SERIAL_BITS = 127 };

static bool add_name(GENERAL_NAMES *names, const char *name)
{
    char space[64];
    struct td_buffer ip = TD_BUFFER_ON(space);
    struct td_address address;
    bool is_address = td_address_parse(td_slice_of(name), 0, &address);
    if (is_address)
        td_address_print_ip(&address, &ip);
    GENERAL_NAME *entry = a2i_GENERAL_NAME(NULL, NULL, NULL, is_address ? GEN_IPADD : GEN_DNS,
                                           is_address ? td_buffer_text(&ip) : name, 0);
    if (entry && sk_GENERAL_NAME_push(names, entry) > 0)
        return true;
    GENERAL_NAME_free(entry);
    return false;
}

static bool add_names(X509 *certificate, const char *const *wanted)
{
    GENERAL_NAMES *names = GENERAL_NAMES_new();
    bool is_done = names && add_name(names, "localhost") && add_name(names, "127.0.0.1") && add_name(names, "::1");
    for (; is_done && wanted && *wanted; wanted++)
        is_done = add_name(names, *wanted);
    is_done = is_done && X509_add1_ext_i2d(certificate, NID_subject_alt_name, names, 0, X509V3_ADD_DEFAULT) == 1;
    GENERAL_NAMES_free(names);
    return is_done;
}

static bool fill(X509 *certificate, EVP_PKEY *key, const char *const *names)
{
    BIGNUM *serial = BN_new();
    X509_NAME *subject = X509_get_subject_name(certificate);
    bool is_done =
        serial && BN_rand(serial, SERIAL_BITS, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) &&
        BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(certificate)) &&
        X509_set_version(certificate, X509_VERSION_3) &&
        X509_gmtime_adj(X509_getm_notBefore(certificate), -CLOCK_SKEW_SECONDS) &&
        X509_time_adj_ex(X509_getm_notAfter(certificate), VALID_DAYS, 0, NULL) &&
        X509_NAME_add_entry_by_txt(subject, "CN", MBSTRING_ASC, (const unsigned char *)"Tandem", -1, -1, 0) &&
        X509_set_issuer_name(certificate, subject) && X509_set_pubkey(certificate, key) &&
        add_names(certificate, names) && X509_sign(certificate, key, EVP_sha256()) > 0;
    BN_free(serial);
    return is_done;
}

/* Writes whichever of `key` and `certificate` is given. The file appears whole or not at all. */
static bool save(const char *path, EVP_PKEY *key, X509 *certificate, struct td_error *error)
{
    char draft[PATH_MAX + 8];
    (void)snprintf(draft, sizeof draft, "%s.new", path);
    unlink(draft);
    int descriptor = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, key ? 0600 : 0644);
    BIO *file = descriptor < 0 ? NULL : BIO_new_fd(descriptor, BIO_NOCLOSE);
    bool is_saved = file &&
                    (key ? PEM_write_bio_PrivateKey(file, key, NULL, NULL, 0, NULL, NULL)
                         : PEM_write_bio_X509(file, certificate)) &&
                    fsync(descriptor) == 0 && rename(draft, path) == 0;
    if (!is_saved) {
        td_fail_on_file(error, "write", path);
        unlink(draft);
    }
    BIO_free(file);
    if (descriptor >= 0)
        close(descriptor);
    return is_saved;
}

bool td_certificate_generate(const char *certificate_file, const char *key_file, const char *const *names,
                             struct td_error *error)
{
    if (access(certificate_file, F_OK) == 0)
        return true;
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    bool is_made = (key && certificate && fill(certificate, key, names)) ||
                   td_fail(error, TD_UNAVAILABLE, "cannot make a self-signed certificate");
    /* The key goes first: a certificate that exists has its key. */
    is_made = is_made && save(key_file, key, NULL, error) && save(certificate_file, NULL, certificate, error);
    X509_free(certificate);
    EVP_PKEY_free(key);
    return is_made;
}
