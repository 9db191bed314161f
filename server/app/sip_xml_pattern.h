/* The <pattern> of a servlet mapping in sip.xml, as a rule. Any thread. */
#ifndef TD_APP_SIP_XML_PATTERN_H
#define TD_APP_SIP_XML_PATTERN_H

#include "app/xml.h"
#include "router/rule.h"

/* NULL, with the line of the condition at fault. */
struct td_rule *td_pattern_read(const struct td_xml *pattern, struct td_error *error);

/* Checks the text of a <var>, and appends what a rule calls that variable. */
typedef bool td_variable_namer(const char *written, struct td_buffer *name, struct td_error *error);

/* The JSON of the rule, for another file that writes conditions in this way. */
json_t *td_pattern_translate(const struct td_xml *pattern, td_variable_namer *namer, struct td_error *error);

#endif
