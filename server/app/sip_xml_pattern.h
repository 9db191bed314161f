/* The <pattern> of a servlet mapping in sip.xml, as a rule. Any thread. */
#ifndef TD_APP_SIP_XML_PATTERN_H
#define TD_APP_SIP_XML_PATTERN_H

#include "app/xml.h"
#include "router/rule.h"

/* NULL, with the line of the condition at fault. */
struct td_rule *td_pattern_read(const struct td_xml *pattern, struct td_error *error);

#endif
