/* The router's decisions, each with its reason, so that routing a request and explaining it cannot differ. For the
 * files of this folder. */
#ifndef TD_ROUTER_CHOICE_H
#define TD_ROUTER_CHOICE_H

#include "router/chains.h"
#include "router/router.h"

struct td_candidate {
    struct td_router_app app;
    uint32_t mark; /* td_progress_mark of its name */
};

struct td_router {
    struct td_selector selector;
    struct td_router_config *config; /* NULL for the default routing */
    size_t count;
    struct td_candidate candidates[]; /* in the order of the default routing */
};

enum td_verdict {
    TD_CHOSEN,
    TD_ALREADY_SEEN,
    TD_NO_HANDLER,
    TD_MATCH_FAILS,
    TD_ADDRESSED_ELSEWHERE,
    TD_NOT_DEPLOYED,
    TD_WRONG_DIRECTION,
    TD_REGEX_FAILS,
};

/* By the default routing. */
enum td_verdict td_judge_candidate(const struct td_candidate *candidate, const struct td_routed_request *request,
                                   const struct td_progress *progress);

/* Of an entry in a chain. One whose app is not deployed is still chosen for the sake of its routes. */
enum td_verdict td_judge_step(const struct td_router *router, const struct td_step *step,
                              const struct td_routed_request *request, const struct td_progress *progress);

/* NULL if the app is not deployed, or `name` is NULL. */
struct td_program *td_router_find(const struct td_router *router, const char *name);

/* NULL while the request has none. */
static inline const struct td_chain *td_progress_chain(const struct td_progress *progress)
{
    return progress->plan ? &((const struct td_router_config *)progress->plan)->chains[progress->chain] : NULL;
}

#endif
