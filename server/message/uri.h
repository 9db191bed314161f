/* URIs, read as slices of their text with escapes left in place. Any thread. */
#ifndef TD_MESSAGE_URI_H
#define TD_MESSAGE_URI_H

#include "base/buffer.h"

/* URIs with more parameters and headers than this are equal only if they spell them alike. */
enum { TD_URI_COMPARED_LIMIT = 32 };

enum td_scheme { TD_OTHER_SCHEME, TD_SIP, TD_SIPS, TD_TEL };

struct td_uri {
    td_slice text;
    td_slice scheme_name;
    td_slice user; /* the number of a tel URI */
    td_slice password;
    td_slice host;    /* an IPv6 address keeps its brackets */
    td_slice params;  /* from the first ";" */
    td_slice headers; /* after the "?" */
    uint16_t port;    /* 0 if there is none */
    enum td_scheme scheme;
};

/* False if the text breaks the grammar. Of another scheme's URI only `text` and `scheme_name` are set. */
bool td_uri_parse(td_slice text, struct td_uri *uri);

/* The URI of a value of Route, Contact and their like. False if either breaks the grammar. */
bool td_uri_of_address(td_slice address, struct td_uri *uri);

/* Its text as it may stand in a request line. */
static inline td_slice td_uri_without_headers(const struct td_uri *uri)
{
    return uri->headers.data ? td_slice_between(uri->text.data, uri->headers.data - 1) : uri->text;
}

/* RFC 3261 §19.1.4 with RFC 5954, and RFC 3966 §4. */
bool td_uri_equal(const struct td_uri *left, const struct td_uri *right);

/* Host names in any case, and IP addresses by value. */
bool td_host_equal(td_slice left, td_slice right);

/* Appends the address of record (RFC 3261 §10.3): "user@host", unescaped, the host in lower case, without the port. */
void td_uri_print_aor(const struct td_uri *uri, struct td_buffer *out);

/* True for a tel URI, and for a SIP URI with user=phone. */
bool td_uri_has_number(const struct td_uri *uri);

/* Appends that number without separators. False if it has none. */
bool td_uri_print_number(const struct td_uri *uri, struct td_buffer *out);

#endif
