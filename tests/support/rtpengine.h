/* rtpengine, played on the simulator. It gives each description back with one more line, which says what it was asked:
 *
 *     a=relayed:offer from caller, ICE force UDP/TLS/RTP/SAVPF
 */
#ifndef TESTS_SUPPORT_RTPENGINE_H
#define TESTS_SUPPORT_RTPENGINE_H

#include "support/rig.h"

struct rtpengine {
    struct rig *rig;
    const char *calls[512];
    unsigned call_count;
    const char *commands; /* "offer 4000 answer 5000 delete ": each with the port of its description's first stream */
    unsigned datagrams;

    /* A test may change these. */
    unsigned delay;      /* milliseconds */
    unsigned lost;       /* so many of the next datagrams */
    const char *ignores; /* a command that never gets a reply, or NULL */
    enum { RTPENGINE_WORKING, RTPENGINE_SILENT, RTPENGINE_ABSENT, RTPENGINE_REFUSING } mode;
};

/* The `configure` of a rig that has one. */
void rtpengine_configure(struct td_node_options *options);

/* It lasts as long as the rig. */
struct rtpengine *rtpengine_create(struct rig *rig);

/* Its commands since the last call. */
const char *rtpengine_take_commands(struct rtpengine *rtpengine);

#endif
