/* Calls and registrations on the simulator, where their cost is the same in every run (tests/e2e/test_budget.py).
 * scripts/build trains the compiler with them too.
 *
 *   bench_budget APP call|hold|register JOBS
 *
 * It prints the bytes that each job has left behind once its transactions are gone. Under callgrind,
 * --collect-atstart=no counts the server's instructions for the jobs and their expiry, and not the phones'. */
#include "kit/rig.h"
#include "message/compose.h"
#include "trace/tracer.h"
#include "transaction/transactions.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>

#if __has_include(<valgrind/callgrind.h>)
#include <valgrind/callgrind.h>
#else
#define CALLGRIND_TOGGLE_COLLECT (void)0
#endif

#define SDP                                                                                 \
    "v=0\r\no=- 3141592 1 IN IP4 198.51.100.1\r\ns=-\r\nc=IN IP4 198.51.100.1\r\nt=0 0\r\n" \
    "m=audio 40000 RTP/AVP 0 8\r\na=rtpmap:0 PCMU/8000\r\na=rtpmap:8 PCMA/8000\r\n"

enum { TRACE_MEMORY = 4 << 20 };

struct run {
    struct rig *rig;
    struct td_sim_endpoint *caller, *callee;
    bool holds, registers, is_counted;
    unsigned started, done;
};

struct request {
    const char *method;
    unsigned cseq;
    td_slice uri, to;
    const char *contact_user;
    const struct td_packet *answer; /* that has made the dialog, or NULL */
};

static void switch_counting(const struct run *run)
{
    if (run->is_counted)
        CALLGRIND_TOGGLE_COLLECT;
}

static void ask(struct run *run, struct request request)
{
    struct td_buffer out = {0};
    unsigned job = run->started;
    td_buffer_printf(&out,
                     "%s %.*s SIP/2.0\r\nVia: SIP/2.0/UDP 198.51.100.1:5060;rport;branch=z9hG4bK%08x%s\r\n"
                     "Max-Forwards: 70\r\nFrom: \"Alice\" <sip:alice@example.test>;tag=%08x\r\nTo: %.*s\r\n"
                     "Call-ID: %016x@198.51.100.1\r\nCSeq: %u %s\r\n",
                     request.method, TD_SLICE_ARGS(request.uri), job, request.method, job, TD_SLICE_ARGS(request.to),
                     job, request.cseq, request.method);
    if (request.answer && request.answer->first[TD_H_RECORD_ROUTE])
        td_compose_header(&out, TD_H_ROUTE, td_packet_value(request.answer, TD_H_RECORD_ROUTE));
    bool is_invite = strcmp(request.method, "INVITE") == 0;
    if (request.contact_user)
        td_buffer_printf(&out, "Contact: <sip:%s@198.51.100.1:%u>\r\nUser-Agent: budget\r\n", request.contact_user,
                         is_invite ? 5060 : 5062);
    td_compose_body(&out, is_invite ? TD_S("application/sdp") : TD_S(""), is_invite ? TD_S(SDP) : TD_S(""));
    td_endpoint_send(run->caller, NULL, td_buffer_slice(&out));
    td_buffer_free(&out);
}

static void register_user(struct run *run, const char *user)
{
    char to[64];
    (void)snprintf(to, sizeof to, "<sip:%s@example.test>", user);
    ask(run, (struct request){"REGISTER", 1, TD_S("sip:example.test"), td_slice_of(to), user, NULL});
}

static void reply_to(struct run *run, const struct td_packet *request, unsigned status)
{
    struct td_buffer lines = {0}, out = {0};
    td_compose_copy(&lines, request, TD_H_RECORD_ROUTE);
    td_buffer_add(&lines, TD_S("Contact: <sip:bob@198.51.100.1:5062>\r\n"));
    struct td_response_parts parts = {.status = status, .to_tag = TD_S("callee"), .lines = td_buffer_slice(&lines)};
    if (request->method == TD_INVITE && status == 200) {
        parts.content_type = TD_S("application/sdp");
        parts.body = TD_S(SDP);
    }
    td_compose_response(&out, request, &parts);
    td_endpoint_send(run->callee, NULL, td_buffer_slice(&out));
    td_buffer_free(&lines);
    td_buffer_free(&out);
}

