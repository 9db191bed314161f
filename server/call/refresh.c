#include "call/refresh.h"

#include "call/agent.h"
#include "call/hangup.h"
#include "call/sent.h"
#include "call/usage.h"

#include <stdlib.h>

struct td_refresh {
    struct td_timer timer;
    td_session *session;
    uint64_t due;      /* when we refresh or else give up, in milliseconds since 1970 */
    uint32_t interval; /* seconds */
    uint32_t minimum;  /* the largest Min-SE that the dialog has seen; or 0 */
    bool is_ours;      /* we are the refresher */
    bool is_updating;  /* our refresh, an UPDATE, has not succeeded yet */
};

static bool is_refresh(const struct td_packet *packet)
{
    return packet->method == TD_INVITE || packet->method == TD_UPDATE;
}

static bool supports_timer(const struct td_packet *request)
{
    return td_packet_lists(request, TD_H_SUPPORTED, TD_S("timer")) ||
           td_packet_lists(request, TD_H_REQUIRE, TD_S("timer"));
}

/* 0 if there is none. */
static uint32_t number_in(const struct td_packet *packet, enum td_header_id id)
{
    uint32_t number = 0;
    return packet->first[id] && td_packet_number(packet, id, &number) ? number : 0;
}

static uint32_t larger(uint32_t left, uint32_t right)
{
    return left > right ? left : right;
}

static td_slice refresher_in(const struct td_packet *packet)
{
    td_slice params;
    td_split_params(td_packet_value(packet, TD_H_SESSION_EXPIRES), &params);
    return td_param(params, TD_S("refresher"));
}

unsigned td_refresh_objection(const struct td_packet *request, struct td_buffer *lines)
{
    if (!is_refresh(request) || !request->first[TD_H_SESSION_EXPIRES] || !supports_timer(request) ||
        number_in(request, TD_H_SESSION_EXPIRES) >= TD_MIN_SESSION_EXPIRES)
        return 0;
    td_compose_number(lines, TD_H_MIN_SE, TD_MIN_SESSION_EXPIRES);
    return 422;
}

/* A relayed letter has none, and is not searched. */
static td_slice apps_interval(const struct td_letter *letter)
{
    return letter->is_relayed ? (td_slice){0} : td_letter_value(letter, TD_H_SESSION_EXPIRES);
}

void td_refresh_print_request(const td_session *session, const struct td_letter *letter, struct td_interval interval,
                              struct td_buffer *out)
{
    const struct td_refresh *refresh = session->refresh;
    uint32_t wanted = larger(interval.wanted, refresh ? refresh->interval : 0);
    uint32_t minimum = larger(interval.minimum, refresh ? refresh->minimum : 0); /* §7.4 */
    bool app_has_chosen = apps_interval(letter).data != NULL;
    if (app_has_chosen && interval.minimum) {
        app_has_chosen = false;
        td_letter_print_except(letter, TD_H_SESSION_EXPIRES, out);
    } else {
        td_buffer_add(out, letter->lines);
    }
    td_compose_header(out, TD_H_SUPPORTED, TD_S("timer"));
    if (wanted && !app_has_chosen)
        td_buffer_printf(out, "Session-Expires: %u%s\r\n", wanted,
                         !refresh           ? ""
                         : refresh->is_ours ? ";refresher=uac"
                                            : ";refresher=uas");
    if (minimum && !td_letter_value(letter, TD_H_MIN_SE).data)
        td_compose_number(out, TD_H_MIN_SE, minimum);
}

bool td_refresh_raise(struct td_interval *interval, const struct td_packet *response)
{
    uint32_t minimum = number_in(response, TD_H_MIN_SE);
    if (!is_refresh(response) || minimum <= interval->minimum)
        return false;
    *interval = (struct td_interval){larger(interval->wanted, minimum), minimum};
    return true;
}

/* §9: the callee may shorten the interval, down to the request's minimum, or ask for one where the caller has not. */
static uint32_t interval_to_grant(const td_session *session, const struct td_packet *request, td_slice wish)
{
    td_slice params;
    uint64_t wanted = 0;
    uint32_t interval = number_in(request, TD_H_SESSION_EXPIRES);
    if (wish.length && td_slice_to_number(td_split_params(wish, &params), UINT32_MAX, &wanted) && wanted &&
        (!interval || wanted < interval))
        interval = (uint32_t)wanted;
    if (!interval && session->refresh && session->refresh->is_ours)
        interval = session->refresh->interval;
    return interval ? larger(interval, larger(number_in(request, TD_H_MIN_SE), TD_MIN_SESSION_EXPIRES)) : 0;
}

