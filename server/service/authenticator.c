#include "service/authenticator.h"

#include "service/nonce.h"
#include "service/throttle.h"
#include "service/user_name.h"

#include <openssl/crypto.h>
#include <stdlib.h>

enum { ALL_ALGORITHMS = (1 << TD_DIGEST_ALGORITHM_COUNT) - 1 };

struct td_authenticator {
    const struct td_settings *settings;
    struct td_users *users;
    unsigned algorithms;
    struct td_nonces nonces;
    struct td_throttle throttle;
};

/* One request being judged. */
struct trial {
    struct td_authenticator *authenticator;
    const struct td_packet *request;
    bool as_proxy;
    struct td_nonce_context context;
    struct td_arena arena;
    struct td_verdict *verdict;
};

struct td_authenticator *td_authenticator_create(const struct td_authenticator_options *options)
{
    struct td_authenticator *authenticator = calloc(1, sizeof *authenticator);
    if (!authenticator)
        return NULL;
    authenticator->settings = options->settings;
    authenticator->users = options->users;
    authenticator->algorithms = options->algorithms ? options->algorithms : ALL_ALGORITHMS;
    td_nonces_init(&authenticator->nonces, &options->settings->secret, options->random);
    authenticator->nonces.shared_since = options->settings->cluster ? options->now / 1000 : 0;
    authenticator->throttle.key = options->settings->secret;
    authenticator->throttle.key.words[0] ^= options->random;
    return authenticator;
}

void td_authenticator_free(struct td_authenticator *authenticator)
{
    free(authenticator);
}

bool td_user_owns(td_slice user, const struct td_packet *request, enum td_header_id id)
{
    struct td_uri uri;
    if (!td_packet_address(request, id, NULL, &uri) || (uri.scheme != TD_SIP && uri.scheme != TD_SIPS))
        return false;
    char space[TD_USER_NAME_LIMIT];
    struct td_buffer address = TD_BUFFER_ON(space);
    td_uri_print_aor(&uri, &address);
    bool is_owner = !address.failed && td_slice_equal(td_buffer_slice(&address), user);
    td_buffer_free(&address);
    return is_owner;
}

/* The caller's own domain, if we are the ones to vouch for it. A stranger is asked in the name of ours: we never ask
 * for a password in a realm of the sender's choosing. */
static void print_realm(const struct td_authenticator *authenticator, const struct td_packet *request,
                        struct td_buffer *realm)
{
    const struct td_settings *settings = authenticator->settings;
    struct td_uri from;
    if (td_packet_address(request, TD_H_FROM, NULL, &from) && from.host.length) {
        from.user = (td_slice){0};
        td_uri_print_aor(&from, realm);
        if (td_settings_is_ours(settings, &from) || td_users_have_domain(authenticator->users, td_buffer_slice(realm)))
            return;
    }
    const char *ours =
        settings->domain_count ? settings->domains[0] : settings->listeners->listener[request->flow.listener].host;
    realm->length = 0;
    td_uri_print_aor(&(struct td_uri){.scheme = TD_SIP, .host = td_slice_of(ours)}, realm);
}

/* By the first hop's Via, so that it holds behind an edge proxy too. */
static bool began_on_websocket(const struct td_packet *request)
{
    td_slice first_hop = {0};
    for (struct td_values vias = td_packet_values(request, TD_H_VIA); td_values_next(&vias);)
        first_hop = vias.value;
    struct td_via via;
    return first_hop.length && td_via_parse(first_hop, &via) && td_slice_starts_with_fold(via.transport, TD_S("WS"));
}

/* RFC 8760 §2.4 has a client skip the challenges that it cannot answer. baresip's SIP stack gives up instead. JsSIP
 * reads only the last one, and pages give it a User-Agent of their own. */
static unsigned algorithms_to_offer(const struct trial *trial)
{
    unsigned allowed = trial->authenticator->algorithms;
    const struct td_header *agent = td_packet_find(trial->request, TD_S("User-Agent"), NULL);
    bool needs_md5_alone =
        began_on_websocket(trial->request) ||
        (agent && td_slice_starts_with_fold(td_header_value(trial->request, agent), TD_S("baresip")));
    return needs_md5_alone && allowed >> TD_MD5 & 1 ? 1U << TD_MD5 : allowed;
}

