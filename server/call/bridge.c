/* A bridge's beginning: its branches, and which dialogs it links. */
#include "call/bridge.h"

#include "call/aim.h"
#include "call/answer.h"
#include "call/calls.h"
#include "call/command.h"
#include "call/forwarding.h"
#include "call/hangup.h"
#include "call/keeping.h"
#include "call/observe.h"
#include "call/origin.h"

static td_session *replace_peer(td_session *session, td_session *peer)
{
    td_session *former = session->peer;
    td_session_retain(peer);
    td_latch_close(&session->visit->latch);
    session->peer = peer;
    td_latch_open(&session->visit->latch);
    td_call_note_change(session);
    return former;
}

/* A leg that goes on alone is a call of its own. */
static void stand_alone(td_session *session)
{
    struct td_visit *visit = session->visit;
    if (session->state == TD_CONFIRMED && session->has_call && !visit->parent &&
        !(session->agent && session->agent->is_unwanted)) {
        visit->is_second_leg = false;
        td_call_count(visit, true);
    }
}

static void lose_peer(const struct td_command *command)
{
    if (command->session->peer != command->other)
        return;
    td_session_release(replace_peer(command->session, NULL));
    stand_alone(command->session);
}

static void set_peer(td_session *session, td_session *peer)
{
    if (session->peer == peer)
        return;
    td_session *former = replace_peer(session, peer);
    if (former)
        td_command_send(td_session_loop(former),
                        &(struct td_command){.run = lose_peer, .session = former, .other = session});
    td_session_release(former);
}

static void outlive_peer(const struct td_command *command)
{
    td_session *session = command->session;
    if (session->peer != command->other)
        return;
    td_session_release(replace_peer(session, NULL));
    if (session->agent && command->other->answered)
        session->agent->is_ended_by_peer = true;
    td_end_dialog(session);
}

static void take_peer(const struct td_command *command)
{
    td_session *session = command->session, *peer = command->other;
    if (session->state == TD_TERMINATED) {
        td_command_send(td_session_loop(peer),
                        &(struct td_command){.run = outlive_peer, .session = peer, .other = session});
        return;
    }
    set_peer(session, peer);
    session->visit->is_second_leg = true;
    td_call_count(session->visit, false);
}

void td_bridge_link(td_session *session, td_session *peer)
{
    if (session->state == TD_TERMINATED || session->peer == peer)
        return;
    td_observe_link(session, peer);
    set_peer(session, peer);
    stand_alone(session);
    if (!td_command_send(td_session_loop(peer),
                         &(struct td_command){.run = take_peer, .session = peer, .other = session}))
        td_session_release(replace_peer(session, NULL));
}

void td_bridge_unlink(td_session *session)
{
    if (!session->peer)
        return;
    set_peer(session, NULL);
    stand_alone(session);
}

void td_bridge_leave(td_session *session)
{
    td_session *peer = replace_peer(session, NULL);
    if (!peer)
        return;
    /* An early dialog may be one of several, and the search decides what becomes of its call. */
    struct td_command command = {
        .run = session->answered ? outlive_peer : lose_peer, .session = peer, .other = session};
    if (session->role == TD_UAS && peer->state == TD_CONFIRMED)
        command.run = outlive_peer;
    td_command_send(td_session_loop(peer), &command);
    td_session_release(peer);
}

bool td_bridge_expects_prack(const td_session *leg)
{
    const td_session *peer = leg->peer;
    if (!peer || td_session_loop(peer) != td_session_loop(leg) || !peer->agent)
        return false;
    return peer->agent->awaits_prack || peer->agent->queue;
}

void td_bridge_respond(struct td_incoming *incoming, td_session *dialog, const struct td_packet *response)
{
    char space[512];
    struct td_buffer lines = TD_BUFFER_ON(space);
    struct td_letter letter = td_letter_of_relayed(response, &lines);
    if (lines.failed)
        td_incoming_abort(incoming, 500, TD_S(""));
    else
        td_answer(incoming, dialog, &letter);
    td_buffer_free(&lines);
}

/* The caller's dialog for this leg, pinned. Legs share one until media has tied it to one of them (RFC 3261 §13.2.1).
 */
