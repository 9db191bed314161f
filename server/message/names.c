#include "message/names.h"

#define NAME(literal)                \
    {                                \
        literal, sizeof(literal) - 1 \
    }

static const td_slice method_names[TD_METHOD_COUNT] = {
    [TD_OTHER_METHOD] = NAME(""),   [TD_INVITE] = NAME("INVITE"),   [TD_ACK] = NAME("ACK"),
    [TD_BYE] = NAME("BYE"),         [TD_CANCEL] = NAME("CANCEL"),   [TD_REGISTER] = NAME("REGISTER"),
    [TD_OPTIONS] = NAME("OPTIONS"), [TD_PRACK] = NAME("PRACK"),     [TD_UPDATE] = NAME("UPDATE"),
    [TD_INFO] = NAME("INFO"),       [TD_MESSAGE] = NAME("MESSAGE"), [TD_SUBSCRIBE] = NAME("SUBSCRIBE"),
    [TD_NOTIFY] = NAME("NOTIFY"),   [TD_REFER] = NAME("REFER"),     [TD_PUBLISH] = NAME("PUBLISH"),
};

static const td_slice header_names[TD_HEADER_ID_COUNT] = {
    [TD_H_OTHER] = NAME(""),
    [TD_H_ACCEPT] = NAME("Accept"),
    [TD_H_ACCEPT_CONTACT] = NAME("Accept-Contact"),
    [TD_H_ALLOW] = NAME("Allow"),
    [TD_H_ALLOW_EVENTS] = NAME("Allow-Events"),
    [TD_H_AUTHORIZATION] = NAME("Authorization"),
    [TD_H_CALL_ID] = NAME("Call-ID"),
    [TD_H_CONTACT] = NAME("Contact"),
    [TD_H_CONTENT_DISPOSITION] = NAME("Content-Disposition"),
    [TD_H_CONTENT_ENCODING] = NAME("Content-Encoding"),
    [TD_H_CONTENT_LENGTH] = NAME("Content-Length"),
    [TD_H_CONTENT_TYPE] = NAME("Content-Type"),
    [TD_H_CSEQ] = NAME("CSeq"),
    [TD_H_DATE] = NAME("Date"),
    [TD_H_EVENT] = NAME("Event"),
    [TD_H_EXPIRES] = NAME("Expires"),
    [TD_H_FROM] = NAME("From"),
    [TD_H_IDENTITY] = NAME("Identity"),
    [TD_H_IDENTITY_INFO] = NAME("Identity-Info"),
    [TD_H_JOIN] = NAME("Join"),
    [TD_H_MAX_BREADTH] = NAME("Max-Breadth"),
    [TD_H_MAX_FORWARDS] = NAME("Max-Forwards"),
    [TD_H_MIN_SE] = NAME("Min-SE"),
    [TD_H_P_ASSERTED_IDENTITY] = NAME("P-Asserted-Identity"),
    [TD_H_PATH] = NAME("Path"),
    [TD_H_PROXY_AUTHENTICATE] = NAME("Proxy-Authenticate"),
    [TD_H_PROXY_AUTHORIZATION] = NAME("Proxy-Authorization"),
    [TD_H_PROXY_REQUIRE] = NAME("Proxy-Require"),
    [TD_H_RACK] = NAME("RAck"),
    [TD_H_REASON] = NAME("Reason"),
    [TD_H_RECORD_ROUTE] = NAME("Record-Route"),
    [TD_H_REFER_TO] = NAME("Refer-To"),
    [TD_H_REFERRED_BY] = NAME("Referred-By"),
    [TD_H_REJECT_CONTACT] = NAME("Reject-Contact"),
    [TD_H_REPLACES] = NAME("Replaces"),
    [TD_H_REQUEST_DISPOSITION] = NAME("Request-Disposition"),
    [TD_H_REQUIRE] = NAME("Require"),
    [TD_H_ROUTE] = NAME("Route"),
    [TD_H_RSEQ] = NAME("RSeq"),
    [TD_H_SESSION_EXPIRES] = NAME("Session-Expires"),
    [TD_H_SUBJECT] = NAME("Subject"),
    [TD_H_SUBSCRIPTION_STATE] = NAME("Subscription-State"),
    [TD_H_SUPPORTED] = NAME("Supported"),
    [TD_H_TO] = NAME("To"),
    [TD_H_VIA] = NAME("Via"),
    [TD_H_WWW_AUTHENTICATE] = NAME("WWW-Authenticate"),
};

