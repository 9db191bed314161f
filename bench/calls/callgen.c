/* Plays caller and callee against one SIP server on loopback, and prints one line of JSON. It never retransmits, so a
 * lost message is a failed job.
 *
 *   callgen call|hold|register PORT JOBS RATE [WORD...]
 *
 * RATE is jobs per second; 0 keeps WINDOW jobs in flight. "hold" leaves the calls up. The words:
 *
 *   tcp, tls, ws   each phone has one connection, in place of UDP
 *   digest         registers USERS users in turn, who answer a challenge with PASSWORD
 *   bare           skips registering the callee, for a server without SIP
 *   gentle         sleeps while nothing comes, and waits long: for what is counted and not timed */
#include "line.h"

#include <openssl/evp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { WINDOW = 64, GENTLE_WINDOW = 16, CALLER_OFFSET = 1000, CALLEE_OFFSET = 1001, USERS = 500 };
enum { WAITING, CHALLENGED, ANSWERED, DONE, FAILED };
enum { SILENCE_LIMIT = 3, GENTLE_SILENCE_LIMIT = 30, HASH_SIZE = 33 };

#define PASSWORD "secret"
#define SDP                                                                             \
    "v=0\r\no=- 3141592 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"   \
    "m=audio 40000 RTP/AVP 0 8 101\r\na=rtpmap:0 PCMU/8000\r\na=rtpmap:8 PCMA/8000\r\n" \
    "a=rtpmap:101 telephone-event/8000\r\na=fmtp:101 0-16\r\na=ptime:20\r\na=sendrecv\r\n"
#define ALLOW "Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, INFO, UPDATE, REFER, NOTIFY\r\n"

static const char *const WORDS[] = {"udp", "tcp", "tls", "ws"}, *const VIA_NAMES[] = {"UDP", "TCP", "TLS", "WS"};
static const char *const URI_PARAMS[] = {"", ";transport=tcp", ";transport=tls", ";transport=ws"};

static struct line caller, callee;
static enum transport transport;
static long jobs, started, done, failed, answered, acks, run_id;
static bool hold, registering, digest, gentle, callee_registered;
static unsigned char *state;
static double *began, *latency;

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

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

static void send_register(struct line *line, const char *user, long job, const char *authorization)
{
    line_send(line,
              "REGISTER sip:bench.test SIP/2.0\r\nVia: SIP/2.0/%s 127.0.0.1:%d;rport;branch=z9hG4bK%lx.%ld.%c\r\n"
              "Max-Forwards: 70\r\nFrom: <sip:%s@bench.test>;tag=f%ld\r\nTo: <sip:%s@bench.test>\r\n"
              "Call-ID: %ld-%lx@127.0.0.1\r\nCSeq: %d REGISTER\r\nContact: <sip:%s@127.0.0.1:%d%s>\r\n%s"
              "Expires: 3600\r\nUser-Agent: callgen\r\n" ALLOW "Content-Length: 0\r\n\r\n",
              VIA_NAMES[transport], line->port, run_id, job, *authorization ? 'a' : 'r', user, job, user, job, run_id,
              *authorization ? 2 : 1, user, line->port, URI_PARAMS[transport], authorization);
}

static const char *user_of(long job)
{
    static char user[40];
    if (digest)
        snprintf(user, sizeof user, "u%ld", job % USERS);
    else
        snprintf(user, sizeof user, "u%lx-%ld", run_id, job);
    return user;
}

static char *md5(const char *text, char hash[HASH_SIZE])
{
    static EVP_MD *algorithm;
    unsigned char bytes[HASH_SIZE / 2];
    if (!algorithm)
        algorithm = EVP_MD_fetch(NULL, "MD5", NULL);
    EVP_Digest(text, strlen(text), bytes, NULL, algorithm, NULL);
    for (size_t i = 0; i < HASH_SIZE - 1; i++)
        hash[i] = "0123456789abcdef"[bytes[i / 2] >> (i % 2 ? 0 : 4) & 15];
    hash[HASH_SIZE - 1] = 0;
    return hash;
}

