#include "api/dispatch.h"

#include "api/guard.h"
#include "api/handles.h"
#include "app/handlers.h"
#include "call/keeping.h"
#include "router/variable.h"
#include "session/detail.h"
#include "tandem/app_session.h"

#include <stdlib.h>

enum { FORWARD_LIMIT = 16 }; /* modules that one request may be handed through */

/* One message with its handler, until that activity ends. */
struct run {
    struct td_delivery *delivery; /* NULL once the message has gone on */
    struct td_program *program;
    const struct td_handler_entry *entry;
    struct td_packet *packet;
    td_activity *activity;
    td_message *view;
    unsigned forwards;
};

static struct td_routed_request routed(const struct td_packet *packet, const struct td_incoming *incoming)
{
    const struct td_heading *heading = incoming ? &incoming->heading : &(struct td_heading){0};
    return (struct td_routed_request){.packet = packet,
                                      .popped_route = td_slice_of(incoming ? incoming->popped_route : NULL),
                                      .directive = heading->directive ? heading->directive : TD_NEW,
                                      .is_internal = heading->is_internal};
}

static void run_handler(td_activity *activity, void *context)
{
    struct run *run = context;
    const struct td_delivery *delivery = run->delivery;
    run->activity = activity;
    run->view = td_view_open(activity, &(td_message){.packet = run->packet,
                                                     .session = delivery->session,
                                                     .incoming = delivery->incoming,
                                                     .attempt = delivery->attempt,
                                                     .asked = delivery->asked});
    if (!run->view) {
        TD_FAIL(activity);
        return;
    }
    if (delivery->kind == TD_ON_REQUEST) {
        run->view->is_handlers_own = true;
        size_t count;
        const struct td_constraint *constraints = td_app_constraints(td_app_of(run->program), &count);
        if (count && !td_guard_admits(run->view, constraints, count, run->entry->module))
            return;
    }
    run->entry->handler(activity, run->view, run->entry->context);
}

static void let_message_go(struct run *run, bool failed)
{
    struct td_delivery *delivery = run->delivery;
    td_message *view = run->view;
    run->delivery = NULL;
    if (view)
        view->is_sealed = true;
    if (failed || !view)
        td_delivery_finish(delivery, NULL, TD_FAILED);
    else
        td_delivery_finish(delivery, view->packet, view->is_dropped ? TD_DROPPED : TD_HANDLED);
}

/* A request stays its handler's to answer. A response or an ACK goes on now: what is awaited may depend on it. */
static void awaiting(void *context)
{
    struct run *run = context;
    if (run->delivery && (run->delivery->kind == TD_ON_RESPONSE || run->delivery->packet->method == TD_ACK))
        let_message_go(run, false);
    else if (run->delivery)
        td_delivery_step_aside(run->delivery);
}

/* True if nothing could ever answer the request: the app has kept no way back to it. */
static bool is_abandoned(const struct run *run)
{
    const struct td_incoming *incoming = run->delivery->incoming;
    const td_session *session = incoming->session;
    return incoming->claim == TD_UNCLAIMED && !incoming->forwarding && !incoming->has_rung && !session->is_exposed &&
           !incoming->heading.aimed && !td_activity_has_shown_sessions(run->activity) &&
           !td_app_session_key(session->visit->app_session).data &&
           !td_program_listens(run->program, TD_EVENT_SESSION_CREATED);
}

static enum td_handling start(struct td_delivery *delivery, struct td_packet *packet, unsigned forwards);

static void log_refusal(const struct run *run, const char *cause)
{
    const td_session *session = run->delivery->session;
    td_log_about(
        td_session_loop(session)->all->log,
        (struct td_log_entry){.level = TD_LOG_ERROR, .app = run->program->name, .call_id = session->visit->call_id},
        "%s:%u: %s", run->entry->file ? run->entry->file : run->entry->module, run->entry->line, cause);
}