/* What a lower-case letter stands for as a compact name, and the first of the names that begin with it. */
static const struct {
    uint8_t compact, first;
} letters['z' + 1] = {
    ['a'] = {TD_H_ACCEPT_CONTACT, TD_H_ACCEPT},
    ['b'] = {TD_H_REFERRED_BY, TD_H_OTHER},
    ['c'] = {TD_H_CONTENT_TYPE, TD_H_CALL_ID},
    ['d'] = {TD_H_REQUEST_DISPOSITION, TD_H_DATE},
    ['e'] = {TD_H_CONTENT_ENCODING, TD_H_EVENT},
    ['f'] = {TD_H_FROM, TD_H_FROM},
    ['i'] = {TD_H_CALL_ID, TD_H_IDENTITY},
    ['j'] = {TD_H_REJECT_CONTACT, TD_H_JOIN},
    ['k'] = {TD_H_SUPPORTED, TD_H_OTHER},
    ['l'] = {TD_H_CONTENT_LENGTH, TD_H_OTHER},
    ['m'] = {TD_H_CONTACT, TD_H_MAX_BREADTH},
    ['n'] = {TD_H_IDENTITY_INFO, TD_H_OTHER},
    ['o'] = {TD_H_EVENT, TD_H_OTHER},
    ['p'] = {TD_H_OTHER, TD_H_P_ASSERTED_IDENTITY},
    ['r'] = {TD_H_REFER_TO, TD_H_RACK},
    ['s'] = {TD_H_SUBJECT, TD_H_SESSION_EXPIRES},
    ['t'] = {TD_H_TO, TD_H_TO},
    ['u'] = {TD_H_ALLOW_EVENTS, TD_H_OTHER},
    ['v'] = {TD_H_VIA, TD_H_VIA},
    ['w'] = {TD_H_OTHER, TD_H_WWW_AUTHENTICATE},
    ['x'] = {TD_H_SESSION_EXPIRES, TD_H_OTHER},
    ['y'] = {TD_H_IDENTITY, TD_H_OTHER},
};

static const struct {
    uint16_t status;
    const char *reason;
} reasons[] = {
    {100, "Trying"},
    {180, "Ringing"},
    {181, "Call Is Being Forwarded"},
    {182, "Queued"},
    {183, "Session Progress"},
    {199, "Early Dialog Terminated"},
    {200, "OK"},
    {202, "Accepted"},
    {204, "No Notification"},
    {300, "Multiple Choices"},
    {301, "Moved Permanently"},
    {302, "Moved Temporarily"},
    {305, "Use Proxy"},
    {380, "Alternative Service"},
    {400, "Bad Request"},
    {401, "Unauthorized"},
    {402, "Payment Required"},
    {403, "Forbidden"},
    {404, "Not Found"},
    {405, "Method Not Allowed"},
    {406, "Not Acceptable"},
    {407, "Proxy Authentication Required"},
    {408, "Request Timeout"},
    {410, "Gone"},
    {412, "Conditional Request Failed"},
    {413, "Request Entity Too Large"},
    {414, "Request-URI Too Long"},
    {415, "Unsupported Media Type"},
    {416, "Unsupported URI Scheme"},
    {417, "Unknown Resource-Priority"},
    {420, "Bad Extension"},
    {421, "Extension Required"},
    {422, "Session Interval Too Small"},
    {423, "Interval Too Brief"},
    {428, "Use Identity Header"},
    {429, "Provide Referrer Identity"},
    {430, "Flow Failed"},
    {433, "Anonymity Disallowed"},
    {436, "Bad Identity-Info"},
    {437, "Unsupported Certificate"},
    {438, "Invalid Identity Header"},
    {439, "First Hop Lacks Outbound Support"},
    {440, "Max-Breadth Exceeded"},
    {469, "Bad Info Package"},
    {470, "Consent Needed"},
    {480, "Temporarily Unavailable"},
    {481, "Call/Transaction Does Not Exist"},
    {482, "Loop Detected"},
    {483, "Too Many Hops"},
    {484, "Address Incomplete"},
    {485, "Ambiguous"},
    {486, "Busy Here"},
    {487, "Request Terminated"},
    {488, "Not Acceptable Here"},
    {489, "Bad Event"},
    {491, "Request Pending"},
    {493, "Undecipherable"},
    {494, "Security Agreement Required"},
    {500, "Server Internal Error"},
    {501, "Not Implemented"},
    {502, "Bad Gateway"},
    {503, "Service Unavailable"},
    {504, "Server Time-out"},
    {505, "Version Not Supported"},
    {513, "Message Too Large"},
    {580, "Precondition Failure"},
    {600, "Busy Everywhere"},
    {603, "Decline"},
    {604, "Does Not Exist Anywhere"},
    {606, "Not Acceptable"},
    {607, "Unwanted"},
    {608, "Rejected"},
};

