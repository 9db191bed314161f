#include "support/robot.h"

#include "kit/phone_log.h"

enum { T1 = 500, T2 = 4000, TIMEOUT = 64 * T1 };

enum call_state { RINGING, UP, ENDED };

struct robot_call {
    struct td_link link;
    struct robot *robot;
    struct robot_plan plan;
    enum call_state state;
    const struct td_packet *invite;
    const char *tag; /* a callee's; NULL for a caller */
    struct dialog *dialog;
    struct td_timer timer; /* for the next step of its plan */
    bool has_provisional, is_cancelled, is_acknowledged;
};

/* A message that is repeated until its response or ACK comes. */
struct exchange {
    struct td_link link;
    struct robot_call *call;
    const struct td_packet *message;
    struct td_timer timer;
    uint64_t interval, deadline;
};

static struct td_loop *loop_of(const struct robot *robot)
{
    return td_sim_outside(robot->phone->stage->sim);
}

static void set_state(struct robot_call *call, enum call_state state)
{
    call->robot->counts.live -= call->state != ENDED && state == ENDED;
    call->state = state;
    td_timer_stop(&call->timer);
}

static void end_exchange(struct exchange *exchange)
{
    td_timer_stop(&exchange->timer);
    td_list_remove(&exchange->link);
}

static void on_repeat_due(struct td_timer *timer);

static void arm(struct exchange *exchange)
{
    struct td_loop *loop = loop_of(exchange->call->robot);
    uint64_t left = exchange->deadline - loop->now;
    td_timer_start(loop, &exchange->timer, exchange->interval < left ? exchange->interval : left, on_repeat_due);
}

static void repeat(struct robot_call *call, const struct td_packet *message)
{
    struct robot *robot = call->robot;
    struct exchange *exchange = stage_allocate(robot->phone->stage, sizeof *exchange);
    bool is_repeated = robot->phone->options.transport == TD_UDP || message->status / 100 == 2;
    *exchange = (struct exchange){.call = call,
                                  .message = message,
                                  .interval = is_repeated ? T1 : TIMEOUT,
                                  .deadline = loop_of(robot)->now + TIMEOUT};
    td_list_append(&robot->exchanges, &exchange->link);
    arm(exchange);
}

static void on_hang_up_due(struct td_timer *timer)
{
    struct robot_call *call = TD_OWNER(timer, struct robot_call, timer);
    set_state(call, ENDED);
    repeat(call, send_in(call->dialog, "BYE"));
}

static void on_repeat_due(struct td_timer *timer)
{
    struct exchange *exchange = TD_OWNER(timer, struct exchange, timer);
    struct robot_call *call = exchange->call;
    bool is_invite = !exchange->message->status && exchange->message->method == TD_INVITE;
    if (loop_of(call->robot)->now < exchange->deadline) {
        send_again(call->robot->phone, exchange->message);
        exchange->interval = is_invite || 2 * exchange->interval < T2 ? 2 * exchange->interval : T2;
        arm(exchange);
        return;
    }
    end_exchange(exchange);
    call->robot->counts.timed_out++;
    if (is_invite && call->state == RINGING)
        set_state(call, ENDED);
    else if (exchange->message->status && call->state == UP)
        on_hang_up_due(&call->timer);
}

static void plan_hang_up(struct robot_call *call)
{
    if (call->plan.hang_up_after)
        td_timer_start(loop_of(call->robot), &call->timer, call->plan.hang_up_after, on_hang_up_due);
}

static struct robot_call *begin_call(struct robot *robot, struct robot_plan plan, const struct td_packet *invite)
{
    struct robot_call *call = stage_allocate(robot->phone->stage, sizeof *call);
    *call = (struct robot_call){.robot = robot, .plan = plan, .invite = invite};
    td_list_append(robot->calls.next, &call->link);
    robot->counts.begun++;
    robot->counts.live++;
    return call;
}

static void on_no_final_response(struct td_timer *timer)
{
    struct robot_call *call = TD_OWNER(timer, struct robot_call, timer);
    call->robot->counts.timed_out++;
    set_state(call, ENDED);
}

static void cancel(struct robot_call *call)
{
    repeat(call, send_cancel(call->robot->phone, call->invite));
    td_timer_start(loop_of(call->robot), &call->timer, 2 * (uint64_t)TIMEOUT, on_no_final_response);
}

