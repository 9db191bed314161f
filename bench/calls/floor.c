/* The limit for a SIP proxy on kernel UDP sockets: moves the same datagrams
 * between callgen's two phones, in batches, and understands none of them.
 *
 *   floor PORT */
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

enum { BATCH = 64, SIZE = 4096, CALLER_OFFSET = 1000, CALLEE_OFFSET = 1001 };

int main(int argc, char **argv)
{
    static char in[BATCH][SIZE];
    static const char ok[] = "SIP/2.0 200 ";
    int port = argc > 1 ? (int)strtol(argv[1], NULL, 10) : 5060, buffer = 4 << 20;
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    struct sockaddr_in self = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
    struct sockaddr_in caller = self, callee = self, source[BATCH];
    caller.sin_port = htons(port + CALLER_OFFSET);
    callee.sin_port = htons(port + CALLEE_OFFSET);
    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &buffer, sizeof buffer);
    if (bind(fd, (void *)&self, sizeof self) < 0) {
        perror("bind");
        return 2;
    }
    for (;;) {
        struct iovec iov[BATCH];
        struct mmsghdr batch[BATCH];
        for (int i = 0; i < BATCH; i++) {
            iov[i] = (struct iovec){in[i], SIZE};
            batch[i].msg_hdr = (struct msghdr){
                .msg_name = &source[i], .msg_namelen = sizeof *source, .msg_iov = &iov[i], .msg_iovlen = 1};
        }
        int count = recvmmsg(fd, batch, BATCH, MSG_WAITFORONE, NULL);
        for (int i = 0; i < count; i++) {
            iov[i].iov_len = batch[i].msg_len;
            if (!strncmp(in[i], "REGISTER", 8))
                memcpy(in[i], ok, strlen(ok)); /* echoed to its sender */
            else
                source[i] = source[i].sin_port == caller.sin_port ? callee : caller;
        }
        if (count > 0)
            sendmmsg(fd, batch, count, 0);
    }
}