void td_refresh_print_answer(const td_session *session, const struct td_packet *request, const struct td_letter *letter,
                             struct td_buffer *out)
{
    td_slice wish = is_refresh(request) ? apps_interval(letter) : (td_slice){0};
    if (wish.data)
        td_letter_print_except(letter, TD_H_SESSION_EXPIRES, out);
    else
        td_buffer_add(out, letter->lines);
    uint32_t interval = is_refresh(request) ? interval_to_grant(session, request, wish) : 0;
    if (!interval)
        return;
    bool sender_can = supports_timer(request);
    bool is_ours =
        !sender_can || !request->first[TD_H_SESSION_EXPIRES] || td_slice_equal_fold(refresher_in(request), TD_S("uas"));
    td_buffer_add(out, TD_S("Session-Expires: "));
    td_buffer_add_number(out, interval);
    td_buffer_add(out, is_ours ? TD_S(";refresher=uas\r\n") : TD_S(";refresher=uac\r\n"));
    if (sender_can)
        td_compose_header(out, TD_H_REQUIRE, TD_S("timer"));
}

void td_refresh_edit_request(struct td_edits *edits, uint32_t interval)
{
    const struct td_packet *request = edits->packet;
    if (!interval || !is_refresh(request))
        return;
    uint32_t asked = number_in(request, TD_H_SESSION_EXPIRES), minimum = number_in(request, TD_H_MIN_SE);
    uint32_t chosen = larger(asked && asked < interval ? asked : interval, larger(minimum, TD_MIN_SESSION_EXPIRES));
    if (chosen == asked)
        return;
    td_slice params, value = td_packet_value(request, TD_H_SESSION_EXPIRES);
    char space[16];
    struct td_buffer digits = TD_BUFFER_ON(space);
    td_buffer_add_number(&digits, chosen);
    if (value.length)
        td_edits_replace(edits, td_split_params(value, &params), td_buffer_slice(&digits));
    else
        td_edits_set(edits, TD_H_SESSION_EXPIRES, td_buffer_slice(&digits));
    if (asked && chosen > asked && minimum < TD_MIN_SESSION_EXPIRES)
        td_edits_set_number(edits, TD_H_MIN_SE, TD_MIN_SESSION_EXPIRES);
}

struct td_packet *td_refresh_complete_answer(const struct td_packet *request, const struct td_packet *response)
{
    if (!request || !response || !is_refresh(request) || response->first[TD_H_SESSION_EXPIRES])
        return NULL;
    uint32_t interval = number_in(request, TD_H_SESSION_EXPIRES);
    if (!interval || !supports_timer(request))
        return NULL;
    char space[80];
    struct td_buffer lines = TD_BUFFER_ON(space);
    td_buffer_printf(&lines, "Session-Expires: %u;refresher=uac\r\nRequire: timer\r\n", interval);
    struct td_edits edits;
    td_edits_init(&edits, response);
    td_edits_append_lines(&edits, td_buffer_slice(&lines));
    return td_edits_finish(&edits);
}

void td_refresh_stop(td_session *session)
{
    if (!session->refresh)
        return;
    td_timer_stop(&session->refresh->timer);
    free(session->refresh);
    session->refresh = NULL;
}

static void expire(struct td_timer *timer)
{
    td_session *session = td_session_pin(TD_OWNER(timer, struct td_refresh, timer)->session);
    if (td_session_is_agent(session))
        td_hang_up(session,
                   &(struct td_letter){.lines = TD_S("Reason: SIP;cause=408;text=\"Session timer expired\"\r\n")});
    else
        td_usage_end_call(session); /* §8.3: a proxy forgets the call, and sends no BYE */
    td_session_unpin(session);
}