/* MD5 comes first, since old phones read no further. */
static void challenge(struct trial *trial, bool is_stale)
{
    char nonce_space[TD_NONCE_LENGTH];
    struct td_buffer nonce = TD_BUFFER_ON(nonce_space), *values = &trial->verdict->values;
    td_nonce_print(&trial->authenticator->nonces, &trial->context, &nonce);
    trial->verdict->status = trial->as_proxy ? 407 : 401;
    trial->verdict->header = td_header_id_name(trial->as_proxy ? TD_H_PROXY_AUTHENTICATE : TD_H_WWW_AUTHENTICATE);
    unsigned offered = algorithms_to_offer(trial);
    for (enum td_digest_algorithm algorithm = TD_MD5; algorithm < TD_DIGEST_ALGORITHM_COUNT; algorithm++) {
        if (!(offered >> algorithm & 1))
            continue;
        td_buffer_add(values, TD_S("Digest realm="));
        td_quote(trial->context.realm, values);
        td_buffer_add(values, TD_S(", nonce="));
        td_quote(td_buffer_slice(&nonce), values);
        td_buffer_add(values, TD_S(", algorithm="));
        td_buffer_add(values, td_digest_algorithm_name(algorithm));
        td_buffer_add(values, is_stale ? TD_S(", qop=\"auth\", stale=true\n") : TD_S(", qop=\"auth\"\n"));
    }
}

static void forbid(struct trial *trial, const char *reason)
{
    trial->verdict->status = 403;
    trial->verdict->reason = reason;
}

/* Not 503, after which a proxy in front of us would stop sending anybody's requests. */
static void put_off(struct trial *trial, uint64_t milliseconds)
{
    forbid(trial, "Too Many Failed Attempts");
    trial->verdict->header = TD_S("Retry-After");
    td_buffer_add_number(&trial->verdict->values, (milliseconds + 999) / 1000);
    td_buffer_add_byte(&trial->verdict->values, '\n');
}

/* A client of RFC 2069 sends no qop and so no count: its nonce is good for one request. */
static bool is_complete(const struct td_digest *credentials, uint64_t *count)
{
    *count = 1;
    if (!credentials->username.data || !credentials->uri.data || !credentials->response.data || credentials->is_session)
        return false;
    return !credentials->qop.data || (td_slice_equal_fold(credentials->qop, TD_S("auth")) && credentials->cnonce.data &&
                                      td_slice_to_hex(credentials->nonce_count, count));
}

/* Only one line is tried, so that one request is one guess. It is the last for our realm, since some clients add each
 * new answer below their earlier ones. */
static bool find_credentials(struct trial *trial, struct td_digest *credentials, uint64_t *count)
{
    const struct td_packet *request = trial->request;
    bool is_found = false;
    enum td_header_id id = trial->as_proxy ? TD_H_PROXY_AUTHORIZATION : TD_H_AUTHORIZATION;
    for (const struct td_header *line = td_packet_first(request, id); line; line = td_packet_next(request, line)) {
        struct td_digest given;
        if (td_digest_parse(td_header_value(request, line), &trial->arena, &given) &&
            td_slice_equal(given.realm, trial->context.realm) &&
            trial->authenticator->algorithms >> given.algorithm & 1) {
            *credentials = given;
            is_found = true;
        }
    }
    return is_found && is_complete(credentials, count);
}

/* The name of the user who is meant, which is always in the realm's domain. */
static enum td_login_form print_user_name(const struct td_digest *credentials, struct td_buffer *name)
{
    td_slice domain = credentials->username, user = td_slice_cut(&domain, '@');
    td_buffer_add(name, user);
    td_buffer_add_byte(name, '@');
    td_buffer_add(name, credentials->realm);
    return user.length < credentials->username.length ? TD_LOGIN_WITH_DOMAIN : TD_LOGIN_BARE;
}

/* An unknown user costs the same hashes as a wrong password, and gets the same answer. */
static const struct td_user *prove(struct trial *trial, const struct td_digest *credentials, td_slice name,
                                   enum td_login_form form)
{
    const struct td_user *user = td_users_find(trial->authenticator->users, name);
    const struct td_digest_hash nobody = {.size = (uint8_t)td_digest_size(credentials->algorithm)};
    if (td_digest_verify(credentials, user ? &user->secrets[form][credentials->algorithm] : &nobody, trial->request))
        return user;
    td_user_release(user);
    return NULL;
}

/* A proxy or an app may have changed the Request-URI since, and some clients name just the server (RFC 3261 §22.4). */
static bool is_meant_for_us(const struct trial *trial, td_slice digest_uri)
{
    struct td_uri uri;
    return td_slice_equal(digest_uri, trial->request->uri.text) ||
           (td_uri_parse(digest_uri, &uri) &&
            (td_uri_equal(&uri, &trial->request->uri) || td_settings_is_ours(trial->authenticator->settings, &uri) ||
             td_host_equal(uri.host, trial->context.realm)));
}

static void admit(struct trial *trial, const struct td_user *user, const struct td_digest *credentials)
{
    td_slice name = td_slice_of(user->name);
    if (!is_meant_for_us(trial, credentials->uri))
        forbid(trial, "Credentials Are For Another URI");
    else if (!td_user_owns(name, trial->request, TD_H_FROM))
        forbid(trial, "From Is Not The Authenticated User");
    else if (trial->request->method == TD_REGISTER && !td_user_owns(name, trial->request, TD_H_TO))
        forbid(trial, "To Is Not The Authenticated User");
}

