/* Signed Identity (RFC 4474), with certificates that are made here. */
#include "service/identity.h"
#include "support/folder.h"
#include "support/rig.h"

#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <sys/stat.h>

#define NOW "Tue, 01 Jan 2030 00:00:00 GMT"
#define DAY 86400

/* Keys are slow to make, so the tests share these. */
static struct {
    struct folder folder;
    EVP_PKEY *authority_key, *signer_key;
} world;

struct profile {
    const char *name, *extension;
    X509 *issuer;    /* NULL for a self-signed one */
    long start, end; /* seconds from the simulator's start; by default a day before and after */
};

static X509 *issue(struct profile profile)
{
    bool is_authority = profile.extension && strstr(profile.extension, "CA:");
    X509 *certificate = X509_new();
    X509_set_version(certificate, X509_VERSION_3);
    X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_ASC,
                               (const unsigned char *)profile.name, -1, -1, 0);
    X509_set_issuer_name(certificate, X509_get_subject_name(profile.issuer ? profile.issuer : certificate));
    ASN1_TIME_set(X509_getm_notBefore(certificate),
                  (time_t)(TD_SIM_EPOCH / 1000) + (profile.start ? profile.start : -DAY));
    ASN1_TIME_set(X509_getm_notAfter(certificate), (time_t)(TD_SIM_EPOCH / 1000) + (profile.end ? profile.end : DAY));
    X509_set_pubkey(certificate, is_authority ? world.authority_key : world.signer_key);
    if (profile.extension) {
        X509_EXTENSION *extension =
            X509V3_EXT_nconf(NULL, NULL, is_authority ? "basicConstraints" : "subjectAltName", profile.extension);
        assert_true(X509_add_ext(certificate, extension, -1));
        X509_EXTENSION_free(extension);
    }
    assert_true(
        X509_sign(certificate, profile.issuer || is_authority ? world.authority_key : world.signer_key, EVP_sha256()));
    return certificate;
}

static void append(const char *name, X509 *certificate)
{
    FILE *file = fopen(folder_file(&world.folder, name), "ab");
    assert_true(strstr(name, ".cer") ? i2d_X509_fp(file, certificate) : PEM_write_X509(file, certificate));
    fclose(file);
}

static void add_signer(const char *name, struct profile profile)
{
    X509 *certificate = issue(profile);
    append(name, certificate);
    X509_free(certificate);
}

static int make_world(void **state)
{
    (void)state;
    world.folder = folder_create();
    world.authority_key = EVP_EC_gen("P-256");
    world.signer_key = EVP_RSA_gen(1024);
    X509 *root = issue((struct profile){"Root", "critical,CA:TRUE", .issuer = NULL});
    X509 *middle = issue((struct profile){"Middle", "critical,CA:TRUE", .issuer = root});
    append("authorities.pem", root);
    add_signer("a.test.pem", (struct profile){"signer", "DNS:a.test", .issuer = middle});
    append("a.test.pem", middle);
    assert_int_equal(mkdir(folder_file(&world.folder, "a.test"), 0700), 0);
    add_signer("a.test/uri.cer", (struct profile){"signer", "URI:sip:a.test", .issuer = root});
    add_signer("a.test/common", (struct profile){"a.test", .issuer = root});
    add_signer("a.test/other", (struct profile){"a.test", "DNS:b.test,DNS:*.test,URI:sip:al@a.test", .issuer = root});
    add_signer("a.test/self", (struct profile){"a.test", .issuer = NULL});
    add_signer("a.test/expired", (struct profile){"a.test", .issuer = root, .end = -1});
    add_signer("a.test/young", (struct profile){"a.test", .issuer = root, .start = -1});
    X509_free(root);
    X509_free(middle);
    return 0;
}

static int free_world(void **state)
{
    (void)state;
    folder_remove(&world.folder);
    EVP_PKEY_free(world.authority_key);
    EVP_PKEY_free(world.signer_key);
    return 0;
}

static void use_folder(struct td_node_options *options)
{
    options->identity_folder = world.folder.path;
}

struct signing {
    unsigned status; /* that is expected */
    const char *info, *date, *body;
};

