/* An app's request, once it has reached the worker of its session: the first, a further try, or one inside the dialog.
 */
#include "call/origin.h"

#include "call/sent.h"

/* An app may have changed the addresses since its session was made. */
static bool follow_addresses(td_session *session, const struct td_packet *draft)
{
    return td_dialog_follow_address(session, TD_CALLER, td_packet_value(draft, TD_H_FROM)) &&
           td_dialog_follow_address(session, TD_CALLEE, td_packet_value(draft, TD_H_TO));
}

static unsigned send_initial(td_session *session, struct td_attempt *attempt, const struct td_letter *letter)
{
    struct td_visit *visit = session->visit;
    if (attempt->target_count && !visit->plan)
        visit->plan = td_attempt_retain(attempt);
    if (!visit->plan || visit->origin || !td_slice_equal(letter->method, visit->plan->request->method_name))
        return 481;
    struct td_origin_options options = {
        .session = session, .plan = visit->plan, .model = visit->plan->request, .letter = letter, .attempt = attempt};
    struct td_origin *origin = follow_addresses(session, attempt->request) ? td_origin_create(&options) : NULL;
    if (!origin)
        return 500;
    td_origin_start(origin);
    return 0;
}

void td_origin_send(td_session *session, struct td_attempt *attempt)
{
    if (session->state == TD_TERMINATED || td_container_of(session)->is_closed) {
        td_attempt_fail(attempt, attempt->target_count ? 503 : 481);
        return;
    }
    struct td_buffer lines = {0};
    struct td_letter letter = td_letter_of_draft(attempt->request, &lines);
    letter.contact_user = attempt->contact_user;
    letter.contact_params = attempt->contact_params;
    letter.hops = attempt->request->max_forwards >= 0 ? (unsigned)attempt->request->max_forwards + 1 : 0;
    unsigned status = lines.failed ? 500 : 0;
    td_session_pin(session);
    if (!status && session->role == TD_UAC && session->state == TD_INITIAL) {
        status = send_initial(session, attempt, &letter);
    } else if (!status) {
        letter.from = attempt->new_from;
        td_agent_send(session, &letter, &(struct td_sending){.attempt = attempt});
    }
    if (status)
        td_attempt_fail(attempt, status);
    td_session_unpin(session);
    td_buffer_free(&lines);
}