static void judge(struct trial *trial, struct td_buffer *name)
{
    struct td_authenticator *authenticator = trial->authenticator;
    struct td_digest credentials;
    uint64_t count;
    struct td_nonce nonce;
    enum td_nonce_state state = find_credentials(trial, &credentials, &count)
                                    ? td_nonce_read(&authenticator->nonces, credentials.nonce, &trial->context, &nonce)
                                    : TD_NONCE_FORGED;

    /* The password is looked at only with a nonce that was sent to this source. So a sender who forges its address
     * learns nothing, and cannot run up failures in another's name. */
    if (state == TD_NONCE_FORGED || state == TD_NONCE_MISPLACED) {
        challenge(trial, state == TD_NONCE_MISPLACED);
        return;
    }
    enum td_login_form form = print_user_name(&credentials, name);
    const struct td_login login = {trial->context.source,
                                   td_settings_trusts(authenticator->settings, trial->context.source),
                                   td_buffer_slice(name), trial->context.now};
    uint64_t delay = td_throttle_delay(&authenticator->throttle, &login);
    if (delay) {
        put_off(trial, delay);
        return;
    }
    const struct td_user *user = trial->verdict->user = prove(trial, &credentials, login.user, form);
    if (!user) {
        td_throttle_note_failure(&authenticator->throttle, &login);
        challenge(trial, false);
    } else if (state == TD_NONCE_EXPIRED || !td_nonce_use_shared(&authenticator->nonces, &nonce, count)) {
        challenge(trial, true);
    } else {
        admit(trial, user, &credentials);
    }
}

void td_authenticator_check(struct td_authenticator *authenticator, const struct td_applicant *applicant,
                            struct td_verdict *verdict)
{
    const struct td_packet *request = applicant->request;
    char realm_space[TD_USER_NAME_LIMIT], name_space[TD_USER_NAME_LIMIT];
    struct td_buffer realm = TD_BUFFER_ON(realm_space), name = TD_BUFFER_ON(name_space);
    print_realm(authenticator, request, &realm);
    struct trial trial = {.authenticator = authenticator,
                          .request = request,
                          .as_proxy = applicant->as_proxy,
                          .context = {td_buffer_slice(&realm), applicant->source, applicant->now},
                          .verdict = verdict};
    judge(&trial, &name);
    if (realm.failed || name.failed || verdict->values.failed) {
        verdict->status = 500;
        verdict->reason = NULL;
        verdict->values.length = 0;
    }
    if (verdict->status) {
        td_user_release(verdict->user);
        verdict->user = NULL;
    }
    td_arena_free(&trial.arena);
    td_buffer_free(&realm);
    td_buffer_free(&name);
}

struct td_password_verdict td_authenticator_check_password(struct td_authenticator *authenticator,
                                                           const struct td_password_applicant *applicant)
{
    struct td_user_name space;
    const struct td_login login = {applicant->source, td_settings_trusts(authenticator->settings, applicant->source),
                                   td_user_name_normalize(applicant->user, &space), applicant->now};
    struct td_password_verdict verdict = {.delay = td_throttle_delay(&authenticator->throttle, &login)};
    if (verdict.delay || !login.user.length)
        return verdict;
    const char *at = memrchr(login.user.data, '@', login.user.length);
    td_slice domain = td_slice_between(at + 1, login.user.data + login.user.length);
    struct td_digest_hash given;
    bool is_hashed = td_digest_secret(TD_SHA_256, login.user, domain, applicant->password, &given);
    const struct td_user *user = td_users_find(authenticator->users, login.user);
    if (user && is_hashed &&
        !CRYPTO_memcmp(given.bytes, user->secrets[TD_LOGIN_WITH_DOMAIN][TD_SHA_256].bytes, given.size))
        return (struct td_password_verdict){.user = user};
    td_user_release(user);
    td_throttle_note_failure(&authenticator->throttle, &login);
    return verdict;
}

void td_credentials_remove(struct td_edits *edits, td_slice realm)
{
    const struct td_packet *request = edits->packet;
    struct td_arena arena = {0};
    for (const struct td_header *line = request->headers; line < request->headers + request->header_count; line++) {
        struct td_digest given;
        if ((line->id == TD_H_AUTHORIZATION || line->id == TD_H_PROXY_AUTHORIZATION) &&
            td_digest_parse(td_header_value(request, line), &arena, &given) && td_slice_equal(given.realm, realm))
            td_edits_remove_line(edits, line);
    }
    td_arena_free(&arena);
}