static void on_cancel_due(struct td_timer *timer)
{
    struct robot_call *call = TD_OWNER(timer, struct robot_call, timer);
    call->is_cancelled = true;
    if (call->has_provisional)
        cancel(call);
}

void robot_call_with(struct robot *robot, const char *uri, struct robot_plan plan)
{
    struct robot_call *call = begin_call(
        robot, plan, send_request(robot->phone, "INVITE", uri, .body = OFFER, .lines = plan.lines, .hold = true));
    repeat(call, call->invite);
    if (plan.cancel_after)
        td_timer_start(loop_of(robot), &call->timer, plan.cancel_after, on_cancel_due);
}

/* Ends the exchanges of the request that a response answers, or of the response that an ACK or a BYE follows. */
static void end_exchanges(struct robot *robot, const struct td_packet *arrival)
{
    TD_LIST_EACH (link, &robot->exchanges) {
        struct exchange *exchange = TD_OWNER(link, struct exchange, link);
        const struct td_packet *sent = exchange->message;
        bool is_answered = arrival->status && !sent->status && sent->method == arrival->method &&
                           td_slice_equal(sent->via.branch, arrival->via.branch);
        bool is_acknowledged = !arrival->status && sent->status && td_slice_equal(sent->to_tag, arrival->to_tag) &&
                               (arrival->method == TD_BYE ? sent->status < 300 : sent->cseq == arrival->cseq);
        if ((is_answered || is_acknowledged) && td_slice_equal(sent->call_id, arrival->call_id))
            end_exchange(exchange);
    }
}

/* The last message that it sent about this one: the ACK of a 2xx, or the response to a request. */
static const struct td_packet *earlier_reaction(const struct phone *phone, const struct td_packet *arrival)
{
    for (struct td_link *link = phone->departures.previous; link != &phone->departures; link = link->previous) {
        const struct td_packet *sent = TD_OWNER(link, struct passage, link)->packet;
        if (sent->cseq != arrival->cseq || !td_slice_equal(sent->call_id, arrival->call_id))
            continue;
        if (arrival->status ? sent->method == TD_ACK && td_slice_equal(sent->to_tag, arrival->to_tag)
                            : sent->status && sent->method == arrival->method &&
                                  td_slice_equal(sent->via.branch, arrival->via.branch))
            return sent;
    }
    return NULL;
}

static void take_answer(struct robot_call *call, const struct td_packet *answer)
{
    struct robot *robot = call->robot;
    struct dialog *dialog = dialog_of(robot->phone, answer);
    send_in(dialog, "ACK");
    if (call->state != RINGING) {
        repeat(call, send_in(dialog, "BYE"));
        return;
    }
    robot->counts.answered++;
    call->dialog = dialog;
    uint64_t give_up_at = td_timer_is_running(&call->timer) ? call->timer.due : 0;
    set_state(call, UP);
    if (call->is_cancelled)
        on_hang_up_due(&call->timer);
    else if (give_up_at && !call->plan.hang_up_after)
        td_timer_start(loop_of(robot), &call->timer, give_up_at - loop_of(robot)->now, on_hang_up_due);
    else
        plan_hang_up(call);
}

static void take_failure(struct robot_call *call, const struct td_packet *failure)
{
    struct phone *phone = call->robot->phone;
    send_failure_ack(phone, failure);
    if (call->state != RINGING || failure->cseq != call->invite->cseq)
        return;
    if ((failure->status == 401 || failure->status == 407) && phone->options.password && failure->cseq == 1 &&
        !call->is_cancelled) {
        call->invite = send_credentials(phone, failure);
        call->has_provisional = false;
        repeat(call, call->invite);
        return;
    }
    call->robot->counts.failed++;
    set_state(call, ENDED);
}

static bool belongs(const struct robot_call *call, const struct td_packet *message)
{
    if (!td_slice_equal(call->invite->call_id, message->call_id))
        return false;
    if (message->status)
        return !call->tag;
    if (message->method == TD_CANCEL)
        return call->tag && td_slice_equal(call->invite->via.branch, message->via.branch);
    if (call->tag)
        return td_slice_equal(td_slice_of(call->tag), message->to_tag);
    return call->dialog && td_slice_equal(call->dialog->remote_tag, message->from_tag);
}

