#include "call/best.h"

enum { CHALLENGES_LIMIT = 8192 }; /* bytes */

/* The lower the better: a 6xx, then by class; within one, first what the caller can act on, then what a callee has
 * said, and last what only tells of our own trouble. */
static unsigned rank(unsigned status)
{
    if (status >= 600)
        return 0;
    unsigned within = 2;
    if (status == 401 || status == 407)
        within = 0;
    else if (status == 415 || status == 420 || status == 422 || status == 484)
        within = 1;
    else if (status == 487)
        within = 4;
    else if (status == 408 || status == 430 || status == 503)
        within = 3;
    return status / 100 * 10 + within;
}

static bool is_challenge(const struct td_result *result)
{
    return result->response && (result->status == 401 || result->status == 407);
}

void td_best_consider(struct td_search *search, const struct td_result *result, const struct td_branch_kind *kind)
{
    if (!search->best.status || rank(result->status) < rank(search->best.status)) {
        td_result_set(&search->best, result);
        search->best_kind = kind;
    } else if (is_challenge(result) && search->challenges.length < CHALLENGES_LIMIT) {
        td_compose_copy(&search->challenges, result->response, TD_H_WWW_AUTHENTICATE);
        td_compose_copy(&search->challenges, result->response, TD_H_PROXY_AUTHENTICATE);
    }
}

void td_best_clear(struct td_search *search)
{
    td_result_clear(&search->best);
    td_buffer_free(&search->challenges);
    search->best_kind = NULL;
}

void td_best_complete(struct td_search *search, struct td_packet *request)
{
    struct td_result *best = &search->best;
    if (!best->asked)
        best->asked = td_packet_retain(request);
    if (!best->response) {
        best->response = td_response_create(request, &(struct td_response_parts){.status = best->status});
        search->best_kind = NULL;
    }
    if (is_challenge(best) && search->challenges.length && !search->challenges.failed) {
        struct td_edits edits;
        td_edits_init(&edits, best->response);
        td_edits_append_lines(&edits, td_buffer_slice(&search->challenges));
        struct td_packet *merged = td_edits_finish(&edits);
        if (merged) {
            td_packet_release(best->response);
            best->response = merged;
        }
    }
    td_buffer_free(&search->challenges);
}
