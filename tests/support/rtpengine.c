#include "support/rtpengine.h"

#include "media/bencode.h"
#include "sim/services.h"

void rtpengine_configure(struct td_node_options *options)
{
    td_address_parse(TD_S("192.0.2.7"), 2223, &options->settings.rtpengine);
}

static const char *text_of(const struct rtpengine *rtpengine, td_slice request, const char *key)
{
    td_slice text = td_bencode_find(request, td_slice_of(key));
    return stage_text(rtpengine->rig->stage, "%.*s", TD_SLICE_ARGS(text));
}

static void note_call(struct rtpengine *rtpengine, const char *call, const char *command)
{
    unsigned i = 0;
    while (i < rtpengine->call_count && strcmp(rtpengine->calls[i], call) != 0)
        i++;
    if (strcmp(command, "delete") == 0 && i < rtpengine->call_count)
        rtpengine->calls[i] = rtpengine->calls[--rtpengine->call_count];
    if (strcmp(command, "offer") == 0 && i == rtpengine->call_count) {
        assert_true(i < TD_COUNT(rtpengine->calls));
        rtpengine->calls[rtpengine->call_count++] = call;
    }
    if (strcmp(command, "answer") == 0)
        assert_true(i < rtpengine->call_count);
}

static const char *carry_out(struct rtpengine *rtpengine, td_slice request)
{
    struct stage *stage = rtpengine->rig->stage;
    const char *command = text_of(rtpengine, request, "command"), *sdp = text_of(rtpengine, request, "sdp");
    const char *stream = strstr(sdp, "m=audio ");
    rtpengine->commands = stage_text(stage, "%s%s %.5s", rtpengine->commands, command, stream ? stream + 8 : "");
    note_call(rtpengine, text_of(rtpengine, request, "call-id"), command);
    if (!*sdp)
        return strcmp(command, "ping") == 0 ? "d6:result4:ponge" : "d4:tagsd1:ali1ei-2eee6:result2:oke";
    if (rtpengine->mode == RTPENGINE_REFUSING)
        return "d12:error-reason16:Ran out of ports6:result5:errore";
    const char *sender = text_of(rtpengine, request, strcmp(command, "offer") == 0 ? "from-tag" : "to-tag");
    const char *protocol = text_of(rtpengine, request, "transport-protocol");
    sdp = stage_text(stage, "%sa=relayed:%s from %s, ICE %s%s%s\r\n", sdp, command, sender,
                     text_of(rtpengine, request, "ICE"), *protocol ? " " : "", protocol);
    return stage_text(stage, "d3:sdp%zu:%s6:result2:oke", strlen(sdp), sdp);
}

static void serve(void *context, unsigned worker, td_slice datagram)
{
    struct rtpengine *rtpengine = context;
    struct rig *rig = rtpengine->rig;
    td_slice cookie = td_slice_cut(&datagram, ' ');
    rtpengine->datagrams++;
    if (rtpengine->ignores && strcmp(text_of(rtpengine, datagram, "command"), rtpengine->ignores) == 0)
        return;
    if (rtpengine->lost) {
        rtpengine->lost--;
    } else if (rtpengine->mode == RTPENGINE_ABSENT) {
        td_sim_answer_control(rig->sim, worker, (td_slice){0}, 0);
    } else if (rtpengine->mode != RTPENGINE_SILENT) {
        const char *reply = stage_text(rig->stage, "%.*s %s", TD_SLICE_ARGS(cookie), carry_out(rtpengine, datagram));
        td_sim_answer_control(rig->sim, worker, td_slice_of(reply), rtpengine->delay);
    }
}

struct rtpengine *rtpengine_create(struct rig *rig)
{
    struct rtpengine *rtpengine = stage_allocate(rig->stage, sizeof *rtpengine);
    *rtpengine = (struct rtpengine){.rig = rig, .commands = ""};
    td_sim_serve_control(rig->sim, serve, rtpengine);
    return rtpengine;
}

const char *rtpengine_take_commands(struct rtpengine *rtpengine)
{
    const char *commands = rtpengine->commands;
    rtpengine->commands = "";
    return commands;
}
