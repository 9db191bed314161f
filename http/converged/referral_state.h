/* What the two sides of a referral share: the node that has the client, and the *host*, which has the session. */
#ifndef TD_HTTP_CONVERGED_REFERRAL_STATE_H
#define TD_HTTP_CONVERGED_REFERRAL_STATE_H

#include "base/map.h"
#include "cluster/cluster.h"
#include "http/converged/referral.h"
#include "store/record.h"

/* A message is one of these, the referral's number, and then what the comment says, in the fields of a record. */
enum td_referral_message {
    TD_REFERRAL_ASK,      /* app, session id, method, path, query, body, client's IP address and port, TLS, headers */
    TD_REFERRAL_LEAVE,    /* the client has left the stream */
    TD_REFERRAL_NOT_HERE, /* this and the next three are the host's */
    TD_REFERRAL_ANSWER,   /* status, content type, body, whether a stream follows, headers */
    TD_REFERRAL_EVENTS,   /* their bytes */
    TD_REFERRAL_END,      /* of the stream */
    TD_REFERRAL_RESET,    /* the sender has lost Redis for a while, and with it every referral */
};

struct td_referrals {
    struct td_gateway *gateway;
    struct td_cluster *cluster;
    struct td_cluster_observer observer;
    _Atomic uint64_t next_number;

    pthread_mutex_t mutex; /* guards the rest, of which only the cluster's thread takes anything out */
    struct td_map referred;
    struct td_link stirred; /* guests whose streams have news */
    struct td_map streams;  /* of guests */
};

/* referral.c */

void td_referral_begin_message(struct td_buffer *message, enum td_referral_message kind, uint64_t number);

/* Frees the message. A node of 0 is every other. */
void td_referral_send(struct td_referrals *referrals, uint64_t node, struct td_buffer *message);
void td_referral_notify(struct td_referrals *referrals, uint64_t node, enum td_referral_message kind, uint64_t number);

void td_referral_add_fields(struct td_buffer *message, td_fields fields);

/* Copies that end in NUL. A lack of memory fails the reader. */
td_slice td_referral_read_text(struct td_record_reader *reader, struct td_arena *arena);
td_fields td_referral_read_fields(struct td_record_reader *reader, struct td_arena *arena);

/* guest.c: the host's side. All but the first are for the cluster's thread, or after it has stopped calling. */

bool td_has_app_session(const td_app *app, td_slice id);
void td_guest_receive(struct td_referrals *referrals, uint64_t node, uint64_t number, struct td_record_reader *ask);
void td_guest_leave(struct td_referrals *referrals, uint64_t node, uint64_t number);
void td_guests_send_events(struct td_referrals *referrals);

/* Ends the streams to one node, or with 0 to all. */
void td_guests_dismiss(struct td_referrals *referrals, uint64_t node);

#endif