static void forward(struct run *run)
{
    struct td_delivery *delivery = run->delivery;
    enum td_handling handling = TD_FAILED;
    delivery->session->module = run->view->forwarded_to;
    if (run->forwards < FORWARD_LIMIT)
        handling = start(delivery, run->view->packet, run->forwards + 1);
    else
        log_refusal(run, "the request was forwarded from module to module too often");
    if (handling != TD_HANDLED)
        td_delivery_finish(delivery, NULL, handling);
}

/* Nothing is wrong with a request for whose handler there was no room, no time or no store. */
static bool may_try_later(const struct run *run)
{
    const struct td_incoming *incoming = run->delivery->incoming;
    enum td_method method = run->delivery->packet->method;
    /* These go on without their handler. */
    if (run->delivery->kind == TD_ON_RESPONSE || method == TD_BYE || method == TD_ACK)
        return false;
    if (!run->activity)
        return true;
    const struct td_error *failure = td_activity_failure(run->activity);
    return failure && failure->code == TD_UNAVAILABLE && incoming->claim == TD_UNCLAIMED;
}

static void ended(void *context, bool failed)
{
    struct run *run = context;
    bool is_initial = run->delivery && run->delivery->kind == TD_ON_REQUEST && run->view && !failed;
    if (is_initial && run->view->forwarded_to && !run->delivery->incoming->status) {
        forward(run);
    } else if (run->delivery) {
        if (is_initial && is_abandoned(run)) {
            log_refusal(run, "the handler ended without answering, proxying or bridging its request");
            failed = true;
        }
        if (may_try_later(run))
            td_incoming_abort(run->delivery->incoming, 503, TD_TRY_LATER);
        let_message_go(run, failed);
    }
    td_packet_release(run->packet);
    free(run);
}

static enum td_handling start(struct td_delivery *delivery, struct td_packet *packet, unsigned forwards)
{
    td_session *session = delivery->session;
    struct td_visit *visit = session->visit;
    struct td_program *program = td_program_current(visit->program);
    const td_app *app = td_app_of(program);
    const struct td_packet *asked = delivery->kind == TD_ON_RESPONSE ? delivery->asked : packet;
    struct td_routed_request request = routed(asked, delivery->incoming);
    if (delivery->kind == TD_ON_REQUEST && !forwards) {
        const char *module = td_app_initial_module(app, &request);
        if (!module)
            return TD_UNHANDLED;
        session->module = module;
    }
    const struct td_handler_entry *entry =
        td_app_find_handler(app, &(struct td_handler_query){.kind = delivery->kind,
                                                            .name = packet->method_name,
                                                            .status = packet->status,
                                                            .module = session->module,
                                                            .request = asked ? &request : NULL});
    if (!entry)
        return TD_UNHANDLED;
    struct run *run = malloc(sizeof *run);
    if (!run)
        return TD_FAILED;
    *run = (struct run){.delivery = delivery,
                        .program = program,
                        .entry = entry,
                        .packet = td_packet_retain(packet),
                        .forwards = forwards};
    if (td_activity_start(&(struct td_activity_options){
            .loop = td_session_loop(session),
            .program = program,
            .app_session = visit->app_session,
            .session = session,
            .call_id = visit->call_id,
            .subject =
                &(struct td_rule_subject){.request = asked ? &request : &(struct td_routed_request){.packet = packet},
                                          .status = packet->status},
            .step = run_handler,
            .pace = entry->pace,
            .is_new_work = delivery->kind == TD_ON_REQUEST,
            .awaiting = awaiting,
            .ended = ended,
            .context = run}))
        return TD_HANDLED;
    td_packet_release(packet);
    free(run);
    return TD_FAILED;
}

static enum td_handling dispatch(struct td_delivery *delivery)
{
    if (delivery->kind != TD_ON_RESPONSE && delivery->incoming->status)
        return TD_UNHANDLED; /* it was cancelled while it waited */
    return start(delivery, delivery->packet, 0);
}