static td_session *dialog_for(struct td_incoming *incoming, td_session *leg)
{
    td_session *dialog = leg->peer;
    if (dialog && dialog->visit == incoming->session->visit && dialog->state != TD_TERMINATED)
        return td_session_pin(dialog);
    dialog = td_answer_open_dialog(incoming, false);
    if (dialog && (dialog->agent->has_sent_media || dialog->state == TD_CONFIRMED)) {
        td_session_unpin(dialog);
        dialog = td_answer_open_dialog(incoming, true);
    }
    if (dialog)
        td_bridge_link(dialog, leg);
    return dialog;
}

void td_bridge_link_early(struct td_branch *branch, td_session *leg)
{
    struct td_incoming *incoming = td_forwarding_of(branch)->incoming;
    td_session *dialog = incoming->status ? NULL : dialog_for(incoming, leg);
    if (dialog)
        td_session_unpin(dialog);
}

static void pass(struct td_branch *branch, const struct td_result *result, struct td_visit *leaf)
{
    (void)leaf;
    struct td_forwarding *forwarding = td_forwarding_of(branch);
    struct td_incoming *incoming = forwarding->incoming;
    td_session *leg = result->session;
    bool is_final = result->status >= 200, has_dialog = td_session_has_dialog(leg) || leg->answered;
    if (is_final ? !td_incoming_claim(incoming, TD_CLAIMED) : incoming->claim != TD_UNCLAIMED) {
        if (is_final)
            td_end_unwanted(leg);
        return;
    }
    td_session *dialog = has_dialog ? dialog_for(incoming, leg) : NULL;
    if (is_final)
        td_forwarding_succeed(forwarding, result);
    td_bridge_respond(incoming, dialog, result->response);
    if (is_final && has_dialog && (!dialog || incoming->status >= 300))
        td_end_unwanted(leg);
    if (dialog)
        td_session_unpin(dialog);
}

static void hear_refusal(struct td_outgoing *outgoing, unsigned status, struct td_packet *response,
                         struct td_visit *leaf)
{
    (void)response;
    td_branch_report(TD_OWNER(outgoing, struct td_branch, outgoing), &(struct td_result){.status = status}, leaf);
}

static struct td_origin *open_leg(struct td_branch *branch, td_session *leg, const struct td_packet *request)
{
    struct td_attempt *attempt = branch->attempt;
    char space[1024];
    struct td_buffer lines = TD_BUFFER_ON(space);
    struct td_letter letter = td_letter_of_relayed(request, &lines);
    letter.contact_user = attempt->contact_user;
    letter.contact_params = attempt->contact_params;
    struct td_origin_options options = {
        .session = leg, .plan = attempt, .model = request, .letter = &letter, .bridged = branch};
    struct td_origin *origin = lines.failed ? NULL : td_origin_create(&options);
    td_buffer_free(&lines);
    return origin;
}

static void start(struct td_branch *branch)
{
    struct td_incoming *incoming = td_forwarding_of(branch)->incoming;
    struct td_container *container = incoming->container;
    const struct td_visit *visit = incoming->session->visit;
    struct td_packet *request = td_aim_translate(branch->attempt->request, &incoming->heading, container->settings);
    td_session *leg =
        !request ? NULL
                 : td_origin_create_session(container, container->loop,
                                            (struct td_visit_options){.program = visit->program,
                                                                      .app_session = visit->app_session,
                                                                      .from = td_packet_value(request, TD_H_FROM),
                                                                      .to = td_packet_value(request, TD_H_TO),
                                                                      .method = request->method,
                                                                      .generation = visit->generation + 1U});
    if (leg) {
        leg->module = incoming->session->module;
        leg->visit->is_second_leg = true;
        td_observe_link(incoming->session, leg);
        branch->leg = td_visit_enter(leg->visit) ? open_leg(branch, leg, request) : NULL;
        td_attempt_set_session(branch->attempt, leg);
        if (branch->leg)
            td_origin_start(branch->leg);
        td_session_unpin(leg);
    }
    if (!branch->leg) {
        branch->outgoing.hear = hear_refusal;
        td_outgoing_init(&branch->outgoing, container, NULL, NULL);
        td_outgoing_refuse(&branch->outgoing, 500);
    }
    td_session_release(leg);
    td_packet_release(request);
}

static void cancel(struct td_branch *branch, td_slice lines)
{
    if (branch->leg)
        td_origin_cancel(branch->leg, (td_slice){0}, lines);
}

const struct td_branch_kind td_bridged_branch = {.start = start, .cancel = cancel, .pass = pass};
