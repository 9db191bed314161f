/* Reading a Cookie header (RFC 6265 §4.2). Values are left as they were sent. Any thread. */
#ifndef TD_BASE_COOKIE_H
#define TD_BASE_COOKIE_H

#include "base/slice.h"

/* Takes the next cookie off a header's value. False at its end. */
bool td_cookie_next(td_slice *rest, td_slice *name, td_slice *value);

/* The first of this name; absent if there is none. */
td_slice td_cookie_find(td_slice header, td_slice name);

#endif
