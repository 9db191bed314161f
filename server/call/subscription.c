#include "call/subscription.h"

#include "call/core.h"
#include "call/hangup.h"
#include "call/sent.h"
#include "call/usage.h"
#include "session/delivery.h"
#include "session/scope.h"

#include <stdlib.h>

enum {
    TIMER_N = TD_TRANSACTION_TIMEOUT,
    LAST_WORD = 500,             /* milliseconds for a notifying app to send the closing NOTIFY itself */
    DEFAULT_REFER_EXPIRES = 180, /* seconds */
};

struct td_subscription *td_subscription_find(td_session *session, enum td_side subscriber, td_slice event)
{
    td_slice params, type = td_split_params(event, &params), id = td_param(params, TD_S("id"));
    /* RFC 3515 §2.4.6: the first REFER's NOTIFYs may leave the id out. */
    bool takes_any_id = !id.length && td_slice_equal(type, TD_S("refer"));
    for (struct td_subscription *each = session->subscriptions; each; each = each->next)
        if (each->subscriber == subscriber &&
            (!type.length || (td_slice_equal(each->event, type) && (takes_any_id || td_slice_equal(each->id, id)))))
            return each;
    return NULL;
}

static td_slice event_of(const struct td_packet *request, struct td_buffer *space)
{
    if (request->method != TD_REFER)
        return td_packet_value(request, TD_H_EVENT);
    td_buffer_add(space, TD_S("refer;id="));
    td_buffer_add_number(space, request->cseq);
    return td_buffer_slice(space);
}

struct td_subscription *td_subscription_of(td_session *session, enum td_side subscriber,
                                           const struct td_packet *request)
{
    char space[32];
    return td_subscription_find(session, subscriber, event_of(request, &TD_BUFFER_ON(space)));
}

static bool is_ours(const struct td_subscription *subscription, enum td_side side)
{
    return td_session_is_agent(subscription->session) && td_session_own_side(subscription->session) == side;
}

bool td_subscription_expect(td_session *session, enum td_side subscriber, const struct td_packet *request)
{
    char space[32];
    td_slice event = event_of(request, &TD_BUFFER_ON(space)), params;
    struct td_subscription *known = td_subscription_find(session, subscriber, event);
    /* RFC 6665 §4.1.2.2: a refresh of our own starts timer N again. */
    if (known && request->method == TD_SUBSCRIBE && request->to_tag.length && is_ours(known, subscriber) &&
        !session->peer && !known->is_ending)
        known->was_notified = false;
    if (known || session->state == TD_TERMINATED)
        return true;
    unsigned count = 0;
    struct td_subscription **last = &session->subscriptions;
    for (; *last; last = &(*last)->next)
        count++;
    struct td_subscription *added = count < TD_SUBSCRIPTION_LIMIT ? calloc(1, sizeof *added + event.length) : NULL;
    if (!added)
        return false;
    if (event.length)
        memcpy(added->text, event.data, event.length);
    added->event = td_split_params((td_slice){added->text, event.length}, &params);
    added->id = td_param(params, TD_S("id"));
    added->session = session;
    added->subscriber = subscriber;
    added->asked_by = request->cseq;
    *last = added;
    return true;
}

bool td_subscription_may_begin(struct td_visit *visit, const struct td_packet *notify)
{
    td_slice event = td_packet_value(notify, TD_H_EVENT);
    for (td_session *fork = &visit->first; fork && event.length; fork = fork->next_fork)
        if (td_subscription_find(fork, TD_CALLER, event))
            return true;
    return false;
}

static void destroy(struct td_subscription *subscription)
{
    struct td_subscription **place = &subscription->session->subscriptions;
    while (*place != subscription)
        place = &(*place)->next;
    *place = subscription->next;
    td_timer_stop(&subscription->timer);
    free(subscription->state);
    free(subscription);
}

void td_subscriptions_clear(td_session *session)
{
    while (session->subscriptions)
        destroy(session->subscriptions);
}

static bool is_referral(const struct td_subscription *subscription)
{
    return td_slice_equal(subscription->event, TD_S("refer"));
}

static void print_event(const struct td_subscription *subscription, struct td_buffer *lines)
{
    if (subscription->event.length)
        td_buffer_printf(lines, "Event: %.*s%s%.*s\r\n", TD_SLICE_ARGS(subscription->event),
                         subscription->id.length ? ";id=" : "", TD_SLICE_ARGS(subscription->id));
}

