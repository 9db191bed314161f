#include "transaction/match.h"

/* A branch that is only the cookie tells nothing (RFC 4475 §3.2.1). */
static bool has_unique_branch(const struct td_via *via)
{
    return via->branch.length > strlen(TD_BRANCH_COOKIE) && td_slice_starts_with(via->branch, TD_S(TD_BRANCH_COOKIE));
}

/* Call-ID and CSeq count even with a proper branch, since there are phones that repeat their branches. */
uint64_t td_match_key(const struct td_key *secret, const struct td_packet *message, const struct td_via *via)
{
    td_slice tag = has_unique_branch(via) ? TD_S("") : message->from_tag;
    uint16_t numbers[] = {(uint16_t)via->branch.length,
                          (uint16_t)via->host.length,
                          (uint16_t)message->call_id.length,
                          (uint16_t)tag.length,
                          via->port,
                          (uint16_t)(message->cseq >> 16),
                          (uint16_t)message->cseq};
    td_slice parts[] = {{(const char *)numbers, sizeof numbers}, via->branch, via->host, message->call_id, tag};
    return td_hash_parts(secret, parts, TD_COUNT(parts));
}

struct td_match td_match_request(const struct td_key *secret, const struct td_packet *request)
{
    struct td_match match = {.key = request->match_key};
    if (!match.key)
        match.key = td_match_key(secret, request, &request->via);
    td_slice method = request->method == TD_OTHER_METHOD ? request->method_name : (td_slice){0};
    if (has_unique_branch(&request->via)) {
        match.detail = match.untagged = method.length ? (uint32_t)td_hash(secret, method) : 0;
        return match;
    }
    match.detail = (uint32_t)td_sign(secret, (td_slice[]){method, request->uri.text, request->to_tag}, 3);
    match.untagged = (uint32_t)td_sign(secret, (td_slice[]){method, request->uri.text, {0}}, 3);
    return match;
}
