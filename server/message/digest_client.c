/* Answering challenges (RFC 3261 §22.2 and §22.3, RFC 8760 §2.4). */
#include "message/digest.h"

/* What we say to one realm, in the one header or the other. */
struct answer {
    enum td_header_id header;
    struct td_digest digest; /* the challenge, or our earlier credentials */
    uint64_t count;          /* of the nonce's earlier uses */
    bool is_challenged;
};

struct answers {
    struct answer answer[TD_DIGEST_REALM_LIMIT];
    size_t count;
    struct td_arena arena;
};

static struct answer *find(struct answers *answers, enum td_header_id header, td_slice realm)
{
    for (size_t i = 0; i < answers->count; i++)
        if (answers->answer[i].header == header && td_slice_equal(answers->answer[i].digest.realm, realm))
            return &answers->answer[i];
    return NULL;
}

static void add(struct answers *answers, const struct answer *answer)
{
    if (answers->count < TD_DIGEST_REALM_LIMIT)
        answers->answer[answers->count++] = *answer;
}

/* Narrows a challenge's list down to one. "auth" is preferred, since proxies on the way may rewrite the body. */
static bool choose_qop(struct td_digest *challenge)
{
    td_slice offered = challenge->qop;
    challenge->qop = (td_slice){0};
    if (!offered.length)
        return !challenge->is_session; /* which needs the cnonce that only comes with a qop */
    for (td_slice qop; td_list_next(&offered, &qop);) {
        if (td_slice_equal_fold(qop, TD_S("auth")))
            challenge->qop = TD_S("auth");
        else if (td_slice_equal_fold(qop, TD_S("auth-int")) && !challenge->qop.data)
            challenge->qop = TD_S("auth-int");
    }
    return challenge->qop.data != NULL;
}

static void read_challenges(struct answers *answers, const struct td_packet *response, enum td_header_id asks,
                            enum td_header_id replies)
{
    for (const struct td_header *line = td_packet_first(response, asks); line; line = td_packet_next(response, line)) {
        struct answer fresh = {.header = replies, .is_challenged = true};
        struct td_digest *challenge = &fresh.digest;
        if (!td_digest_parse(td_header_value(response, line), &answers->arena, challenge) || !choose_qop(challenge) ||
            !td_is_line(challenge->realm) || !td_is_line(challenge->nonce) ||
            (challenge->opaque.data && !td_is_line(challenge->opaque)))
            continue;
        struct answer *rival = find(answers, replies, challenge->realm);
        if (!rival)
            add(answers, &fresh);
        else if (challenge->algorithm > rival->digest.algorithm)
            *rival = fresh;
    }
}

/* Our answers to realms that let the request pass are given again, with the next nonce count; others' are copied. False
 * if a realm has refused ours. */
static bool read_credentials(struct answers *answers, const struct td_packet *request, enum td_header_id id,
                             td_slice username, struct td_buffer *lines)
{
    for (const struct td_header *line = td_packet_first(request, id); line; line = td_packet_next(request, line)) {
        struct answer former = {.header = id};
        bool is_digest = td_digest_parse(td_header_value(request, line), &answers->arena, &former.digest);
        bool is_ours = is_digest && td_slice_equal(former.digest.username, username);
        const struct answer *fresh = is_digest ? find(answers, id, former.digest.realm) : NULL;
        if (fresh && is_ours && fresh->is_challenged && !fresh->digest.is_stale)
            return false;
        if (fresh)
            continue;
        if (is_ours && td_slice_to_hex(former.digest.nonce_count, &former.count))
            add(answers, &former);
        else
            td_buffer_add(lines, td_header_line(request, line));
    }
    return true;
}

static void add_quoted(struct td_buffer *lines, td_slice before, td_slice value)
{
    if (!value.data)
        return;
    td_buffer_add(lines, before);
    td_quote(value, lines);
}

static void print_credentials(enum td_header_id header, const struct td_digest *digest, struct td_buffer *lines)
{
    td_buffer_add(lines, td_header_id_name(header));
    add_quoted(lines, TD_S(": Digest username="), digest->username);
    add_quoted(lines, TD_S(", realm="), digest->realm);
    add_quoted(lines, TD_S(", nonce="), digest->nonce);
    add_quoted(lines, TD_S(", uri="), digest->uri);
    add_quoted(lines, TD_S(", response="), digest->response);
    td_buffer_add(lines, TD_S(", algorithm="));
    td_buffer_add(lines, td_digest_algorithm_name(digest->algorithm));
    if (digest->is_session)
        td_buffer_add(lines, TD_S("-sess"));
    add_quoted(lines, TD_S(", opaque="), digest->opaque);
    if (digest->qop.data) {
        add_quoted(lines, TD_S(", cnonce="), digest->cnonce);
        td_buffer_add(lines, TD_S(", qop="));
        td_buffer_add(lines, digest->qop);
        td_buffer_add(lines, TD_S(", nc="));
        td_buffer_add(lines, digest->nonce_count);
    }
    td_buffer_add(lines, TD_S("\r\n"));
}

static bool add_answer(const struct answer *answer, const struct td_packet *request,
                       const struct td_digest_client *client, struct td_buffer *lines)
{
    char cnonce_space[16], count_space[8];
    struct td_buffer cnonce = TD_BUFFER_ON(cnonce_space), count = TD_BUFFER_ON(count_space);
    td_buffer_add_hex(&cnonce, client->random, sizeof cnonce_space);
    td_buffer_add_hex(&count, answer->count + 1, sizeof count_space);

    struct td_digest digest = answer->digest;
    digest.username = client->username;
    digest.uri = request->uri.text;
    digest.cnonce = td_buffer_slice(&cnonce);
    digest.nonce_count = td_buffer_slice(&count);

    struct td_digest_hash secret;
    struct td_digest_text text;
    if (!td_digest_secret(digest.algorithm, client->username, digest.realm, client->password, &secret))
        return false;
    digest.response = td_digest_respond(&digest, &secret, request, &text);
    print_credentials(answer->header, &digest, lines);
    return digest.response.data && !lines->failed;
}

bool td_digest_answer(const struct td_packet *response, const struct td_packet *request,
                      const struct td_digest_client *client, struct td_buffer *lines)
{
    /* A proxy that forked may have merged both kinds of challenge into one response (RFC 3261 §16.7). */
    struct answers answers = {0};
    read_challenges(&answers, response, TD_H_WWW_AUTHENTICATE, TD_H_AUTHORIZATION);
    read_challenges(&answers, response, TD_H_PROXY_AUTHENTICATE, TD_H_PROXY_AUTHORIZATION);

    size_t start = lines->length;
    bool is_answered = answers.count && client->username.data && td_is_line(client->username) &&
                       read_credentials(&answers, request, TD_H_AUTHORIZATION, client->username, lines) &&
                       read_credentials(&answers, request, TD_H_PROXY_AUTHORIZATION, client->username, lines);
    for (size_t i = 0; is_answered && i < answers.count; i++)
        is_answered = add_answer(&answers.answer[i], request, client, lines);
    if (!is_answered)
        lines->length = start;
    td_arena_free(&answers.arena);
    return is_answered;
}
