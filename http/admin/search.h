/* What `?search=` means: an item has the text somewhere, in any ASCII case. All items have the empty text. Any thread.
 */
#ifndef TD_HTTP_ADMIN_SEARCH_H
#define TD_HTTP_ADMIN_SEARCH_H

#include "base/json.h"

bool td_search_text(td_slice wanted, td_slice text);

/* Looks at the strings of a value, at any depth, but not at its keys. */
bool td_search_json(td_slice wanted, const json_t *value);

#endif
