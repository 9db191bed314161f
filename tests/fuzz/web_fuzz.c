/* An HTTP request to an app, from where libmicrohttpd has cut it up: "METHOD TARGET", header lines, a blank line and
 * the body. "{}" in a header stands for the cookie of a login. The headers are also read as a WebSocket's handshake. */
#include "fuzz.h"

#include "service/site.h"
#include "support/browser.h"

enum { HEADER_LIMIT = 12 };

static const char APP[] = "local app = require 'tandem'\n"
                          "local function echo(req)\n"
                          "  req.http_session.data.seen = true\n"
                          "  return 200, { req.params, req.query, req.json or 0, req.form or 0, req.user or 0 }\n"
                          "end\n"
                          "app.http('GET', '/calls/:id', echo)\n"
                          "app.http('POST', '/calls/:id', echo)\n"
                          "app.http('GET', '/own', { auth = true }, echo)\n";

static void add_header(td_slice line, const char *login, struct td_buffer *out)
{
    const char *mark = memmem(line.data, line.length, "{}", 2);
    if (!memmem(line.data, line.length, ": ", 2) || memchr(line.data, '\r', line.length))
        return;
    td_buffer_add(out, mark ? td_slice_between(line.data, mark) : line);
    td_buffer_printf(out, "%s\n", mark ? login : "");
}

static const char *text_of(struct rig *rig, td_slice bytes)
{
    return stage_text(rig->stage, "%.*s", (int)bytes.length, bytes.data ? bytes.data : "");
}

static const char *type_of(td_slice body)
{
    if (td_slice_starts_with(body, TD_S("--")))
        return "multipart/form-data; boundary=b";
    return td_slice_starts_with(body, TD_S("{")) ? "application/json" : "application/x-www-form-urlencoded";
}

FUZZ(input)
{
    td_slice target = td_slice_cut(&input, '\n'), method = td_slice_cut(&target, ' ');
    if (!input.data || !target.length || memchr(input.data, '\0', input.length))
        return;
    struct rig *rig = rig_create(.workers = 1);
    rig->expects_errors = true;
    rig_deploy_files(rig, "app", "app.json", "{\"main\": \"main.lua\"}", "main.lua", APP, "web/a.txt", "some text");
    rig_add_user(rig, "alice", "word", NULL);
    const char *login = http_log_in(rig, "alice", "word");
    struct td_buffer headers = {0};
    td_slice line;
    for (unsigned i = 0; i < HEADER_LIMIT && (line = td_slice_cut(&input, '\n')).length; i++)
        add_header(line, login, &headers);

    struct http_call *call =
        http_send(rig, text_of(rig, method), text_of(rig, target), .headers = td_buffer_text(&headers),
                  .body = input.length ? text_of(rig, input) : NULL, .content_type = type_of(input));
    REQUIRE(call->status && !strchr(call->headers, '\r'));
    td_user_release(
        td_site_socket_user(&(struct td_site){0}, rig->node->logins, td_buffer_slice(&headers), TD_SIM_EPOCH));
    td_buffer_free(&headers);
    rig_finish(rig);
}