static void send_refresh(td_session *session)
{
    const struct td_agent *agent = session->agent;
    session->refresh->is_updating = agent->peer_takes_update;
    struct td_letter letter = {.method = agent->peer_takes_update ? TD_S("UPDATE") : TD_S("INVITE")};
    if (!agent->peer_takes_update && agent->description) {
        letter.content_type = TD_S("application/sdp");
        letter.body = td_slice_of(agent->description);
    }
    td_agent_send(session, &letter, &(struct td_sending){0});
}

static void refresh_now(struct td_timer *timer)
{
    struct td_refresh *refresh = TD_OWNER(timer, struct td_refresh, timer);
    td_session *session = td_session_pin(refresh->session);
    td_timer_start(td_session_loop(session), timer, (uint64_t)refresh->interval * 500, expire);
    send_refresh(session);
    td_session_unpin(session);
}

void td_refresh_without_update(td_session *session)
{
    session->agent->peer_takes_update = false;
    if (session->refresh && session->refresh->is_updating)
        send_refresh(session);
}

void td_refresh_update(td_session *session, enum td_side sender, const struct td_packet *request,
                       const struct td_packet *response)
{
    bool is_agent = td_session_is_agent(session), is_sender = is_agent && td_session_own_side(session) == sender;
    uint32_t interval = number_in(response, TD_H_SESSION_EXPIRES);
    bool sender_refreshes = !td_slice_equal_fold(refresher_in(response), TD_S("uas"));
    /* §7.2: who asked for a timer keeps it, even if nobody else cares. */
    if (!interval && is_sender && request)
        interval = number_in(request, TD_H_SESSION_EXPIRES);
    if (!interval) {
        td_refresh_stop(session);
        return;
    }
    if (!session->refresh && !(session->refresh = calloc(1, sizeof *session->refresh)))
        return;
    struct td_refresh *refresh = session->refresh;
    refresh->session = session;
    refresh->interval = larger(interval, TD_MIN_SESSION_EXPIRES);
    refresh->is_updating = false;
    /* §7.4: what a 422 to the first INVITE has asked for may have been another fork's wish. */
    if (request && (request->to_tag.length || !is_sender))
        refresh->minimum = larger(refresh->minimum, number_in(request, TD_H_MIN_SE));
    refresh->is_ours = is_agent && session->agent && sender_refreshes == is_sender;
    uint64_t whole = (uint64_t)refresh->interval * 1000,
             margin = whole / 3 < TD_TRANSACTION_TIMEOUT ? whole / 3 : TD_TRANSACTION_TIMEOUT;
    uint64_t wait = refresh->is_ours ? whole / 2 : is_agent ? whole - margin : whole;
    refresh->due = td_session_loop(session)->wall + wait;
    td_timer_start(td_session_loop(session), &refresh->timer, wait, refresh->is_ours ? refresh_now : expire);
}

void td_refresh_encode(const td_session *session, struct td_buffer *record)
{
    const struct td_refresh *refresh = session->refresh;
    td_record_add_number(record, refresh ? refresh->interval : 0);
    if (!refresh)
        return;
    td_record_add_number(record, refresh->minimum);
    td_record_add_number(record, refresh->is_ours);
    td_record_add_number(record, refresh->due);
}

void td_refresh_decode(td_session *session, struct td_record_reader *reader)
{
    uint32_t interval = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    struct td_refresh *refresh = session->refresh = interval ? calloc(1, sizeof *refresh) : NULL;
    reader->failed |= interval && !refresh;
    if (!refresh)
        return;
    refresh->session = session;
    refresh->interval = larger(interval, TD_MIN_SESSION_EXPIRES);
    refresh->minimum = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    refresh->is_ours = td_record_read_number(reader, session->agent != NULL);
    refresh->due = td_record_read_number(reader, (uint64_t)1 << 48);
}

/* The other party could not refresh while nobody was here, so it has a transaction's time to do so now. */
void td_refresh_resume(td_session *session)
{
    struct td_refresh *refresh = session->refresh;
    struct td_loop *loop = td_session_loop(session);
    if (!refresh)
        return;
    uint64_t least = refresh->is_ours ? 0 : TD_TRANSACTION_TIMEOUT;
    td_timer_start(loop, &refresh->timer, refresh->due > loop->wall + least ? refresh->due - loop->wall : least,
                   refresh->is_ours ? refresh_now : expire);
}
