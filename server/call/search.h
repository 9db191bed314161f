/* A search takes a request to its targets, as RFC 3261 §16.5 to §16.7 lay it out: it starts branches in their order,
 * times and cancels them, follows redirects, and keeps the best failure. What a branch does is up to its kind, so
 * proxies, bridges and callers all search alike. It lives inside its owner. The owning worker only. */
#ifndef TD_CALL_SEARCH_H
#define TD_CALL_SEARCH_H

#include "call/attempt.h"
#include "call/outgoing.h"

enum { TD_TIMER_C = 181000, TD_DEFAULT_BREADTH = 60 };

struct td_branch;

struct td_branch_kind {
    /* It must report a final response in the end, and not inside this call. */
    void (*start)(struct td_branch *branch);
    void (*cancel)(struct td_branch *branch, td_slice lines);

    /* Takes a provisional response or a 2xx, also after the search has stopped. */
    void (*pass)(struct td_branch *branch, const struct td_result *result, struct td_visit *leaf);
};

enum td_branch_state {
    TD_BRANCH_WAITING,
    TD_BRANCH_STANDBY, /* another flow to the same device is tried first (RFC 5626 §7) */
    TD_BRANCH_RUNNING,
    TD_BRANCH_GIVEN_UP, /* it counts as 408, and its own final response is still to come */
    TD_BRANCH_DONE,
};

struct td_branch {
    struct td_branch *next;
    struct td_search *search;
    const struct td_branch_kind *kind;
    struct td_attempt *attempt; /* for its options; a reference */
    td_target target;
    struct td_packet *redirect; /* that the target's text lives in, or NULL */
    struct td_packet *asked;    /* the request as it was sent */
    enum td_branch_state state;
    bool is_cancelled, is_nested;
    unsigned group;   /* those of a group run together, after the earlier groups of their attempt */
    unsigned breadth; /* its share of Max-Breadth */
    struct td_branch *backup;
    struct td_timer timer;
    uint64_t deadline; /* of the app's timeout, by the loop's clock; 0 for none */

    /* The kind's. */
    struct td_outgoing outgoing;
    struct td_origin *leg;
    bool is_on_path;
    uint64_t last_heard;           /* the hash of its latest provisional response */
    struct td_packet *last_passed; /* and what the app made of that */
};

struct td_search_events {
    /* No branch is left to try, and `best` is the outcome. It is called again after each change, until the owner adds
     * branches or stops the search. */
    void (*exhausted)(struct td_search *search);

    /* It has stopped, its branches are done and nobody holds it. It has freed all that it had. */
    void (*ended)(struct td_search *search);
};

struct td_search {
    struct td_container *container;
    const struct td_search_events *events;
    unsigned breadth;
    bool is_invite;

    struct td_result best;
    const struct td_branch_kind *best_kind; /* NULL for a failure of the search's own */
    struct td_buffer challenges;            /* of the other branches, as header lines */

    struct td_branch *branches;
    unsigned branch_count, last_group;
    unsigned holds, depth;
    bool has_changed, is_stopped;
};

struct td_targets {
    struct td_attempt *attempt;
    const struct td_branch_kind *kind;
    const td_target *list; /* must live as long as the attempt, or the search */
    size_t count;
    const struct td_packet *request; /* for the caller's preferences */
    bool is_nested;                  /* they are a branch's of another search, which does the timing and recursing */
};

/* Adds branches and starts those whose turn it is. Where all earlier ones have failed, their outcome is forgotten. */
void td_search_add(struct td_search *search, const struct td_targets *targets);

/* A branch's response. `leaf` is only passed on. */
void td_branch_report(struct td_branch *branch, const struct td_result *result, struct td_visit *leaf);

/* Cancels the branches of an attempt (NULL for all) to a URI (absent for all). */
void td_search_cancel(struct td_search *search, const struct td_attempt *attempt, td_slice uri, td_slice lines);

/* The owner needs no outcome any more: every branch is cancelled. */
void td_search_stop(struct td_search *search, td_slice lines);

bool td_search_is_running(const struct td_search *search, const struct td_branch_kind *kind);

/* Keep it from ending. */
void td_search_hold(struct td_search *search);
void td_search_release(struct td_search *search);

/* The request for a branch's target: its Request-URI, and its path as Routes. */
void td_branch_aim(const struct td_branch *branch, struct td_edits *edits);

/* Sets the heading's flow and listener for the branch's target. */
void td_branch_steer(const struct td_branch *branch, const struct td_packet *request, struct td_heading *heading);

/* True if this provisional response repeats the branch's last one. */
bool td_branch_hears_repeat(struct td_branch *branch, const struct td_packet *response);

#endif
