/* An app's web/ folder. Files are looked up by their whole path among the app's, which are in memory and have no ".."
 * in their paths, so nothing outside web/ can be named. */
#include "base/buffer.h"
#include "http/converged/request.h"
#include "http/etag.h"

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

static td_slice find_file(const td_app *app, const char *path, const char *ending)
{
    struct td_buffer whole = {0};
    td_buffer_printf(&whole, "web%s%s", path, ending);
    td_slice bytes = td_app_file(app, td_buffer_text(&whole));
    td_buffer_free(&whole);
    return bytes;
}

static bool names_folder(const char *path)
{
    return td_slice_ends_with_fold(td_slice_of(path), TD_S("/"));
}

bool td_web_has_file(const td_app *app, const char *path)
{
    return find_file(app, path, "").data ||
           find_file(app, path, names_folder(path) ? "index.html" : "/index.html").data;
}

static void send_file(struct td_web_request *request, const char *name, td_slice bytes)
{
    struct td_etag tag = {0};
    bool has_tag = td_etag_of(bytes, &tag);
    bool is_current = has_tag && td_etag_is_listed(&tag, td_web_header(request, TD_S("If-None-Match")));
    /* A deploy can change any file, so a browser asks each time, and is mostly told that it has the file already. */
    td_field headers[] = {{TD_S("Cache-Control"), TD_S("no-cache")}, {TD_S("ETag"), td_slice_of(tag.text)}};
    /* libmicrohttpd leaves the body out of a 304, but takes Content-Length from it. */
    request->respond(request, &(struct td_http_answer){.status = is_current ? 304 : 200,
                                                       .headers = {headers, 1U + has_tag},
                                                       .content_type = media_type_of(td_slice_of(name)),
                                                       .body = bytes});
}

static void redirect_to_folder(struct td_web_request *request)
{
    struct td_buffer location = {0};
    td_buffer_printf(&location, "%.*s/", TD_SLICE_ARGS(request->path));
    td_field header = {TD_S("Location"), td_slice_of(td_buffer_text(&location))};
    if (location.failed)
        td_web_refuse(request, 503, NULL, "out of memory");
    else
        request->respond(request, &(struct td_http_answer){.status = 302, .headers = {&header, 1}, .body = TD_S("")});
    td_buffer_free(&location);
}

void td_web_serve_file(struct td_web_request *request, const td_app *app, const char *path)
{
    td_slice bytes = find_file(app, path, names_folder(path) ? "index.html" : "");
    if (bytes.data)
        send_file(request, names_folder(path) ? "index.html" : path, bytes);
    else
        redirect_to_folder(request);
}
