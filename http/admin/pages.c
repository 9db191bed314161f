/* What is served as it was compiled in: the browser UI, and the OpenAPI document. On the HTTP thread. */
#include "http/admin/routes.h"

#include "base/embedded.h"
#include "http/etag.h"
#include "http/media_type.h"

#define UI "/ui/"

extern const struct td_embedded td_admin_ui[], td_admin_description[];

/* The UI shows what strangers have sent, so even markup that got through could run and load nothing. */
static const char POLICY[] = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
                             "font-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
                             "frame-ancestors 'none'";

static void respond_with_file(struct td_http_exchange *exchange, const struct td_embedded *file)
{
    struct td_etag tag;
    bool has_tag = td_etag_of(file->bytes, &tag);
    if (has_tag)
        td_http_add_header(exchange, "ETag", tag.text);
    td_http_add_header(exchange, "Cache-Control", "no-cache");
    bool is_current = has_tag && td_etag_is_listed(&tag, td_slice_of(td_http_header(exchange, "If-None-Match")));
    td_http_respond(exchange, is_current ? 304 : 200, td_media_type_of(td_slice_of(file->path)), file->bytes);
}

void td_admin_get_openapi(void *context, struct td_http_exchange *exchange)
{
    (void)context;
    respond_with_file(exchange, td_admin_description);
}

/* Each page of the UI has a URL of its own, and the script makes all of them of the one file. */
static const struct td_embedded *find_file(td_slice path)
{
    const struct td_embedded *file = td_embedded_find(td_admin_ui, path);
    return file || td_slice_starts_with(path, TD_S("assets/")) ? file
                                                               : td_embedded_find(td_admin_ui, TD_S("index.html"));
}

bool td_admin_serve_ui(struct td_http_exchange *exchange)
{
    const char *path = exchange->path;
    bool is_entrance = strcmp(path, "/") == 0 || strcmp(path, "/ui") == 0;
    if ((!is_entrance && strncmp(path, UI, strlen(UI)) != 0) ||
        (strcmp(exchange->method, "GET") != 0 && strcmp(exchange->method, "HEAD") != 0))
        return false;
    td_http_add_header(exchange, "Content-Security-Policy", POLICY);
    td_http_add_header(exchange, "Referrer-Policy", "same-origin");
    td_http_add_header(exchange, "Cross-Origin-Resource-Policy", "same-origin");
    const struct td_embedded *file = is_entrance ? NULL : find_file(td_slice_of(path + strlen(UI)));
    if (is_entrance) {
        td_http_add_header(exchange, "Location", UI);
        td_http_respond(exchange, 302, NULL, TD_S(""));
    } else if (file) {
        respond_with_file(exchange, file);
    } else {
        td_http_refuse(exchange, 404, "the UI has no such file");
    }
    return true;
}