/* With MD5, which is what Kamailio's challenge means by naming no algorithm. */
static void answer_challenge(const char *challenge, long job)
{
    char nonce[256] = "", text[SIZE], secret[HASH_SIZE], request[HASH_SIZE], response[HASH_SIZE];
    const char *offer = strstr(challenge, "=MD5"), *user = user_of(job);
    offer = offer ? memrchr(challenge, '\n', (size_t)(offer - challenge)) : challenge;
    sscanf(strstr(offer, "nonce=\""), "nonce=\"%255[^\"]", nonce);
    snprintf(text, sizeof text, "%s:bench.test:" PASSWORD, user);
    md5(text, secret);
    snprintf(text, sizeof text, "%s:%s:00000001:c%ld:auth:%s", secret, nonce, job,
             md5("REGISTER:sip:bench.test", request));
    md5(text, response);
    snprintf(text, sizeof text,
             "Authorization: Digest username=\"%s\", realm=\"bench.test\", nonce=\"%s\", uri=\"sip:bench.test\", "
             "response=\"%s\", algorithm=MD5, cnonce=\"c%ld\", qop=auth, nc=00000001\r\n",
             user, nonce, response, job);
    send_register(&caller, user, job, text);
    state[job] = CHALLENGED;
}

static void start_job(long job)
{
    began[job] = now();
    if (registering) {
        send_register(&caller, user_of(job), job, "");
        return;
    }
    line_send(&caller,
              "INVITE sip:bob@bench.test SIP/2.0\r\nVia: SIP/2.0/%s 127.0.0.1:%d;rport;branch=z9hG4bK%lx.%ld.i\r\n"
              "Max-Forwards: 70\r\nFrom: \"Alice\" <sip:alice@bench.test>;tag=f%ld\r\nTo: <sip:bob@bench.test>\r\n"
              "Call-ID: %ld-%lx@127.0.0.1\r\nCSeq: 1 INVITE\r\nContact: <sip:alice@127.0.0.1:%d%s>\r\n"
              "User-Agent: callgen\r\n" ALLOW "Content-Type: application/sdp\r\nContent-Length: %zu\r\n\r\n" SDP,
              VIA_NAMES[transport], caller.port, run_id, job, job, job, run_id, caller.port, URI_PARAMS[transport],
              strlen(SDP));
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
    line_send(&caller,
              "%s %s SIP/2.0\r\nVia: SIP/2.0/%s 127.0.0.1:%d;rport;branch=z9hG4bK%lx.%ld.%c\r\n%s%s"
              "Max-Forwards: 70\r\nFrom: \"Alice\" <sip:alice@bench.test>;tag=f%ld\r\nTo: %s\r\n"
              "Call-ID: %ld-%lx@127.0.0.1\r\nCSeq: %d %s\r\nContent-Length: 0\r\n\r\n",
              method, target, VIA_NAMES[transport], caller.port, run_id, job, *method, route, *route ? "\r\n" : "", job,
              header(ok, "To", to), job, run_id, cseq, method);
}

