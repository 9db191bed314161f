/* The container's values as JSON, and back. A failure is a refusal. The activity's thread only. */
#ifndef TD_API_VALUE_JSON_H
#define TD_API_VALUE_JSON_H

#include "tandem/value.h"

/* Both results last until the activity ends. */
bool td_value_read_json(td_activity *activity, td_slice text, td_value *value);
td_slice td_value_print_json(td_activity *activity, td_value value);

#endif