/* Headers whose grammar is a list with commas. In any other, such as Date or WWW-Authenticate, a comma is text. */
static const char *const list_headers[] = {"Accept",
                                           "Accept-Contact",
                                           "Accept-Encoding",
                                           "Accept-Language",
                                           "Accept-Resource-Priority",
                                           "Alert-Info",
                                           "Allow",
                                           "Allow-Events",
                                           "Call-Info",
                                           "Contact",
                                           "Content-Encoding",
                                           "Content-Language",
                                           "Diversion",
                                           "Error-Info",
                                           "Feature-Caps",
                                           "Geolocation",
                                           "History-Info",
                                           "In-Reply-To",
                                           "P-Access-Network-Info",
                                           "P-Asserted-Identity",
                                           "P-Associated-URI",
                                           "P-Early-Media",
                                           "P-Media-Authorization",
                                           "P-Preferred-Identity",
                                           "P-Visited-Network-ID",
                                           "Path",
                                           "Permission-Missing",
                                           "Proxy-Require",
                                           "Reason",
                                           "Record-Route",
                                           "Recv-Info",
                                           "Reject-Contact",
                                           "Remote-Party-ID",
                                           "Request-Disposition",
                                           "Require",
                                           "Resource-Priority",
                                           "Route",
                                           "Security-Client",
                                           "Security-Server",
                                           "Security-Verify",
                                           "Service-Route",
                                           "Supported",
                                           "Trigger-Consent",
                                           "Unsupported",
                                           "User-to-User",
                                           "Via",
                                           "Warning"};

enum td_method td_method_parse(td_slice name)
{
    for (unsigned method = TD_OTHER_METHOD + 1; method < TD_METHOD_COUNT; method++)
        if (name.length == method_names[method].length && name.data[0] == method_names[method].data[0] &&
            td_slice_equal(name, method_names[method]))
            return (enum td_method)method;
    return TD_OTHER_METHOD;
}

td_slice td_method_name(enum td_method method)
{
    return method_names[method];
}

enum td_header_id td_header_id_parse(td_slice name)
{
    uint8_t letter = name.length ? (uint8_t)td_lower(name.data[0]) : 0;
    if (letter >= TD_COUNT(letters))
        return TD_H_OTHER;
    if (name.length == 1)
        return (enum td_header_id)letters[letter].compact;

    /* The ids are in alphabetical order. */
    for (unsigned id = letters[letter].first; id < TD_HEADER_ID_COUNT && (header_names[id].data[0] | 0x20) == letter;
         id++)
        if (name.length == header_names[id].length &&
            (td_slice_equal(name, header_names[id]) || td_slice_equal_fold(name, header_names[id])))
            return (enum td_header_id)id;
    return TD_H_OTHER;
}

td_slice td_header_id_name(enum td_header_id id)
{
    return header_names[id];
}

td_slice td_header_long_name(td_slice name)
{
    enum td_header_id id = td_header_id_parse(name);
    return id == TD_H_OTHER ? name : header_names[id];
}

bool td_header_is_list(td_slice name)
{
    name = td_header_long_name(name);
    for (size_t i = 0; i < TD_COUNT(list_headers); i++)
        if (td_slice_equal_fold(name, td_slice_of(list_headers[i])))
            return true;
    return false;
}

td_slice td_status_reason(unsigned status)
{
    static const char *const classes[] = {"Unknown",        "Session Progress", "OK", "Redirection", "Request Failure",
                                          "Server Failure", "Global Failure"};
    for (size_t i = 0; i < TD_COUNT(reasons) && reasons[i].status <= status; i++)
        if (reasons[i].status == status)
            return td_slice_of(reasons[i].reason);
    return td_slice_of(classes[status / 100 < TD_COUNT(classes) ? status / 100 : 0]);
}