static void acknowledge_failure(const char *failure, long job)
{
    char to[SIZE];
    line_send(&caller,
              "ACK sip:bob@bench.test SIP/2.0\r\nVia: SIP/2.0/%s 127.0.0.1:%d;rport;branch=z9hG4bK%lx.%ld.i\r\n"
              "Max-Forwards: 70\r\nFrom: \"Alice\" <sip:alice@bench.test>;tag=f%ld\r\nTo: %s\r\n"
              "Call-ID: %ld-%lx@127.0.0.1\r\nCSeq: 1 ACK\r\nContent-Length: 0\r\n\r\n",
              VIA_NAMES[transport], caller.port, run_id, job, job, header(failure, "To", to), job, run_id);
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
    if (status == 401 && state[job] == WAITING) {
        answer_challenge(message, job);
    } else if (status >= 300 || (digest && state[job] == WAITING)) {
        if (!registering && state[job] == WAITING)
            acknowledge_failure(message, job);
        finish(job, FAILED);
    } else if (strstr(header(message, "CSeq", value), "BYE")) {
        finish(job, DONE);
    } else if (state[job] < ANSWERED) {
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
    line_send(&callee,
              "SIP/2.0 %s\r\nVia: %s\r\n%s%s%sFrom: %s\r\nTo: %s%s\r\nCall-ID: %s\r\nCSeq: %s\r\n"
              "Contact: <sip:bob@127.0.0.1:%d%s>\r\n%sContent-Length: %zu\r\n\r\n%s",
              status, header(request, "Via", via), *route ? "Record-Route: " : "", route, *route ? "\r\n" : "",
              header(request, "From", from), to, strstr(to, "tag=") ? "" : ";tag=callee",
              header(request, "Call-ID", id), header(request, "CSeq", cseq), callee.port, URI_PARAMS[transport],
              *body ? "Content-Type: application/sdp\r\n" : "", strlen(body), body);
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
        callee_registered = true;
    }
}

static void register_callee(void)
{
    for (int attempt = 0; attempt < 50 && !callee_registered; attempt++) {
        send_register(&callee, "bob", jobs + attempt, "");
        line_flush(&callee);
        poll(&(struct pollfd){callee.fd, POLLIN, 0}, 1, 200);
        line_drain(&callee, callee_receives);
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

static void run_jobs(double rate)
{
    int window = gentle ? GENTLE_WINDOW : WINDOW, patience = gentle ? GENTLE_SILENCE_LIMIT : SILENCE_LIMIT;
    double start = now(), heard = start, t;
    while ((t = now()) - heard < patience && (done + failed < jobs || t - heard < (gentle ? 0.5 : 0.01))) {
        while (started < jobs && (rate ? started < (t - start) * rate : started - done - failed < window))
            start_job(started++);
        line_flush(&caller);
        bool has_heard = line_drain(&caller, caller_receives);
        if (line_drain(&callee, callee_receives) || has_heard)
            heard = t;
        else if (gentle)
            poll((struct pollfd[]){{caller.fd, POLLIN, 0}, {callee.fd, POLLIN, 0}}, 2, 5);
    }
    qsort(latency, answered, sizeof *latency, ascending);
    printf("{\"done\": %ld, \"refused\": %ld, \"lost\": %ld, \"answered\": %ld, \"acks\": %ld, \"seconds\": %.3f, "
           "\"p50_us\": %.0f, \"p99_us\": %.0f}\n",
           done, failed, jobs - done - failed, answered, acks, heard - start, latency[answered / 2] * 1e6,
           latency[answered * 99 / 100] * 1e6);
}

static bool has_word(char **words, const char *word)
{
    while (*words && strcmp(*words, word) != 0)
        words++;
    return *words;
}

int main(int argc, char **argv)
{
    if (argc < 5) {
        fputs("usage: callgen call|hold|register PORT JOBS RATE [tcp|tls|ws] [digest] [bare] [gentle]\n", stderr);
        return 2;
    }
    int port = (int)strtol(argv[2], NULL, 10);
    hold = has_word(argv, "hold");
    registering = has_word(argv, "register");
    digest = has_word(argv, "digest");
    gentle = has_word(argv, "gentle");
    for (enum transport each = UDP; each <= WS; each++)
        if (has_word(argv, WORDS[each]))
            transport = each;
    jobs = strtol(argv[3], NULL, 10);
    run_id = getpid() * 65536L + time(NULL) % 65536;
    state = calloc(jobs, 1);
    began = calloc(jobs, sizeof *began);
    latency = calloc(jobs + 1, sizeof *latency);
    line_open(&caller, transport, port + CALLER_OFFSET, port);
    line_open(&callee, transport, port + CALLEE_OFFSET, port);
    if (!has_word(argv, "bare") && !digest)
        register_callee();
    run_jobs(strtod(argv[4], NULL));
    return 0;
}