static void take_answer(struct run *run, const struct td_packet *answer)
{
    struct td_uri contact;
    stage_require(run->rig->stage, td_packet_address(answer, TD_H_CONTACT, NULL, &contact));
    td_slice to = td_packet_value(answer, TD_H_TO);
    ask(run, (struct request){"ACK", 1, contact.text, to, .answer = answer});
    if (!run->holds)
        ask(run, (struct request){"BYE", 2, contact.text, to, .answer = answer});
}

static void play_phones(struct run *run, td_slice bytes)
{
    struct td_packet *packet = td_packet_parse(bytes, NULL);
    if (!packet->status && packet->method == TD_INVITE)
        reply_to(run, packet, 180);
    if (!packet->status && packet->method != TD_ACK)
        reply_to(run, packet, 200);
    if (packet->status == 200 && packet->method == TD_INVITE)
        take_answer(run, packet);
    run->done += packet->status == 200 && (packet->method != TD_INVITE || run->holds);
    td_packet_release(packet);
}

static void receive(void *context, td_slice bytes, const struct td_flow *from)
{
    (void)from;
    switch_counting(context);
    play_phones(context, bytes);
    switch_counting(context);
}

static void advance(struct run *run, uint64_t milliseconds)
{
    switch_counting(run);
    td_sim_advance(run->rig->sim, milliseconds);
    switch_counting(run);
}

static void run_jobs(struct run *run, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        char user[16];
        (void)snprintf(user, sizeof user, "u%08x", ++run->started);
        if (run->registers)
            register_user(run, user);
        else
            ask(run, (struct request){"INVITE", 1, TD_S("sip:bob@example.test"), TD_S("<sip:bob@example.test>"),
                                      "alice", NULL});
        advance(run, 1);
    }
    advance(run, TD_TRANSACTION_TIMEOUT + 1000);
    stage_require(run->rig->stage, run->done == run->started + 1);
}

static void give_up(struct stage *stage, struct place place, const char *complaint)
{
    (void)fprintf(stderr, "%s:%d: %s\n%s", place.file, place.line, complaint, td_buffer_text(&stage->log_text));
    exit(1);
}

static struct td_sim_endpoint *add_phone(struct run *run, uint16_t port)
{
    return td_endpoint_create(run->rig->sim, &(struct td_endpoint_options){.name = "phone",
                                                                           .transport = TD_UDP,
                                                                           .address = {{198, 51, 100, 1}, port, 4},
                                                                           .receive = receive,
                                                                           .context = run});
}

static double allocated(void)
{
    struct mallinfo2 heap = mallinfo2();
    return (double)(heap.uordblks + heap.hblkhd);
}

int main(int argc, char **argv)
{
    if (argc != 4) {
        (void)fputs("usage: bench_budget APP call|hold|register JOBS\n", stderr);
        return 2;
    }
    static const struct stage_host host = {.fail = give_up, .folder = "."};
    static const struct td_listeners listeners = {1, {{TD_UDP, {{192, 0, 2, 1}, 5060, 4}, 24, "192.0.2.1", 5060}}};
    unsigned jobs = (unsigned)strtoul(argv[3], NULL, 10);
    struct run run = {.rig = rig_create_with(&host, (struct rig_options){.workers = 1, .listeners = &listeners}),
                      .holds = strcmp(argv[2], "hold") == 0,
                      .registers = strcmp(argv[2], "register") == 0};
    run.rig->stage->log.level = TD_LOG_INFO;
    stage_require(run.rig->stage, td_tracer_create(td_sim_networks(run.rig->sim), TRACE_MEMORY, NULL));
    rig_deploy_path(run.rig, argv[1]);
    run.caller = add_phone(&run, 5060);
    run.callee = add_phone(&run, 5062);
    register_user(&run, "bob");

    run_jobs(&run, jobs);
    double before = allocated();
    run.is_counted = true;
    run_jobs(&run, jobs);
    (void)printf("%.0f\n", (allocated() - before) / jobs);
    return 0;
}
