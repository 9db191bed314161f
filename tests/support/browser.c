#include "support/browser.h"

enum { HEADER_LIMIT = 16, PATIENCE = SECONDS(120), TICK = 10 };

static void note_response(struct td_web_request *request, const struct td_http_answer *answer)
{
    struct http_call *call = request->context;
    struct stage *stage = call->rig->stage;
    assert_int_equal(call->status, 0);
    call->status = answer->status;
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
