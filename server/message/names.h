/* The methods, headers and status codes that the container knows by name. Any thread. */
#ifndef TD_MESSAGE_NAMES_H
#define TD_MESSAGE_NAMES_H

#include "base/slice.h"

enum td_method {
    TD_OTHER_METHOD,
    TD_INVITE,
    TD_ACK,
    TD_BYE,
    TD_CANCEL,
    TD_REGISTER,
    TD_OPTIONS,
    TD_PRACK,
    TD_UPDATE,
    TD_INFO,
    TD_MESSAGE,
    TD_SUBSCRIBE,
    TD_NOTIFY,
    TD_REFER,
    TD_PUBLISH,
    TD_METHOD_COUNT
};

/* In the alphabetical order of the names, which the look-up relies on. */
enum td_header_id {
    TD_H_OTHER,
    TD_H_ACCEPT,
    TD_H_ACCEPT_CONTACT,
    TD_H_ALLOW,
    TD_H_ALLOW_EVENTS,
    TD_H_AUTHORIZATION,
    TD_H_CALL_ID,
    TD_H_CONTACT,
    TD_H_CONTENT_DISPOSITION,
    TD_H_CONTENT_ENCODING,
    TD_H_CONTENT_LENGTH,
    TD_H_CONTENT_TYPE,
    TD_H_CSEQ,
    TD_H_DATE,
    TD_H_EVENT,
    TD_H_EXPIRES,
    TD_H_FROM,
    TD_H_IDENTITY,
    TD_H_IDENTITY_INFO,
    TD_H_JOIN,
    TD_H_MAX_BREADTH,
    TD_H_MAX_FORWARDS,
    TD_H_MIN_SE,
    TD_H_P_ASSERTED_IDENTITY,
    TD_H_PATH,
    TD_H_PROXY_AUTHENTICATE,
    TD_H_PROXY_AUTHORIZATION,
    TD_H_PROXY_REQUIRE,
    TD_H_RACK,
    TD_H_REASON,
    TD_H_RECORD_ROUTE,
    TD_H_REFER_TO,
    TD_H_REFERRED_BY,
    TD_H_REJECT_CONTACT,
    TD_H_REPLACES,
    TD_H_REQUEST_DISPOSITION,
    TD_H_REQUIRE,
    TD_H_ROUTE,
    TD_H_RSEQ,
    TD_H_SESSION_EXPIRES,
    TD_H_SUBJECT,
    TD_H_SUBSCRIPTION_STATE,
    TD_H_SUPPORTED,
    TD_H_TO,
    TD_H_VIA,
    TD_H_WWW_AUTHENTICATE,
    TD_HEADER_ID_COUNT
};

/* Method names are case-sensitive (RFC 3261 §7.1). */
enum td_method td_method_parse(td_slice name);
td_slice td_method_name(enum td_method method);

/* In any case, long or compact. */
enum td_header_id td_header_id_parse(td_slice name);
td_slice td_header_id_name(enum td_header_id id);

/* The RFC's spelling of a name that has an id; any other as it is. */
td_slice td_header_long_name(td_slice name);

/* True if commas separate the values of the header with this name. */
bool td_header_is_list(td_slice name);

/* The usual reason phrase, or that of the status code's class. */
td_slice td_status_reason(unsigned status);

#endif
