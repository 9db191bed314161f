/* The headers are read here and not by libosip2, which refuses unquoted values, loses empty ones, and takes a dozen
 * allocations on the path of every REGISTER. */

/* OpenSSL's newer calls look the algorithm up under a lock each time, which costs more than these short hashes do. */
#define OPENSSL_SUPPRESS_DEPRECATED

#include "message/digest.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/md5.h>
#include <openssl/sha.h>

td_slice td_digest_algorithm_name(enum td_digest_algorithm algorithm)
{
    static const char *const names[] = {"MD5", "SHA-256", "SHA-512-256"};
    return td_slice_of(names[algorithm]);
}

size_t td_digest_size(enum td_digest_algorithm algorithm)
{
    return algorithm == TD_MD5 ? MD5_DIGEST_LENGTH : SHA256_DIGEST_LENGTH;
}

static bool parse_algorithm(td_slice name, struct td_digest *digest)
{
    if (!name.data)
        return true;
    digest->is_session = td_slice_ends_with_fold(name, TD_S("-sess"));
    if (digest->is_session)
        name.length -= strlen("-sess");
    for (digest->algorithm = TD_MD5; digest->algorithm < TD_DIGEST_ALGORITHM_COUNT; digest->algorithm++)
        if (td_slice_equal_fold(name, td_digest_algorithm_name(digest->algorithm)))
            return true;
    return false;
}

/* Absent if the quotes do not match, or without memory. */
static td_slice unquoted(td_slice value, struct td_arena *arena)
{
    if (!td_slice_starts_with(value, TD_S("\"")))
        return value.data ? value : TD_S("");
    if (value.length < 2 || value.data[value.length - 1] != '"')
        return (td_slice){0};
    if (!memchr(value.data, '\\', value.length))
        return (td_slice){value.data + 1, value.length - 2};
    struct td_buffer plain = {.data = td_arena_allocate(arena, value.length), .capacity = value.length};
    if (plain.data)
        td_unquote(value, &plain);
    return td_buffer_slice(&plain);
}

bool td_digest_parse(td_slice value, struct td_arena *arena, struct td_digest *digest)
{
    const td_slice scheme = TD_S("Digest");
    if (!td_slice_starts_with_fold(value, scheme) || value.length == scheme.length ||
        td_slice_trim((td_slice){value.data + scheme.length, 1}).length)
        return false;

    *digest = (struct td_digest){0};
    td_slice algorithm = {0}, stale = {0};
    const struct {
        td_slice name, *value;
    } known[] = {
        {TD_S("username"), &digest->username},
        {TD_S("realm"), &digest->realm},
        {TD_S("nonce"), &digest->nonce},
        {TD_S("uri"), &digest->uri},
        {TD_S("response"), &digest->response},
        {TD_S("algorithm"), &algorithm},
        {TD_S("cnonce"), &digest->cnonce},
        {TD_S("qop"), &digest->qop},
        {TD_S("nc"), &digest->nonce_count},
        {TD_S("opaque"), &digest->opaque},
        {TD_S("stale"), &stale},
    };
    td_slice rest = {value.data + scheme.length, value.length - scheme.length};
    for (td_slice parameter; td_list_next(&rest, &parameter);) {
        td_slice name = td_slice_trim(td_slice_cut(&parameter, '='));
        size_t i = 0;
        while (i < TD_COUNT(known) && !td_slice_equal_fold(name, known[i].name))
            i++;
        if (i == TD_COUNT(known))
            continue;
        if (known[i].value->data)
            return false;
        *known[i].value = unquoted(td_slice_trim(parameter), arena);
        if (!known[i].value->data)
            return false;
    }
    digest->is_stale = td_slice_equal_fold(stale, TD_S("true"));
    return digest->realm.data && digest->nonce.data && parse_algorithm(algorithm, digest);
}

