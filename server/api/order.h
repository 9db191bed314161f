/* Checks what an app hands to tandem/call.h, and writes it as the container takes it. A failure is a refusal. The
 * activity's thread only. */
#ifndef TD_API_ORDER_H
#define TD_API_ORDER_H

#include "api/handles.h"

/* Where content goes: into a request (`status` 0) or response of a method. */
struct td_content_use {
    enum td_method method;
    unsigned status;
    bool is_trusted; /* the container's own services wrote it, so it may have the container's headers */
};

/* Sets the letter's lines, which it appends to `lines`, its body, and its parts of Contact. */
bool td_order_content(td_activity *activity, const td_content *content, struct td_content_use use,
                      struct td_letter *letter, struct td_buffer *lines);

bool td_order_targets(td_activity *activity, td_attempt *attempt, const td_target *targets, size_t count);
bool td_order_search(td_activity *activity, td_attempt *attempt, const td_search_options *options);
bool td_order_session_timer(td_activity *activity, td_attempt *attempt, double seconds);

/* The credentials and session timer. */
bool td_order_caller(td_activity *activity, td_attempt *attempt, const td_caller_options *options);

/* The parts of Contact that a letter has. */
bool td_order_contact(td_activity *activity, td_attempt *attempt, const struct td_letter *letter);

/* Appends an address or a URI as a From or To with this tag, which may be absent. */
bool td_order_address(td_activity *activity, td_slice address, td_slice tag, struct td_buffer *out);

/* td_reply, for the container's own services. */
bool td_reply_trusted(td_message *request, unsigned status, const td_reply_options *options);

#endif
