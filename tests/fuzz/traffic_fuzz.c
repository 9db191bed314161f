/* Two phones play a script against a whole node, which must survive it and keep nothing. A line that begins with "@"
 * starts a step: "@a" and "@b" send what follows from alice or bob, and "@t N" lets N tenths of a second pass. In a
 * message, {Name} stands for that header's values in what the sender last received, and {uri} for the URI of its
 * Contact. */
#include "fuzz.h"

#include "support/rig.h"
#include "trace/ends.h"
#include "trace/survey.h"

enum { STEP_LIMIT = 24, PAUSE_LIMIT = 1000, CALL_LENGTH_LIMIT = 120, TRACE_MEMORY = 2 << 20 };

static const char APP[] =
    "local app, location = require 'tandem', require 'tandem.location'\n"
    "local bob = 'sip:bob@198.51.100.2:5060'\n"
    "app.on('REGISTER', function(req) if req.to.uri.user ~= 'known' or req:authenticate() then location.save(req) end "
    "end)\n"
    "app.on('*', function(req)\n"
    "  local user = req.uri.user\n"
    "  if user == 'bridge' then return req:bridge(bob) end\n"
    "  if user == 'fork' then return req:proxy({ bob, bob .. ';n=2' }, { record_route = true, recurse = true }) end\n"
    "  if user == 'answer' then return req:reply(200, { body = req.body, content_type = req.content_type }) end\n"
    "  local contacts = location.lookup(req.uri)\n"
    "  req:proxy(#contacts > 0 and contacts or bob, { record_route = true })\n"
    "end)\n";

static void remember(struct phone *phone, const struct td_packet *packet)
{
    if (packet->status != 100)
        phone->context = (void *)packet;
}

static void add_values(const struct td_packet *heard, td_slice name, struct td_buffer *out)
{
    struct td_uri uri;
    if (td_slice_equal(name, TD_S("uri")) && td_packet_address(heard, TD_H_CONTACT, NULL, &uri))
        td_buffer_add(out, uri.text);
    const char *separator = "";
    for (const struct td_header *line = NULL; (line = td_packet_find(heard, name, line)); separator = ", ") {
        td_buffer_add(out, td_slice_of(separator));
        td_buffer_add(out, td_header_value(heard, line));
    }
}

static void send_filled_in(struct phone *phone, td_slice pattern)
{
    struct td_buffer text = {0};
    while (pattern.data && text.length < TD_PACKET_SIZE_LIMIT) {
        td_buffer_add(&text, td_slice_cut(&pattern, '{'));
        if (pattern.data && phone->context)
            add_values(phone->context, td_slice_cut(&pattern, '}'), &text);
    }
    if (text.length)
        td_endpoint_send(phone->endpoint, NULL, td_buffer_slice(&text));
    td_buffer_free(&text);
}

static td_slice cut_step(td_slice *script)
{
    const char *end = memmem(script->data, script->length, "\n@", 2);
    td_slice step = end ? td_slice_between(script->data, end + 1) : *script;
    *script = (td_slice){step.data + step.length, script->length - step.length};
    return step;
}

static void read_traces(struct td_tracer *tracer)
{
    struct td_survey survey;
    struct td_trace_events events;
    REQUIRE(td_survey_make(&survey, tracer));
    for (size_t i = 0; i < survey.trace_count; i++)
        REQUIRE(td_survey_gather(&survey, survey.traces[i], &events) && td_trace_find_ends(survey.traces[i], &events));
    td_survey_free(&survey);
}

FUZZ(input)
{
    struct rig *rig = rig_create(.workers = 2, .call_length_limit = CALL_LENGTH_LIMIT);
    struct td_tracer *tracer = td_tracer_create(rig->node->networks, TRACE_MEMORY, NULL);
    rig->expects_errors = true;
    rig_deploy(rig, "app", APP);
    struct phone *alice = phone_create(rig->stage, "alice", .sees_repeats = true);
    struct phone *bob = phone_create(rig->stage, "bob", .sees_repeats = true);
    alice->listen = bob->listen = remember;
    for (unsigned i = 0; i < STEP_LIMIT && input.length; i++) {
        td_slice rest = cut_step(&input), order = td_slice_cut(&rest, '\n');
        uint64_t tenths = 0;
        if (td_slice_starts_with(order, TD_S("@t ")))
            td_slice_to_number((td_slice){order.data + 3, order.length - 3}, PAUSE_LIMIT, &tenths);
        else
            send_filled_in(td_slice_starts_with(order, TD_S("@b")) ? bob : alice, rest);
        rig_advance(rig, tenths * 100);
    }
    read_traces(tracer);
    rig_finish(rig);
    td_tracer_free(tracer);
}