/* A NOTIFY or SUBSCRIBE from one side: as a user agent in earnest, and as a proxy on that party's behalf. */
static void send_about(struct td_subscription *subscription, enum td_side sender, td_slice line)
{
    struct td_buffer lines = {0};
    print_event(subscription, &lines);
    td_buffer_add(&lines, line);
    bool is_notify = sender != subscription->subscriber;
    struct td_letter letter = {.method = is_notify ? TD_S("NOTIFY") : TD_S("SUBSCRIBE"),
                               .lines = td_buffer_slice(&lines)};
    if (is_notify && subscription->state) {
        letter.content_type = subscription->state->content_type;
        letter.body = subscription->state->body;
    } else if (is_notify && is_referral(subscription)) {
        letter.content_type = TD_S("message/sipfrag"); /* RFC 3515 §2.4.5: none may be empty */
        letter.body = TD_S("SIP/2.0 100 Trying\r\n");
    }
    if (!lines.failed && td_session_is_agent(subscription->session))
        td_agent_send(subscription->session, &letter, &(struct td_sending){0});
    else if (!lines.failed)
        td_speak_for(subscription->session, sender, &letter);
    td_buffer_free(&lines);
}

static void run_out(struct td_timer *timer)
{
    struct td_subscription *subscription = TD_OWNER(timer, struct td_subscription, timer);
    td_session *session = td_session_pin(subscription->session);
    enum td_side notifier = td_other_side(subscription->subscriber);
    if (is_ours(subscription, notifier) && !subscription->is_ending)
        send_about(subscription, notifier, TD_S("Subscription-State: terminated;reason=timeout\r\n"));
    else if (is_ours(subscription, subscription->subscriber) && !subscription->was_notified)
        td_announce(session, TD_EVENT_NO_NOTIFY, NULL, NULL);
    destroy(subscription);
    td_usage_check(session);
    td_session_unpin(session);
}

/* Refreshes could keep a replaced version loaded for ever. Only another party can be asked to subscribe anew. */
static bool has_outstayed_its_version(const struct td_subscription *subscription)
{
    const td_session *session = subscription->session;
    const struct td_visit *visit = session->visit;
    uint64_t longest = td_container_of(session)->settings->call_length_limit * UINT64_C(1000);
    if (!visit->program || session->has_call || session->peer || is_ours(subscription, subscription->subscriber) ||
        td_session_loop(session)->wall < visit->started + longest)
        return false;
    struct td_program *latest = td_scope_program(visit->program->scope);
    bool is_replaced = latest && latest != td_program_current(visit->program);
    td_program_release(latest);
    return is_replaced;
}

static void deactivate(struct td_timer *timer)
{
    td_end_dialog(TD_OWNER(timer, struct td_subscription, timer)->session);
}

/* The notifier ends a subscription on time; everyone else leaves room for that last NOTIFY. */
static void restart_timer(struct td_subscription *subscription)
{
    td_session *session = subscription->session;
    struct td_loop *loop = td_session_loop(session);
    bool notifies = is_ours(subscription, td_other_side(subscription->subscriber)) && !session->peer;
    uint64_t left = subscription->expires > loop->now ? subscription->expires - loop->now : 0;
    uint64_t wait = notifies ? (left ? left : LAST_WORD) : subscription->was_notified ? left + TIMER_N : TIMER_N;
    if (subscription->is_outdated && !subscription->is_ending && left && !session->has_call)
        td_timer_start(loop, &subscription->timer, LAST_WORD, deactivate);
    else
        td_timer_start(loop, &subscription->timer, wait, run_out);
}

static void grant(struct td_subscription *subscription, uint64_t seconds)
{
    subscription->expires =
        td_session_loop(subscription->session)->now + (seconds < TD_EXPIRES_LIMIT ? seconds : TD_EXPIRES_LIMIT) * 1000;
    subscription->is_granted = true;
    restart_timer(subscription);
}

static bool terminates(const struct td_packet *notify)
{
    td_slice params;
    return td_slice_equal_fold(td_split_params(td_packet_value(notify, TD_H_SUBSCRIPTION_STATE), &params),
                               TD_S("terminated"));
}

void td_subscription_hear_notify(td_session *session, enum td_side subscriber, const struct td_packet *notify)
{
    struct td_subscription *subscription = td_subscription_of(session, subscriber, notify);
    if (!subscription)
        return;
    subscription->was_notified = true;
    td_slice params;
    uint64_t seconds;
    td_split_params(td_packet_value(notify, TD_H_SUBSCRIPTION_STATE), &params);
    if (terminates(notify)) {
        subscription->is_ending = true;
        td_timer_start(td_session_loop(session), &subscription->timer, TIMER_N + TD_T1, run_out);
    } else if (is_ours(subscription, td_other_side(subscriber)) && !session->peer && subscription->is_granted) {
        return; /* our own NOTIFY only reports the time that is left */
    } else if (td_slice_to_number(td_param(params, TD_S("expires")), UINT32_MAX, &seconds)) {
        grant(subscription, seconds);
    } else if (subscription->is_granted) {
        restart_timer(subscription);
    } else {
        grant(subscription, DEFAULT_REFER_EXPIRES);
    }
}

/* RFC 6665 §4.1.2.2 and §4.2.2 */
static bool is_fatal(unsigned status)
{
    return status == 404 || status == 405 || status == 408 || status == 410 || status == 416 || status == 430 ||
           (status >= 480 && status <= 485) || status == 489 || status == 501 || status == 604;
}

