/* Choosing a search's best failure (RFC 3261 §16.7, steps 6 and 7). The owning worker only. */
#ifndef TD_CALL_BEST_H
#define TD_CALL_BEST_H

#include "call/search.h"

void td_best_consider(struct td_search *search, const struct td_result *result, const struct td_branch_kind *kind);
void td_best_clear(struct td_search *search);

/* Makes `best` whole, for this request: with a response where it has only a status, and with the challenges of the
 * other branches. */
void td_best_complete(struct td_search *search, struct td_packet *request);

#endif
