#include "http/converged/web.h"

#include "http/etag.h"
#include "tandem/app.h"

static const char *media_type_of(td_slice path)
{
    static const struct {
        const char *ending, *type;
    } types[] = {
        {".html", "text/html; charset=utf-8"},
        {".htm", "text/html; charset=utf-8"},
        {".css", "text/css; charset=utf-8"},
        {".js", "text/javascript; charset=utf-8"},
        {".mjs", "text/javascript; charset=utf-8"},
        {".txt", "text/plain; charset=utf-8"},
        {".csv", "text/csv; charset=utf-8"},
        {".json", "application/json"},
        {".map", "application/json"},
        {".webmanifest", "application/manifest+json"},
        {".xml", "application/xml"},
        {".pdf", "application/pdf"},
        {".wasm", "application/wasm"},
        {".svg", "image/svg+xml"},
        {".png", "image/png"},
        {".jpg", "image/jpeg"},
        {".jpeg", "image/jpeg"},
        {".gif", "image/gif"},
        {".webp", "image/webp"},
        {".ico", "image/vnd.microsoft.icon"},
        {".woff", "font/woff"},
        {".woff2", "font/woff2"},
        {".wav", "audio/wav"},
        {".mp3", "audio/mpeg"},
        {".ogg", "audio/ogg"},
        {".mp4", "video/mp4"},
        {".webm", "video/webm"},
    };
    for (size_t i = 0; i < TD_COUNT(types); i++)
        if (td_slice_ends_with_fold(path, td_slice_of(types[i].ending)))
            return types[i].type;
    return "application/octet-stream";
}

static void send_file(struct td_http_exchange *exchange, td_slice path, td_slice bytes)
{
    /* A deploy can change any file, so a browser asks each time, and is mostly told that it has the file already. */
    td_http_add_header(exchange, "Cache-Control", "no-cache");
    struct td_etag tag;
    bool is_current = false;
    if (td_etag_of(bytes, &tag)) {
        td_http_add_header(exchange, "ETag", tag.text);
        is_current = td_etag_is_listed(&tag, td_http_header(exchange, "If-None-Match"));
    }
    /* libmicrohttpd leaves the body out of a 304, but takes Content-Length from it. */
    td_http_respond(exchange, is_current ? 304 : 200, media_type_of(path), bytes);
}

static void redirect_to_folder(struct td_http_exchange *exchange)
{
    struct td_buffer location = {0};
    td_buffer_printf(&location, "%s/", exchange->path);
    td_http_add_header(exchange, "Location", td_buffer_text(&location));
    td_buffer_free(&location);
    td_http_respond(exchange, 302, NULL, TD_S(""));
}

/* `rest` is what follows the app's name. Files are looked up by their whole path among the app's, which are in memory
 * and have no ".." in their paths, so nothing outside web/ can be named. */
static bool serve(struct td_http_exchange *exchange, const td_app *app, const char *rest)
{
    struct td_buffer path = {0};
    bool names_folder = td_slice_ends_with_fold(td_slice_of(rest), TD_S("/"));
    td_buffer_printf(&path, "web%s%s", rest, names_folder ? "index.html" : "");
    td_slice bytes = td_app_file(app, td_buffer_text(&path));
    if (bytes.data) {
        send_file(exchange, td_buffer_slice(&path), bytes);
    } else {
        td_buffer_add(&path, TD_S("/index.html"));
        bytes = td_app_file(app, td_buffer_text(&path));
        if (bytes.data)
            redirect_to_folder(exchange);
    }
    td_buffer_free(&path);
    return bytes.data != NULL;
}

static void begin(void *context, struct td_http_exchange *exchange)
{
    (void)context;
    if (strcmp(exchange->method, "GET") != 0 && strcmp(exchange->method, "HEAD") != 0) {
        td_http_add_header(exchange, "Allow", "GET, HEAD");
        td_http_refuse(exchange, 405, "files take GET and HEAD, not %s", exchange->method);
    }
}

static void handle(void *context, struct td_http_exchange *exchange)
{
    const char *path = td_http_unescape(exchange, td_slice_of(exchange->path));
    if (!path || exchange->path[0] != '/') {
        td_http_refuse(exchange, 400, "the path must begin with a slash, and be percent-encoded UTF-8");
        return;
    }
    const char *rest = strchrnul(path + 1, '/');
    const char *name = td_arena_copy(&exchange->arena, td_slice_between(path + 1, rest));
    td_app *app = name ? td_registry_hold(context, name) : NULL;
    if (!app || !serve(exchange, app, rest))
        td_http_refuse(exchange, 404, "there is no such file");
    if (app)
        td_registry_let_go(app);
}

struct td_http_service td_web_service(struct td_registry *registry)
{
    return (struct td_http_service){.begin = begin, .handle = handle, .context = registry};
}