static bool declines_subscription(const struct td_packet *response)
{
    const struct td_header *header = td_packet_find(response, TD_S("Refer-Sub"), NULL);
    return header && td_slice_starts_with_fold(td_header_value(response, header), TD_S("false"));
}

void td_subscription_outcome(td_session *session, enum td_side sender, const struct td_packet *request, unsigned status,
                             const struct td_packet *response)
{
    bool is_notify = request->method == TD_NOTIFY;
    struct td_subscription *subscription =
        td_subscription_of(session, is_notify ? td_other_side(sender) : sender, request);
    if (!subscription)
        return;
    if (is_notify) {
        if (is_fatal(status) || status == 503 || (terminates(request) && status != 401 && status != 407))
            destroy(subscription);
        return;
    }
    uint32_t seconds = request->method == TD_REFER ? DEFAULT_REFER_EXPIRES : TD_DEFAULT_EXPIRES;
    if (status >= 300 || !response) {
        if (is_fatal(status) || !subscription->is_granted)
            destroy(subscription);
    } else if (request->method == TD_REFER && declines_subscription(response)) {
        destroy(subscription);
    } else if (!subscription->is_ending && !(request->method == TD_REFER && subscription->is_granted)) {
        if (request->method == TD_SUBSCRIBE && !td_packet_number(response, TD_H_EXPIRES, &seconds))
            td_packet_number(request, TD_H_EXPIRES, &seconds);
        subscription->is_outdated = has_outstayed_its_version(subscription);
        grant(subscription, seconds);
    }
}

void td_subscription_complete_subscribe(td_session *session, const struct td_letter *letter, struct td_buffer *lines)
{
    const struct td_subscription *first = td_subscription_find(session, td_session_own_side(session), (td_slice){0});
    if (first && !td_letter_value(letter, TD_H_EVENT).data)
        print_event(first, lines);
}

/* RFC 3515 §2.4.7: that is the last word on a REFER. */
static bool reports_final_response(td_slice fragment)
{
    return td_slice_equal_fold(td_slice_cut(&fragment, ' '), TD_S("SIP/2.0")) && fragment.length &&
           fragment.data[0] != '1';
}

void td_subscription_complete_notify(td_session *session, const struct td_letter *letter, struct td_buffer *lines)
{
    td_slice event = td_letter_value(letter, TD_H_EVENT);
    struct td_subscription *subscription =
        td_subscription_find(session, td_other_side(td_session_own_side(session)), event);
    if (!subscription)
        return;
    if (!event.data)
        print_event(subscription, lines);
    uint64_t now = td_session_loop(session)->now;
    if (td_letter_value(letter, TD_H_SUBSCRIPTION_STATE).data)
        ; /* the app has its own view */
    else if (is_referral(subscription) && reports_final_response(letter->body))
        td_buffer_add(lines, TD_S("Subscription-State: terminated;reason=noresource\r\n"));
    else if (!subscription->is_granted)
        td_buffer_add(lines, TD_S("Subscription-State: active\r\n"));
    else if (subscription->expires > now)
        td_buffer_printf(lines, "Subscription-State: active;expires=%u\r\n",
                         (unsigned)((subscription->expires - now + 999) / 1000));
    else
        td_buffer_add(lines, TD_S("Subscription-State: terminated;reason=timeout\r\n"));
    if (!session->peer) {
        struct td_letter *state =
            td_letter_copy(&(struct td_letter){.content_type = letter->content_type, .body = letter->body});
        free(subscription->state);
        subscription->state = state;
    }
}

void td_subscription_repeat_notify(struct td_subscription *subscription)
{
    send_about(subscription, td_other_side(subscription->subscriber), TD_S(""));
}

void td_subscriptions_end(td_session *session)
{
    bool is_deactivated = false; /* RFC 6665 §4.1.3: the subscriber then tries again at once */
    for (const struct td_subscription *each = session->subscriptions; each; each = each->next)
        is_deactivated |= each->is_outdated;
    for (struct td_subscription *each = session->subscriptions, *next; each; each = next) {
        next = each->next;
        enum td_side notifier = td_other_side(each->subscriber);
        if (each->is_ending)
            continue;
        if (!is_ours(each, each->subscriber))
            send_about(each, notifier,
                       is_deactivated ? TD_S("Subscription-State: terminated;reason=deactivated\r\n")
                                      : TD_S("Subscription-State: terminated;reason=noresource\r\n"));
        if (!is_ours(each, notifier))
            send_about(each, each->subscriber, TD_S("Expires: 0\r\n"));
        /* A subscriber stays for the notifier's last word. */
        each->is_ending = each->was_notified = true;
        td_timer_start(td_session_loop(session), &each->timer, TIMER_N, run_out);
    }
}

void td_subscriptions_resume(td_session *session)
{
    for (struct td_subscription *each = session->subscriptions; each; each = each->next)
        restart_timer(each);
}