static bool hash_bytes(enum td_digest_algorithm algorithm, td_slice bytes, struct td_digest_hash *hash)
{
    *hash = (struct td_digest_hash){.size = (uint8_t)td_digest_size(algorithm)};
    if (algorithm == TD_MD5) {
        MD5_CTX md5;
        return MD5_Init(&md5) && MD5_Update(&md5, bytes.data, bytes.length) && MD5_Final(hash->bytes, &md5);
    }
    if (algorithm == TD_SHA_256) {
        SHA256_CTX sha;
        return SHA256_Init(&sha) && SHA256_Update(&sha, bytes.data, bytes.length) && SHA256_Final(hash->bytes, &sha);
    }
    return EVP_Digest(bytes.data, bytes.length, hash->bytes, NULL, EVP_sha512_256(), NULL);
}

/* H(a:b:...) */
static bool hash_parts(enum td_digest_algorithm algorithm, const td_slice *parts, size_t count,
                       struct td_digest_hash *hash)
{
    char space[512];
    struct td_buffer joined = TD_BUFFER_ON(space);
    for (size_t i = 0; i < count; i++) {
        if (i)
            td_buffer_add_byte(&joined, ':');
        td_buffer_add(&joined, parts[i]);
    }
    bool is_hashed = !joined.failed && hash_bytes(algorithm, td_buffer_slice(&joined), hash);
    td_buffer_free(&joined);
    return is_hashed;
}

static td_slice print_hash(const struct td_digest_hash *hash, struct td_digest_text *text)
{
    static const char digits[] = "0123456789abcdef";
    for (size_t i = 0; i < hash->size; i++) {
        text->digits[2 * i] = digits[hash->bytes[i] >> 4];
        text->digits[2 * i + 1] = digits[hash->bytes[i] & 15];
    }
    return (td_slice){text->digits, 2 * (size_t)hash->size};
}

/* The same in hexadecimal; absent on failure. */
static td_slice hash_to_text(enum td_digest_algorithm algorithm, const td_slice *parts, size_t count,
                             struct td_digest_text *text)
{
    struct td_digest_hash hash;
    return hash_parts(algorithm, parts, count, &hash) ? print_hash(&hash, text) : (td_slice){0};
}

bool td_digest_secret(enum td_digest_algorithm algorithm, td_slice username, td_slice realm, td_slice password,
                      struct td_digest_hash *secret)
{
    return hash_parts(algorithm, (td_slice[]){username, realm, password}, 3, secret);
}

/* RFC 7616 §3.4.1 to §3.4.3. */
td_slice td_digest_respond(const struct td_digest *credentials, const struct td_digest_hash *secret,
                           const struct td_packet *request, struct td_digest_text *text)
{
    enum td_digest_algorithm algorithm = credentials->algorithm;
    struct td_digest_text who_text, what_text, body_text;
    td_slice who = print_hash(secret, &who_text);
    if (credentials->is_session)
        who = hash_to_text(algorithm, (td_slice[]){who, credentials->nonce, credentials->cnonce}, 3, &who_text);

    bool covers_body = td_slice_equal_fold(credentials->qop, TD_S("auth-int"));
    td_slice body = covers_body ? hash_to_text(algorithm, &request->body, 1, &body_text) : TD_S("");
    td_slice what = hash_to_text(algorithm, (td_slice[]){request->method_name, credentials->uri, body},
                                 covers_body ? 3 : 2, &what_text);
    if (!who.data || !body.data || !what.data)
        return (td_slice){0};
    if (!credentials->qop.data)
        return hash_to_text(algorithm, (td_slice[]){who, credentials->nonce, what}, 3, text);
    td_slice parts[] = {who, credentials->nonce, credentials->nonce_count, credentials->cnonce, credentials->qop, what};
    return hash_to_text(algorithm, parts, TD_COUNT(parts), text);
}

bool td_digest_verify(const struct td_digest *credentials, const struct td_digest_hash *secret,
                      const struct td_packet *request)
{
    struct td_digest_text right_text, given;
    td_slice right = td_digest_respond(credentials, secret, request, &right_text);
    if (!right.data || credentials->response.length != right.length)
        return false;
    for (size_t i = 0; i < right.length; i++)
        given.digits[i] = td_lower(credentials->response.data[i]);
    return CRYPTO_memcmp(given.digits, right.data, right.length) == 0;
}