static struct robot_call *call_of(struct robot *robot, const struct td_packet *message)
{
    TD_LIST_EACH (link, &robot->calls)
        if (belongs(TD_OWNER(link, struct robot_call, link), message))
            return TD_OWNER(link, struct robot_call, link);
    return NULL;
}

static void take_response(struct robot *robot, const struct td_packet *response)
{
    if (response->status >= 200 || response->method == TD_INVITE)
        end_exchanges(robot, response);
    struct robot_call *call = response->method == TD_INVITE ? call_of(robot, response) : NULL;
    if (!call)
        return;
    if (response->status >= 300) {
        take_failure(call, response);
    } else if (response->status >= 200) {
        const struct td_packet *ack = earlier_reaction(robot->phone, response);
        if (ack)
            send_again(robot->phone, ack);
        else
            take_answer(call, response);
    } else if (!call->has_provisional && call->state == RINGING && response->cseq == call->invite->cseq) {
        call->has_provisional = true;
        if (call->is_cancelled)
            cancel(call);
    }
}

static void answer(struct robot_call *call, unsigned status)
{
    struct robot *robot = call->robot;
    const struct td_packet *response =
        respond(robot->phone, call->invite, status, .tag = call->tag, .body = status < 300 ? ANSWER : NULL);
    repeat(call, response);
    set_state(call, status < 300 ? UP : ENDED);
    ++*(status < 300 ? &robot->counts.answered : &robot->counts.failed);
    if (status < 300)
        call->dialog = dialog_of(robot->phone, response);
}

static void on_answer_due(struct td_timer *timer)
{
    struct robot_call *call = TD_OWNER(timer, struct robot_call, timer);
    answer(call, call->plan.status ? call->plan.status : 200);
}

static void ring(struct robot *robot, const struct td_packet *invite)
{
    struct stage *stage = robot->phone->stage;
    struct robot_call *call = begin_call(robot, robot->plan, invite);
    call->tag = stage_text(stage, "%s-%u", robot->phone->options.name, ++stage->serial);
    respond(robot->phone, invite, 180, .tag = call->tag);
    td_timer_start(loop_of(robot), &call->timer, call->plan.answer_after, on_answer_due);
}

static void take_ack(struct robot *robot, const struct td_packet *ack)
{
    end_exchanges(robot, ack);
    struct robot_call *call = call_of(robot, ack);
    if (call && call->tag && call->state == UP && !call->is_acknowledged) {
        call->is_acknowledged = true;
        plan_hang_up(call);
    }
}

static void take_request(struct robot *robot, const struct td_packet *request)
{
    struct robot_call *call = call_of(robot, request);
    bool needs_call = request->method == TD_CANCEL || request->to_tag.data;
    if (!needs_call && request->method == TD_INVITE) {
        ring(robot, request);
    } else if (needs_call && (!call || (call->state == ENDED && request->method == TD_INVITE))) {
        respond(robot->phone, request, 481);
    } else if (!needs_call) {
        respond(robot->phone, request, 200);
    } else if (request->method == TD_INVITE) {
        repeat(call, respond(robot->phone, request, 200, .body = ANSWER));
    } else {
        respond(robot->phone, request, 200, .tag = call->tag);
        if ((request->method == TD_BYE || request->method == TD_CANCEL) && call->state == RINGING) {
            answer(call, 487);
        } else if (request->method == TD_BYE) {
            end_exchanges(robot, request);
            set_state(call, ENDED);
        }
    }
}

static void listen(struct phone *phone, const struct td_packet *packet)
{
    struct robot *robot = phone->context;
    if (packet->fault)
        stage_fail(phone->stage, HERE, "%s got a faulty message (%s):\n%.*s", phone->options.name, packet->fault_reason,
                   TD_SLICE_ARGS(packet->text));
    if (packet->status) {
        take_response(robot, packet);
    } else if (packet->method == TD_ACK) {
        take_ack(robot, packet);
    } else {
        const struct td_packet *response = earlier_reaction(phone, packet);
        if (response)
            send_again(phone, response);
        else
            take_request(robot, packet);
    }
}

struct robot *robot_create_with(struct phone *phone, struct robot_plan plan)
{
    struct robot *robot = stage_allocate(phone->stage, sizeof *robot);
    *robot = (struct robot){.phone = phone, .plan = plan};
    td_list_init(&robot->calls);
    td_list_init(&robot->exchanges);
    phone->listen = listen;
    phone->context = robot;
    return robot;
}
