#include "support/browser.h"

enum { HEADER_LIMIT = 16, PATIENCE = SECONDS(120), TICK = 10 };

static void note_response(struct td_web_request *request, const struct td_http_answer *answer)
{
    struct http_call *call = request->context;
    struct stage *stage = call->rig->stage;
    assert_int_equal(call->status, 0);
    call->status = answer->status;
    call->feed = answer->feed ? td_feed_retain(answer->feed) : NULL;
    call->body = stage_text(stage, "%.*s", TD_SLICE_ARGS(answer->body));
    call->headers = answer->content_type ? stage_text(stage, "Content-Type: %s\n", answer->content_type) : "";
    for (size_t i = 0; i < answer->headers.count; i++)
        call->headers = stage_text(stage, "%s%s: %s\n", call->headers, answer->headers.items[i].name.data,
                                   answer->headers.items[i].value.data);
}

static td_fields make_headers(struct stage *stage, const struct http_options *options)
{
    td_field *items = stage_allocate(stage, HEADER_LIMIT * sizeof *items);
    size_t count = 0;
    items[count++] = (td_field){TD_S("Host"), TD_S(TEST_DOMAIN)};
    if (options->body)
        items[count++] = (td_field){TD_S("Content-Type"),
                                    td_slice_of(options->content_type ? options->content_type : "application/json")};
    for (td_slice lines = td_slice_of(options->headers); lines.length;) {
        td_slice line = td_slice_cut(&lines, '\n'), name = td_slice_cut(&line, ':');
        assert_true(count < HEADER_LIMIT);
        items[count++] = (td_field){name, td_slice_trim(line)};
    }
    if (options->cookies && count + 2 <= HEADER_LIMIT) {
        items[count++] = (td_field){TD_S("Cookie"), td_slice_of(options->cookies)};
        items[count++] = (td_field){TD_S("Origin"), TD_S("http://" TEST_DOMAIN)};
    }
    return (td_fields){items, count};
}

struct http_call *http_send_with(struct rig *rig, const char *method, struct http_options options)
{
    struct http_call *call = stage_allocate(rig->stage, sizeof *call);
    td_slice query = td_slice_of(options.target), path = td_slice_cut(&query, '?');
    call->rig = rig;
    call->request = (struct td_web_request){.method = td_slice_of(method),
                                            .path = path,
                                            .query = query,
                                            .headers = make_headers(rig->stage, &options),
                                            .body = td_slice_of(options.body),
                                            .arena = &rig->stage->arena,
                                            .respond = note_response,
                                            .context = call};
    call->request.is_secure = options.is_secure;
    td_address_parse(td_slice_of(options.client ? options.client : "203.0.113.1"), 0, &call->request.client);
    td_gateway_serve(&rig->gateway, &call->request);
    rig_advance(rig, 0);
    return call;
}

const char *http_expect_at(struct http_call *call, unsigned status, struct place place)
{
    for (uint64_t waited = 0; !call->status && waited < PATIENCE; waited += TICK)
        rig_advance(call->rig, TICK);
    if (call->status != status)
        stage_fail(call->rig->stage, place, "%s %s got %u, not %u: %s", call->request.method.data,
                   call->request.path.data, call->status, status, call->body ? call->body : "no response");
    return call->body;
}

void http_expect_text_at(struct http_call *call, unsigned status, const char *text, struct place place)
{
    if (!strstr(http_expect_at(call, status, place), text))
        stage_fail(call->rig->stage, place, "\"%s\" is not in the body: %s", text, call->body);
}

const char *http_cookie(const struct http_call *call, const char *name)
{
    const char *line = strstr(call->headers, stage_text(call->rig->stage, "Set-Cookie: %s=", name));
    const char *cookie = line ? line + strlen("Set-Cookie: ") : NULL;
    return cookie ? stage_text(call->rig->stage, "%.*s", (int)strcspn(cookie, ";\n"), cookie) : NULL;
}

const char *http_log_in(struct rig *rig, const char *user, const char *password)
{
    struct http_call *call =
        http_send(rig, "POST", TD_LOGIN_PATH,
                  .body = stage_text(rig->stage, "{\"user\": \"%s\", \"password\": \"%s\"}", user, password));
    http_expect(call, 200);
    return http_cookie(call, TD_LOGIN_COOKIE);
}

const char *http_events(struct http_call *call)
{
    struct td_buffer events = {0};
    rig_advance(call->rig, 0);
    td_feed_take(call->feed, &events);
    const char *text = stage_text(call->rig->stage, "%s", td_buffer_text(&events));
    td_buffer_free(&events);
    return text;
}

void http_leave(struct http_call *call)
{
    td_feed_close(call->feed);
    td_feed_release(call->feed);
    call->feed = NULL;
}
