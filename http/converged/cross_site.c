/* Cross-site request forgery. A browser says where a request comes from, in headers that no page can set: Origin
 * (RFC 6454 §7), Sec-Fetch-Site and Referer. */
#include "http/converged/request.h"

/* The scheme is not compared, since a proxy in front may have ended TLS. */
static bool is_our_url(const struct td_web_request *request, td_slice url)
{
    if (!td_slice_starts_with(url, TD_S("http://")) && !td_slice_starts_with(url, TD_S("https://")))
        return false;
    td_slice_cut(&url, '/');
    td_slice_cut(&url, '/');
    td_slice authority = td_slice_cut(&url, '/');
    return authority.length && td_slice_equal_fold(authority, td_web_header(request, TD_S("Host")));
}

bool td_web_check_site(struct td_web_request *request)
{
    td_slice origin = td_web_header(request, TD_S("Origin"));
    /* The first is a link that somebody follows, and the second no browser. */
    if (!origin.data && (td_web_only_reads(request) || !td_web_header(request, TD_S("Cookie")).data))
        return true;

    /* The browser's own verdict also holds behind a proxy that changes Host. */
    td_slice verdict = td_web_header(request, TD_S("Sec-Fetch-Site"));
    if (verdict.data ? td_slice_equal(verdict, TD_S("same-origin")) || td_slice_equal(verdict, TD_S("none"))
                     : is_our_url(request, origin.data ? origin : td_web_header(request, TD_S("Referer"))))
        return true;
    if (origin.data)
        return td_web_refuse(request, 403, NULL, "a page of another site cannot send this request; it came from %.*s",
                             TD_SLICE_ARGS(origin));
    return td_web_refuse(request, 403, NULL, "a request with a cookie must name this site in its Origin header");
}