/* The signature is always over the body "hello". */
static const struct td_packet *send_signed(struct phone *phone, struct signing signing)
{
    struct stage *stage = phone->stage;
    const char *call_id = stage_text(stage, "call-%u", ++stage->serial), *date = signing.date ? signing.date : NOW;
    const char *text = stage_text(stage, "sip:al@a.test|sip:bo@example.test;x=1|%s|7 MESSAGE|%s|sip:al@pc.a.test|hello",
                                  call_id, date);
    unsigned char signature[128], encoded[256];
    size_t size = sizeof signature;
    EVP_MD_CTX *signer = EVP_MD_CTX_new();
    assert_true(EVP_DigestSignInit(signer, NULL, EVP_sha1(), NULL, world.signer_key) &&
                EVP_DigestSign(signer, signature, &size, (const unsigned char *)text, strlen(text)));
    EVP_MD_CTX_free(signer);
    EVP_EncodeBlock(encoded, signature, (int)size);
    send_request(phone, "MESSAGE", "sip:bo@example.test", .from = "\"Al\" <sip:al@a.test>",
                 .to = "<sip:bo@example.test;x=1>", .call_id = call_id, .cseq = 7, .contact = "<sip:al@pc.a.test>;q=1",
                 .body = signing.body ? signing.body : "hello",
                 .lines = stage_text(stage, "Date: %s\r\nIdentity: \"%.61s\r\n  %s\"\r\nIdentity-Info: %s", date,
                                     encoded, encoded + 61,
                                     signing.info ? signing.info : "<https://A.test:8443/any?v=2>;alg=rsa-sha1"));
    return expect_response(phone, signing.status);
}

static void check_verdicts(struct rig *rig)
{
    static const struct signing cases[] = {
        {200, .info = "<http://a.test/keys/uri.cer>"},
        {200, .info = "<http://a.test/common>"},
        {200, .date = "Mon, 31 Dec 2029 23:00:00 GMT"},
        {403, .date = "Mon, 31 Dec 2029 22:59:59 GMT"},
        {403, .date = "Tue, 01 Jan 2030 01:00:01 GMT"},
        {436, .info = "<https://b.test/cert>"},
        {436, .info = "<https://a.test/cert>;alg=rsa-md2"},
        {436, .info = "a.test"},
        {437, .info = "<https://a.test/other>"},
        {437, .info = "<https://a.test/self>"},
        {437, .info = "<https://a.test/expired>"},
        {437, .info = "<https://a.test/young>", .date = "Mon, 31 Dec 2029 23:59:00 GMT"},
        {438, .body = "hellO"},
    };
    struct phone *phone = phone_create(rig->stage, "al");
    assert_header(send_signed(phone, (struct signing){.status = 200}), "Subject", "al@a.test");
    for (size_t i = 0; i < TD_COUNT(cases); i++)
        send_signed(phone, cases[i]);
    send_request(phone, "MESSAGE", "sip:bo@example.test");
    expect_response(phone, 428);
}

#define VERIFYING_APP                                                       \
    "require('tandem').on('MESSAGE', function(req)\n"                       \
    "  local caller = req:verify_identity()\n"                              \
    "  if caller then req:reply(200, {headers = {Subject = caller}}) end\n" \
    "end)"

TEST(a_handler_can_require_a_signed_identity)
{
    struct rig *rig = rig_create(.configure = use_folder);
    rig_deploy(rig, "verifier", VERIFYING_APP);
    check_verdicts(rig);
    rig_finish(rig);
}

TEST(a_descriptor_can_require_a_signed_identity)
{
    struct rig *rig = rig_create(.configure = use_folder);
    rig_deploy_files(
        rig, "verifier", "app.json",
        "{\"name\": \"verifier\", \"main\": \"main.lua\", \"security\": [{\"identity\": true}]}", "main.lua",
        "require('tandem').on('MESSAGE', function(req) req:reply(200, {headers = {Subject = 'al@a.test'}}) end)");
    check_verdicts(rig);
    rig_finish(rig);
}

TEST(a_server_without_certificates_knows_no_signer)
{
    struct rig *rig = rig_create();
    rig_deploy(rig, "verifier", VERIFYING_APP);
    send_signed(phone_create(rig->stage, "al"), (struct signing){.status = 436});
    rig_finish(rig);
}

TEST(a_file_that_is_missing_misnamed_or_damaged_is_named)
{
    static const char *const cases[][3] = {
        {"notes.txt", "", "must be named HOST.pem"},
        {"b.test.pem", "", "holds no certificate"},
        {"a.test/cut", "-----BEGIN CERTIFICATE-----\nMIIB\n", "holds no certificate"},
    };
    struct td_error error;
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        folder_write(&world.folder, cases[i][0], td_slice_of(cases[i][1]));
        assert_null(td_identity_load(world.folder.path, &error));
        assert_int_equal(remove(world.folder.file), 0);
        assert_string_equal(error.file, world.folder.file);
        assert_slice_contains(td_slice_of(error.message), cases[i][2]);
    }
    assert_null(td_identity_load(folder_file(&world.folder, "a.test"), &error));
    assert_true(strstr(error.file, "authorities.pem") || strstr(error.message, "authorities.pem"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_handler_can_require_a_signed_identity),
        cmocka_unit_test(a_descriptor_can_require_a_signed_identity),
        cmocka_unit_test(a_server_without_certificates_knows_no_signer),
        cmocka_unit_test(a_file_that_is_missing_misnamed_or_damaged_is_named),
    };
    return cmocka_run_group_tests(tests, make_world, free_world);
}
