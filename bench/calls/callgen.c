/* Plays caller and callee against one SIP server on loopback UDP, and prints
 * one line of JSON. It never retransmits, so a lost message is a failed job.
 *
 *   callgen call|hold|register PORT JOBS RATE [bare]
 *
 * RATE is jobs per second; 0 keeps WINDOW jobs in flight. "hold" leaves the
 * calls up. "bare" skips registering the callee, for a server without SIP. */
#include <arpa/inet.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { BATCH = 64, SIZE = 4096, WINDOW = 64, CALLER_OFFSET = 1000, CALLEE_OFFSET = 1001 };
enum { WAITING, ANSWERED, DONE, FAILED };
static const double SILENCE_LIMIT = 3.0;

#define SDP                                                                             \
    "v=0\r\no=- 3141592 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"   \
    "m=audio 40000 RTP/AVP 0 8 101\r\na=rtpmap:0 PCMU/8000\r\na=rtpmap:8 PCMA/8000\r\n" \
    "a=rtpmap:101 telephone-event/8000\r\na=fmtp:101 0-16\r\na=ptime:20\r\na=sendrecv\r\n"
#define ALLOW "Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, INFO, UPDATE, REFER, NOTIFY\r\n"

struct phone {
    int fd, port, queued;
    char out[BATCH * 2][SIZE];
    struct iovec iov[BATCH * 2];
};

static struct phone caller, callee;
static struct sockaddr_in server;
static long jobs, started, done, failed, answered, acks, run_id;
static int hold, registering, callee_registered;
static unsigned char *state;
static double *began, *latency;

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

