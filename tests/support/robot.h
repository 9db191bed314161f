/* A phone that acts by itself, with the retransmissions and timeouts of RFC 3261, for runs on a bad network. It shares
 * no code with the server's transactions. The stage owns it. */
#ifndef TESTS_SUPPORT_ROBOT_H
#define TESTS_SUPPORT_ROBOT_H

#include "support/phone.h"

/* Times are milliseconds; 0 stands for never, except in `answer_after`. */
struct robot_plan {
    unsigned cancel_after;  /* a caller gives up, counted from its INVITE: with CANCEL, or BYE if it is too late */
    unsigned answer_after;  /* a callee rings at once, and answers after this */
    unsigned status;        /* with this; 200 by default */
    unsigned hang_up_after; /* counted from the answer */
    const char *lines;      /* for the INVITE */
};

struct robot_counts {
    unsigned begun;     /* calls made or received */
    unsigned answered;  /* of those, with a 2xx */
    unsigned failed;    /* with another final response */
    unsigned timed_out; /* requests without a final response, and final responses without an ACK */
    unsigned live;      /* calls that are still ringing or up */
};

struct robot {
    struct phone *phone;
    struct robot_plan plan; /* for the calls that it receives from now on */
    struct robot_counts counts;
    struct td_link calls, exchanges;
};

/* Takes over a phone, which may have registered by script before. It answers other requests than INVITE with 200. */
#define robot_create(phone, ...) robot_create_with(phone, (struct robot_plan){__VA_ARGS__})
struct robot *robot_create_with(struct phone *phone, struct robot_plan plan);

/* robot_call(alice, "sip:bob@example.test", .hang_up_after = 5000). Time passes only when the test lets it. */
#define robot_call(robot, uri, ...) robot_call_with(robot, uri, (struct robot_plan){__VA_ARGS__})
void robot_call_with(struct robot *robot, const char *uri, struct robot_plan plan);

#endif
