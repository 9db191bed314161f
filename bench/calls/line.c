#include "line.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* RFC 6455 §5.2. Every message here needs the 16-bit length, and a mask of zeros changes no byte. */
enum { TEXT_FRAME = 0x81, MASKED = 0x80, LONG_LENGTH = 126, FRAME_HEAD = 8 };

static void require(bool holds, const char *what)
{
    if (holds)
        return;
    perror(what);
    exit(2);
}

static struct sockaddr_in loopback(int port)
{
    return (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

static bool must_wait(const struct line *line, int result)
{
    int reason = line->tls ? SSL_get_error(line->tls, result) : 0;
    return line->tls ? reason == SSL_ERROR_WANT_READ || reason == SSL_ERROR_WANT_WRITE : result < 0 && errno == EAGAIN;
}

static void write_all(struct line *line, const char *bytes, size_t length)
{
    while (length) {
        int written = line->tls ? SSL_write(line->tls, bytes, (int)length) : (int)write(line->fd, bytes, length);
        if (written > 0) {
            bytes += written;
            length -= (size_t)written;
            continue;
        }
        require(must_wait(line, written), "write");
        poll(&(struct pollfd){line->fd, POLLOUT, 0}, 1, -1);
    }
}

static void upgrade(struct line *line)
{
    char *text = line->in;
    int length = sprintf(text,
                         "GET / HTTP/1.1\r\nHost: 127.0.0.1:%d\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
                         "Sec-WebSocket-Key: Y2FsbGdlbiBjYWxsZ2VuIQ==\r\nSec-WebSocket-Version: 13\r\n"
                         "Sec-WebSocket-Protocol: sip\r\n\r\n",
                         line->server_port);
    write_all(line, text, (size_t)length);
    for (length = 0; length < 4 || memcmp(text + length - 4, "\r\n\r\n", 4) != 0; length++)
        require(length < SIZE && read(line->fd, text + length, 1) == 1, "upgrade");
    require(!strncmp(text, "HTTP/1.1 101", 12), "upgrade");
}

static void open_connection(struct line *line)
{
    struct sockaddr_in address = loopback(line->server_port);
    setsockopt(line->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    require(connect(line->fd, (void *)&address, sizeof address) == 0, "connect");
    getsockname(line->fd, (void *)&address, &(socklen_t){sizeof address});
    line->port = ntohs(address.sin_port);
    if (line->transport == TLS) {
        line->tls = SSL_new(SSL_CTX_new(TLS_client_method()));
        require(SSL_set_fd(line->tls, line->fd) && SSL_connect(line->tls) == 1, "TLS");
        SSL_set_read_ahead(line->tls, 1);
    }
    if (line->transport == WS)
        upgrade(line);
    fcntl(line->fd, F_SETFL, O_NONBLOCK);
}

void line_open(struct line *line, enum transport transport, int port, int server_port)
{
    line->transport = transport;
    line->port = port;
    line->server_port = server_port;
    line->fd = socket(AF_INET, transport == UDP ? SOCK_DGRAM : SOCK_STREAM, 0);
    setsockopt(line->fd, SOL_SOCKET, SO_RCVBUF, &(int){4 << 20}, sizeof(int));
    struct sockaddr_in address = loopback(port);
    if (transport == UDP)
        require(bind(line->fd, (void *)&address, sizeof address) == 0, "bind");
    else
        open_connection(line);
}

void line_send(struct line *line, const char *format, ...)
{
    if (line->queued == QUEUE)
        line_flush(line);
    char *text = line->out[line->queued];
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(text, SIZE, format, arguments);
    va_end(arguments);
    line->iov[line->queued++] = (struct iovec){text, length < SIZE ? length : SIZE - 1};
}

static void flush_datagrams(struct line *line)
{
    struct sockaddr_in server = loopback(line->server_port);
    struct mmsghdr batch[QUEUE];
    for (int i = 0; i < line->queued; i++)
        batch[i].msg_hdr = (struct msghdr){
            .msg_name = &server, .msg_namelen = sizeof server, .msg_iov = &line->iov[i], .msg_iovlen = 1};
    sendmmsg(line->fd, batch, line->queued, 0);
}

static void flush_connection(struct line *line)
{
    static char bytes[QUEUE * (FRAME_HEAD + SIZE)];
    char *end = bytes;
    for (const struct iovec *message = line->iov; message < line->iov + line->queued; message++) {
        unsigned char head[FRAME_HEAD] = {TEXT_FRAME, MASKED | LONG_LENGTH, message->iov_len >> 8, message->iov_len};
        end = mempcpy(end, head, line->transport == WS ? sizeof head : 0);
        end = mempcpy(end, message->iov_base, message->iov_len);
    }
    write_all(line, bytes, (size_t)(end - bytes));
}

void line_flush(struct line *line)
{
    if (line->queued)
        (line->transport == UDP ? flush_datagrams : flush_connection)(line);
    line->queued = 0;
}

static bool drain_datagrams(struct line *line, void (*receive)(const char *))
{
    struct iovec iov[BATCH];
    struct mmsghdr batch[BATCH];
    for (size_t i = 0; i < BATCH; i++) {
        iov[i] = (struct iovec){line->in + i * SIZE, SIZE - 1};
        batch[i].msg_hdr = (struct msghdr){.msg_iov = &iov[i], .msg_iovlen = 1};
    }
    int count = recvmmsg(line->fd, batch, BATCH, MSG_DONTWAIT, NULL);
    for (int i = 0; i < count; i++) {
        ((char *)iov[i].iov_base)[batch[i].msg_len] = 0;
        receive(iov[i].iov_base);
    }
    return count > 0;
}

/* These two give where the message at `at` starts and ends, which may be past `end`; NULL if that cannot be told. */
static char *frame_end(char *at, const char *end, char **start)
{
    const unsigned char *head = (const unsigned char *)at;
    if (end - at < 4)
        return NULL;
    *start = at + (head[1] == LONG_LENGTH ? 4 : 2);
    return *start + (head[1] == LONG_LENGTH ? head[2] << 8 | head[3] : head[1]);
}

static char *message_end(char *at, char **start)
{
    *start = at + strspn(at, "\r\n");
    char *blank = strstr(*start, "\r\n\r\n"), *length = blank ? strstr(*start, "\nContent-Length:") : NULL;
    return length ? blank + 4 + strtol(strchr(length, ':') + 1, NULL, 10) : NULL;
}

static bool drain_connection(struct line *line, void (*receive)(const char *))
{
    char *at = line->in, *end = at + line->unread, *start, *next;
    int room = (int)(sizeof line->in - 1 - line->unread);
    int count = line->tls ? SSL_read(line->tls, end, room) : (int)read(line->fd, end, room);
    if (count <= 0) {
        require(must_wait(line, count), "read");
        return false;
    }
    *(end += count) = 0;
    while ((next = line->transport == WS ? frame_end(at, end, &start) : message_end(at, &start)) && next <= end) {
        char first = *next;
        *next = 0;
        receive(start);
        *(at = next) = first;
    }
    line->unread = (size_t)(end - at);
    memmove(line->in, at, line->unread);
    return true;
}

bool line_drain(struct line *line, void (*receive)(const char *))
{
    bool has_come = (line->transport == UDP ? drain_datagrams : drain_connection)(line, receive);
    line_flush(line);
    return has_come;
}
