/* An app's web/ folder. Files are looked up by their whole path among the app's, which are in memory and have no ".."
 * in their paths, so nothing outside web/ can be named. */
#include "app/version.h"
#include "base/buffer.h"
#include "http/converged/request.h"
#include "http/etag.h"
#include "http/media_type.h"

#include <stdio.h>

static const struct td_file *find_file(const td_app *app, const char *path, const char *ending)
{
    struct td_buffer whole = {0};
    td_buffer_printf(&whole, "web%s%s", path, ending);
    const struct td_file *file = td_bundle_find(&app->bundle, td_buffer_text(&whole));
    td_buffer_free(&whole);
    return file;
}

static bool names_folder(const char *path)
{
    return td_slice_ends_with_fold(td_slice_of(path), TD_S("/"));
}

bool td_web_has_file(const td_app *app, const char *path)
{
    return find_file(app, path, "") || find_file(app, path, names_folder(path) ? "index.html" : "/index.html");
}

/* One range of bytes (RFC 9110 §14.1.2), by which players seek. False for anything else, which gets the whole file. */
static bool read_range(td_slice header, size_t size, size_t *start, size_t *end)
{
    if (!header.length || !td_slice_equal_fold(td_slice_cut(&header, '='), TD_S("bytes")) || !header.length ||
        !memchr(header.data, '-', header.length))
        return false;
    td_slice from = td_slice_cut(&header, '-');
    uint64_t first = 0, last = UINT64_MAX;
    if ((from.length && !td_slice_to_number(from, UINT64_MAX, &first)) ||
        ((header.length || !from.length) && !td_slice_to_number(header, UINT64_MAX, &last)) || last < first)
        return false;
    *start = from.length ? first : last < size ? size - last : 0;
    *end = from.length && last < size ? last + 1 : size;
    return true;
}

static void send_file(struct td_web_request *request, const td_app *app, const struct td_file *file)
{
    struct td_etag tag = td_etag_of_digest(file->digest);
    td_slice bytes = file->bytes;
    /* A deploy can change any file, so a browser asks each time, and is mostly told that it has the file already. */
    td_field headers[4] = {
        {TD_S("Cache-Control"), td_app_needs_login(app) ? TD_S("private, no-cache") : TD_S("no-cache")},
        {TD_S("ETag"), td_slice_of(tag.text)},
        {TD_S("Accept-Ranges"), TD_S("bytes")}};
    struct td_http_answer answer = {.status = 200,
                                    .headers = {headers, 3},
                                    .content_type = td_media_type_of(td_slice_of(file->path)),
                                    .body = bytes};
    td_slice version = td_web_header(request, TD_S("If-Range"));
    size_t start, end;
    char range[80];
    if (td_etag_is_listed(&tag, td_web_header(request, TD_S("If-None-Match")))) {
        answer.status = 304; /* libmicrohttpd leaves the body out, but takes Content-Length from it */
    } else if ((!version.data || td_slice_equal(version, td_slice_of(tag.text))) &&
               read_range(td_web_header(request, TD_S("Range")), bytes.length, &start, &end)) {
        if (start < end)
            snprintf(range, sizeof range, "bytes %zu-%zu/%zu", start, end - 1, bytes.length);
        else
            snprintf(range, sizeof range, "bytes */%zu", bytes.length);
        headers[answer.headers.count++] = (td_field){TD_S("Content-Range"), td_slice_of(range)};
        answer.status = start < end ? 206 : 416;
        answer.body = start < end ? (td_slice){bytes.data + start, end - start} : TD_S("");
    }
    td_web_respond(request, &answer);
}

static void redirect_to_folder(struct td_web_request *request)
{
    struct td_buffer location = {0};
    td_buffer_printf(&location, "%.*s/%s%.*s", TD_SLICE_ARGS(request->path), request->query.length ? "?" : "",
                     TD_SLICE_ARGS(request->query));
    td_web_redirect(request, 302, &location, NULL);
}

void td_web_serve_file(struct td_web_request *request, const td_app *app, const char *path)
{
    if (td_app_needs_login(app)) {
        td_web_read_login(request);
        if (!td_web_require_login(request, NULL))
            return;
    }
    const struct td_file *file = find_file(app, path, names_folder(path) ? "index.html" : "");
    if (file)
        send_file(request, app, file);
    else
        redirect_to_folder(request);
}