static struct sockaddr_in loopback(int port)
{
    return (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

static void open_phone(struct phone *p, int port)
{
    struct sockaddr_in address = loopback(port);
    int buffer = 4 << 20;
    p->port = port;
    p->fd = socket(AF_INET, SOCK_DGRAM, 0);
    setsockopt(p->fd, SOL_SOCKET, SO_RCVBUF, &buffer, sizeof buffer);
    if (bind(p->fd, (void *)&address, sizeof address) < 0) {
        perror("bind");
        exit(2);
    }
}

static void flush(struct phone *p)
{
    struct mmsghdr batch[BATCH * 2];
    for (int i = 0; i < p->queued; i++)
        batch[i].msg_hdr =
            (struct msghdr){.msg_name = &server, .msg_namelen = sizeof server, .msg_iov = &p->iov[i], .msg_iovlen = 1};
    if (p->queued)
        sendmmsg(p->fd, batch, p->queued, 0);
    p->queued = 0;
}

#define SEND(p, ...)                                                                          \
    do {                                                                                      \
        if ((p)->queued == BATCH * 2)                                                         \
            flush(p);                                                                         \
        char *text_ = (p)->out[(p)->queued];                                                  \
        int length_ = snprintf(text_, SIZE, __VA_ARGS__);                                     \
        (p)->iov[(p)->queued++] = (struct iovec){text_, length_ < SIZE ? length_ : SIZE - 1}; \
    } while (0)

/* Joins the values of every header NAME with commas, top to bottom. */
static char *header(const char *message, const char *name, char *out)
{
    size_t length = strlen(name);
    char *end = out;
    for (const char *line = strchr(message, '\n'); line && line[1] != '\r'; line = strchr(line, '\n')) {
        line++;
        if (strncasecmp(line, name, length) != 0 || line[length] != ':')
            continue;
        const char *value = line + length + 1 + strspn(line + length + 1, " ");
        if (end != out)
            *end++ = ',';
        end = mempcpy(end, value, strcspn(value, "\r"));
    }
    *end = 0;
    return out;
}

static void send_register(struct phone *p, const char *user, long job)
{
    SEND(p,
         "REGISTER sip:bench.test SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:%d;rport;branch=z9hG4bK%lx.%ld.r\r\n"
         "Max-Forwards: 70\r\nFrom: <sip:%s@bench.test>;tag=f%ld\r\nTo: <sip:%s@bench.test>\r\n"
         "Call-ID: %ld-%lx@127.0.0.1\r\nCSeq: 1 REGISTER\r\nContact: <sip:%s@127.0.0.1:%d>\r\n"
         "Expires: 3600\r\nUser-Agent: callgen\r\n" ALLOW "Content-Length: 0\r\n\r\n",
         p->port, run_id, job, user, job, user, job, run_id, user, p->port);
}

static void start_job(long job)
{
    began[job] = now();
    if (registering) {
        char user[40];
        snprintf(user, sizeof user, "u%lx-%ld", run_id, job);
        send_register(&caller, user, job);
        return;
    }
    SEND(&caller,
         "INVITE sip:bob@bench.test SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:%d;rport;branch=z9hG4bK%lx.%ld.i\r\n"
         "Max-Forwards: 70\r\nFrom: \"Alice\" <sip:alice@bench.test>;tag=f%ld\r\nTo: <sip:bob@bench.test>\r\n"
         "Call-ID: %ld-%lx@127.0.0.1\r\nCSeq: 1 INVITE\r\nContact: <sip:alice@127.0.0.1:%d>\r\n"
         "User-Agent: callgen\r\n" ALLOW "Content-Type: application/sdp\r\nContent-Length: %zu\r\n\r\n" SDP,
         caller.port, run_id, job, job, job, run_id, caller.port, strlen(SDP));
}

static void send_in_dialog(const char *ok, long job, const char *method, int cseq)
{
    char to[SIZE], contact[SIZE], recorded[SIZE], route[SIZE + 16] = "";
    header(ok, "Record-Route", recorded);
    for (char *comma; *recorded; *(comma ? comma : recorded) = 0) {
        comma = strrchr(recorded, ',');
        size_t used = strlen(route);
        snprintf(route + used, sizeof route - used, "%s%s", used ? "," : "Route: ", comma ? comma + 1 : recorded);
    }
    char *target = header(ok, "Contact", contact);
    target = strchr(target, '<') ? strchr(target, '<') + 1 : target;
    target[strcspn(target, ">")] = 0;
    SEND(&caller,
         "%s %s SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:%d;rport;branch=z9hG4bK%lx.%ld.%c\r\n%s%s"
         "Max-Forwards: 70\r\nFrom: \"Alice\" <sip:alice@bench.test>;tag=f%ld\r\nTo: %s\r\n"
         "Call-ID: %ld-%lx@127.0.0.1\r\nCSeq: %d %s\r\nContent-Length: 0\r\n\r\n",
         method, target, caller.port, run_id, job, *method, route, *route ? "\r\n" : "", job, header(ok, "To", to), job,
         run_id, cseq, method);
}

static void acknowledge_failure(const char *failure, long job)
{
    char to[SIZE];
    SEND(&caller,
         "ACK sip:bob@bench.test SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:%d;rport;branch=z9hG4bK%lx.%ld.i\r\n"
         "Max-Forwards: 70\r\nFrom: \"Alice\" <sip:alice@bench.test>;tag=f%ld\r\nTo: %s\r\n"
         "Call-ID: %ld-%lx@127.0.0.1\r\nCSeq: 1 ACK\r\nContent-Length: 0\r\n\r\n",
         caller.port, run_id, job, job, header(failure, "To", to), job, run_id);
}

static void finish(long job, int outcome)
{
    state[job] = outcome;
    *(outcome == DONE ? &done : &failed) += 1;
}

static void caller_receives(const char *message)
{
    char value[SIZE];
    int status = strncmp(message, "SIP/2.0 ", 8) ? 0 : (int)strtol(message + 8, NULL, 10);
    long job = strtol(header(message, "Call-ID", value), NULL, 10);
    if (status < 200 || job < 0 || job >= jobs || state[job] >= DONE)
        return;
    if (status >= 300) {
        if (!registering && state[job] == WAITING)
            acknowledge_failure(message, job);
        finish(job, FAILED);
    } else if (strstr(header(message, "CSeq", value), "BYE")) {
        finish(job, DONE);
    } else if (state[job] == WAITING) {
        latency[answered++] = now() - began[job];
        state[job] = ANSWERED;
        if (!registering)
            send_in_dialog(message, job, "ACK", 1);
        if (registering || hold)
            finish(job, DONE);
        else
            send_in_dialog(message, job, "BYE", 2);
    }
}

static void respond(const char *request, const char *status, const char *body)
{
    char via[SIZE], from[SIZE], to[SIZE], id[SIZE], cseq[SIZE], route[SIZE];
    header(request, "To", to);
    header(request, "Record-Route", route);
    SEND(&callee,
         "SIP/2.0 %s\r\nVia: %s\r\n%s%s%sFrom: %s\r\nTo: %s%s\r\nCall-ID: %s\r\nCSeq: %s\r\n"
         "Contact: <sip:bob@127.0.0.1:%d>\r\n%sContent-Length: %zu\r\n\r\n%s",
         status, header(request, "Via", via), *route ? "Record-Route: " : "", route, *route ? "\r\n" : "",
         header(request, "From", from), to, strstr(to, "tag=") ? "" : ";tag=callee", header(request, "Call-ID", id),
         header(request, "CSeq", cseq), callee.port, *body ? "Content-Type: application/sdp\r\n" : "", strlen(body),
         body);
}

static void callee_receives(const char *message)
{
    if (!strncmp(message, "INVITE ", 7)) {
        respond(message, "180 Ringing", "");
        respond(message, "200 OK", SDP);
    } else if (!strncmp(message, "BYE ", 4)) {
        respond(message, "200 OK", "");
    } else if (!strncmp(message, "ACK ", 4)) {
        acks++;
    } else if (!strncmp(message, "SIP/2.0 200", 11)) {
        callee_registered = 1;
    }
}

static int drain(struct phone *p, void (*receive)(const char *))
{
    static char in[BATCH][SIZE];
    struct iovec iov[BATCH];
    struct mmsghdr batch[BATCH];
    for (int i = 0; i < BATCH; i++) {
        iov[i] = (struct iovec){in[i], SIZE - 1};
        batch[i].msg_hdr = (struct msghdr){.msg_iov = &iov[i], .msg_iovlen = 1};
    }
    int count = recvmmsg(p->fd, batch, BATCH, MSG_DONTWAIT, NULL);
    for (int i = 0; i < count; i++) {
        in[i][batch[i].msg_len] = 0;
        receive(in[i]);
    }
    flush(p);
    return count > 0;
}

static void register_callee(void)
{
    for (int attempt = 0; attempt < 50 && !callee_registered; attempt++) {
        send_register(&callee, "bob", jobs + attempt);
        flush(&callee);
        poll(&(struct pollfd){callee.fd, POLLIN, 0}, 1, 200);
        drain(&callee, callee_receives);
    }
    if (!callee_registered) {
        fputs("the server did not accept the callee's REGISTER\n", stderr);
        exit(1);
    }
}

static int ascending(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

int main(int argc, char **argv)
{
    if (argc < 5) {
        fputs("usage: callgen call|hold|register PORT JOBS RATE [bare]\n", stderr);
        return 2;
    }
    int port = (int)strtol(argv[2], NULL, 10);
    double rate = strtod(argv[4], NULL);
    hold = !strcmp(argv[1], "hold");
    registering = !strcmp(argv[1], "register");
    jobs = strtol(argv[3], NULL, 10);
    run_id = getpid() * 65536L + time(NULL) % 65536;
    state = calloc(jobs, 1);
    began = calloc(jobs, sizeof *began);
    latency = calloc(jobs + 1, sizeof *latency);
    server = loopback(port);
    open_phone(&caller, port + CALLER_OFFSET);
    open_phone(&callee, port + CALLEE_OFFSET);
    if (argc < 6)
        register_callee();

    double start = now(), heard = start, t;
    while ((t = now()) - heard < SILENCE_LIMIT && (done + failed < jobs || t - heard < 0.01)) {
        while (started < jobs && (rate ? started < (t - start) * rate : started - done - failed < WINDOW))
            start_job(started++);
        flush(&caller);
        if (drain(&caller, caller_receives) | drain(&callee, callee_receives))
            heard = t;
    }
    qsort(latency, answered, sizeof *latency, ascending);
    printf("{\"done\": %ld, \"refused\": %ld, \"lost\": %ld, \"answered\": %ld, \"acks\": %ld, "
           "\"seconds\": %.3f, \"p50_us\": %.0f, \"p99_us\": %.0f}\n",
           done, failed, jobs - done - failed, answered, acks, heard - start, latency[answered / 2] * 1e6,
           latency[answered * 99 / 100] * 1e6);
    return 0;
}
