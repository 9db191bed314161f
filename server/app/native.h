/* The runtime of native apps: shared objects that are built against the tandem/ headers. Each version gets its own copy
 * of the object, static variables included. The loading thread only. */
#ifndef TD_APP_NATIVE_H
#define TD_APP_NATIVE_H

#include "app/runtime.h"

extern const struct td_runtime td_native_runtime;

#endif