struct key_search {
    struct td_incoming *request;
    void (*found)(struct td_incoming *request, td_slice key, bool failed);
    const struct td_handler_entry *entry;
    td_activity *activity;
};

static void run_key_function(td_activity *activity, void *context)
{
    struct key_search *search = context;
    search->activity = activity;
    td_message *view = td_view_open(activity, &(td_message){.packet = search->request->packet, .is_sealed = true});
    if (view)
        search->entry->handler(activity, view, search->entry->context);
    else
        TD_FAIL(activity);
}

static void key_function_ended(void *context, bool failed)
{
    struct key_search *search = context;
    search->found(search->request, search->activity ? td_activity_chosen_key(search->activity) : (td_slice){0}, failed);
    td_incoming_release(search->request);
    free(search);
}

static bool find_key(struct td_incoming *request, void (*found)(struct td_incoming *request, td_slice key, bool failed))
{
    const struct td_handler_entry *entry =
        td_app_find_handler(td_app_of(request->program), &(struct td_handler_query){.kind = TD_ON_SESSION_KEY});
    struct key_search *search = entry ? malloc(sizeof *search) : NULL;
    if (!search)
        return false;
    *search = (struct key_search){.request = td_incoming_retain(request), .found = found, .entry = entry};
    if (td_activity_start(&(struct td_activity_options){.loop = request->container->loop,
                                                        .program = request->program,
                                                        .call_id = request->packet->call_id,
                                                        .step = run_key_function,
                                                        .ended = key_function_ended,
                                                        .context = search}))
        return true;
    td_incoming_release(request);
    free(search);
    return false;
}

static td_message *make_message(td_activity *activity, void *context)
{
    const td_message *model = context;
    return model->packet ? td_view_open(activity, model) : NULL;
}

static void announced(void *context, bool failed)
{
    (void)failed;
    td_message *model = context;
    td_packet_release(model->packet);
    td_incoming_release(model->incoming);
    td_session_release(model->session);
    free(model);
}

static void ending_announced(void *context, bool failed)
{
    td_call_finish_ending(((td_message *)context)->session);
    announced(context, failed);
}

static void announce(td_session *session, enum td_event event, struct td_incoming *request, struct td_packet *packet)
{
    struct td_visit *visit = session->visit;
    struct td_loop *loop = td_session_loop(session);
    td_message *model = malloc(sizeof *model);
    if (!model)
        return;
    *model = (td_message){.packet = td_packet_retain(request ? request->packet : packet),
                          .is_sealed = true,
                          .session = td_session_retain(session),
                          .incoming = td_incoming_retain(request)};
    struct td_detail_field field = {"duration", TD_FLOAT((double)(int64_t)(loop->wall - session->answered) / 1000)};
    if (event == TD_EVENT_CANCELLED && packet && packet->first[TD_H_REASON])
        field = (struct td_detail_field){"reason", TD_STRING(td_packet_value(packet, TD_H_REASON))};
    else if (event != TD_EVENT_CALL_ENDED)
        field.name = NULL;
    const td_value *detail = field.name ? td_detail_create(loop, &field, 1) : NULL;
    bool is_owed = event == TD_EVENT_CALL_ENDED && td_call_begin_ending(session);
    struct td_program *program = td_program_current(visit->program);
    program->hooks->notify(program, &(struct td_occurrence){.kind = TD_ON_EVENT,
                                                            .event = event,
                                                            .loop = loop,
                                                            .app_session = visit->app_session,
                                                            .session = session,
                                                            .detail = detail,
                                                            .call_id = visit->call_id,
                                                            .make_message = make_message,
                                                            .done = is_owed ? ending_announced : announced,
                                                            .context = model});
    td_detail_release(detail);
}

const struct td_dispatcher *td_api_dispatcher(void)
{
    static const struct td_dispatcher dispatcher = {.dispatch = dispatch, .find_key = find_key, .announce = announce};
    return &dispatcher;
}
