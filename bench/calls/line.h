/* A phone's line to the server: a UDP socket, or one connection. Messages are queued, and leave together. Any failure
 * ends the program. */
#ifndef LINE_H
#define LINE_H

#include <openssl/ssl.h>
#include <stdbool.h>
#include <sys/socket.h>

enum { BATCH = 64, SIZE = 4096, QUEUE = 2 * BATCH };

enum transport { UDP, TCP, TLS, WS };

struct line {
    enum transport transport;
    int fd, port, server_port, queued;
    SSL *tls;
    char out[QUEUE][SIZE];
    struct iovec iov[QUEUE];
    size_t unread; /* of a connection: the start of a message, in `in` */
    char in[BATCH * SIZE + 1];
};

/* A UDP line takes `port`; a connection gets any. */
void line_open(struct line *line, enum transport transport, int port, int server_port);

__attribute__((format(printf, 2, 3))) void line_send(struct line *line, const char *format, ...);
void line_flush(struct line *line);

/* Gives `receive` the messages that have come, and flushes. False if nothing had come. */
bool line_drain(struct line *line, void (*receive)(const char *message));

#endif
