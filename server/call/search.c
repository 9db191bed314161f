#include "call/search.h"

#include "call/best.h"
#include "call/preferences.h"

#include <stdlib.h>

static void step(struct td_search *search);

/* Every entry point runs between these two, so that callbacks can call back in: the search moves on, or ends, only when
 * the outermost returns. */
static void enter(struct td_search *search)
{
    search->depth++;
    search->has_changed = true;
}

static bool is_over(const struct td_search *search)
{
    for (const struct td_branch *branch = search->branches; branch; branch = branch->next)
        if (branch->state != TD_BRANCH_DONE)
            return false;
    return search->is_stopped && !search->holds;
}

static void end(struct td_search *search)
{
    while (search->branches) {
        struct td_branch *branch = search->branches;
        search->branches = branch->next;
        td_attempt_release(branch->attempt);
        td_packet_release(branch->redirect);
        td_packet_release(branch->asked);
        td_packet_release(branch->last_passed);
        free(branch);
    }
    td_best_clear(search);
    search->events->ended(search);
}

static void leave(struct td_search *search)
{
    while (search->depth == 1 && search->has_changed) {
        search->has_changed = false;
        step(search);
    }
    if (--search->depth == 0 && is_over(search))
        end(search);
}

static bool is_undecided(const struct td_branch *branch)
{
    return branch->state == TD_BRANCH_WAITING || branch->state == TD_BRANCH_RUNNING;
}

static bool has_undecided(const struct td_search *search)
{
    for (const struct td_branch *branch = search->branches; branch; branch = branch->next)
        if (is_undecided(branch))
            return true;
    return false;
}

static void cancel(struct td_branch *branch, td_slice lines)
{
    if (branch->state == TD_BRANCH_WAITING || branch->state == TD_BRANCH_STANDBY) {
        branch->state = TD_BRANCH_DONE;
        td_best_consider(branch->search, &(struct td_result){.status = 487}, NULL);
    } else if (branch->state == TD_BRANCH_RUNNING && !branch->is_cancelled) {
        branch->is_cancelled = true;
        if (branch->search->is_invite)
            branch->kind->cancel(branch, lines);
    }
}

/* RFC 5626 §7: only a failure of the flow is a reason to try the device's next one. */
static bool falls_back(struct td_branch *branch, unsigned status)
{
    bool flow_has_failed = !branch->is_cancelled && (status == 430 || status == 408 || status == 503);
    for (struct td_branch *backup = branch->backup; backup && backup->state == TD_BRANCH_STANDBY;
         backup = backup->backup) {
        backup->state = flow_has_failed ? TD_BRANCH_WAITING : TD_BRANCH_DONE;
        if (flow_has_failed)
            return true;
    }
    return false;
}

static void give_up(struct td_timer *timer)
{
    struct td_branch *branch = TD_OWNER(timer, struct td_branch, timer);
    struct td_search *search = branch->search;
    enter(search);
    unsigned status = branch->is_cancelled ? 487 : 408;
    cancel(branch, TD_S("Reason: SIP;cause=408;text=\"Request Timeout\"\r\n"));
    if (branch->state == TD_BRANCH_RUNNING) {
        branch->state = TD_BRANCH_GIVEN_UP;
        falls_back(branch, status);
        td_best_consider(search, &(struct td_result){.status = status, .asked = branch->asked}, NULL);
    }
    leave(search);
}

static void restart_timer(struct td_branch *branch)
{
    struct td_loop *loop = branch->search->container->loop;
    uint64_t wait = branch->search->is_invite ? TD_TIMER_C : UINT64_MAX;
    if (branch->deadline && branch->deadline < loop->now + TD_TIMER_C)
        wait = branch->deadline > loop->now ? branch->deadline - loop->now : 0;
    if (wait != UINT64_MAX && !branch->is_nested)
        td_timer_start(loop, &branch->timer, wait, give_up);
}

static void start(struct td_branch *branch, unsigned breadth)
{
    branch->state = TD_BRANCH_RUNNING;
    branch->breadth = breadth;
    if (branch->attempt->timeout)
        branch->deadline = branch->search->container->loop->now + branch->attempt->timeout;
    restart_timer(branch);
    branch->kind->start(branch);
}

static bool may_start_with(const struct td_branch *branch, const struct td_branch *leader)
{
    return branch->state == TD_BRANCH_WAITING && branch->group == leader->group;
}

/* RFC 5393 §5.3.3: branches that run together share the breadth. Those that join later get what is left, or one each.
 */
static void start_group(struct td_search *search, struct td_branch *leader)
{
    unsigned waiting = 0, running = 0, taken = 0;
    for (struct td_branch *branch = search->branches; branch; branch = branch->next) {
        waiting += may_start_with(branch, leader);
        running += branch->state == TD_BRANCH_RUNNING;
        taken += branch->state == TD_BRANCH_RUNNING ? branch->breadth : 0;
    }
    if (!waiting)
        return;
    bool is_too_broad = waiting + running > search->breadth;
    unsigned share = taken + waiting <= search->breadth ? (search->breadth - taken) / waiting : 1;
    for (struct td_branch *branch = leader; branch; branch = branch->next) {
        if (may_start_with(branch, leader) && is_too_broad)
            branch->state = TD_BRANCH_DONE;
        else if (may_start_with(branch, leader))
            start(branch, share);
    }
    if (is_too_broad) {
        td_best_consider(search, &(struct td_result){.status = 440}, NULL);
        search->has_changed = true;
    }
}

static void step(struct td_search *search)
{
    if (search->is_stopped)
        return;
    const struct td_attempt *led = NULL;
    for (struct td_branch *branch = search->branches; branch; branch = branch->next) {
        if (is_undecided(branch) && branch->attempt != led) {
            led = branch->attempt;
            start_group(search, branch);
        }
    }
    if (has_undecided(search))
        return;
    if (!search->best.status)
        td_best_consider(search, &(struct td_result){.status = 480}, NULL);
    search->events->exhausted(search);
}

/* The app's choice counts; then the caller's (RFC 3841 §9.1); then yes. */
static bool is_chosen(td_choice choice, const struct td_packet *request, td_slice opposite)
{
    if (choice != TD_DEFAULT)
        return choice == TD_YES;
    return !request->first[TD_H_REQUEST_DISPOSITION] || !td_packet_lists(request, TD_H_REQUEST_DISPOSITION, opposite);
}

static void stand_behind_same_device(struct td_branch *first, struct td_branch *added)
{
    td_slice instance = td_param(added->target.params, TD_S("+sip.instance"));
    for (struct td_branch *branch = first; instance.length && branch != added; branch = branch->next) {
        if (!branch->backup && td_slice_equal_fold(instance, td_param(branch->target.params, TD_S("+sip.instance")))) {
            branch->backup = added;
            added->state = TD_BRANCH_STANDBY;
            return;
        }
    }
}

/* Puts branches at `place`. The first group is `group`. Returns how many there are. */
static size_t insert(struct td_search *search, const struct td_targets *targets, struct td_branch **place,
                     unsigned group)
{
    struct td_ranked ranked[TD_BRANCH_LIMIT];
    size_t count = td_rank_targets(targets->request, targets->list, targets->count, ranked), added = 0;
    bool is_parallel = is_chosen(targets->attempt->parallel, targets->request, TD_S("sequential"));
    if (count > 1 && !is_chosen(TD_DEFAULT, targets->request, TD_S("no-fork")))
        count = 1;
    for (struct td_branch **first = place; added < count && search->branch_count < TD_BRANCH_LIMIT; added++) {
        struct td_branch *branch = calloc(1, sizeof *branch);
        if (!branch) {
            td_best_consider(search, &(struct td_result){.status = 500}, NULL);
            break;
        }
        const struct td_ranked *entry = &ranked[added];
        if (added && (!is_parallel || entry->q != entry[-1].q || entry->score != entry[-1].score))
            group = ++search->last_group;
        branch->next = *place;
        branch->search = search;
        branch->kind = targets->kind;
        branch->attempt = td_attempt_retain(targets->attempt);
        branch->target = *entry->target;
        branch->group = group;
        branch->is_nested = targets->is_nested;
        *place = branch;
        place = &branch->next;
        search->branch_count++;
        stand_behind_same_device(*first, branch);
    }
    return added;
}

void td_search_add(struct td_search *search, const struct td_targets *targets)
{
    enter(search);
    if (!has_undecided(search))
        td_best_clear(search);
    struct td_branch **last = &search->branches;
    while (*last)
        last = &(*last)->next;
    if (!search->is_stopped)
        insert(search, targets, last, ++search->last_group);
    leave(search);
}

static bool has_target(const struct td_search *search, const struct td_uri *uri)
{
    struct td_uri tried;
    for (const struct td_branch *branch = search->branches; branch; branch = branch->next)
        if (td_uri_parse(branch->target.uri, &tried) && td_uri_equal(uri, &tried))
            return true;
    return false;
}

/* RFC 3261 §16.7, step 4. True if the redirect has become new branches. */
static bool recurse(struct td_branch *branch, struct td_packet *response)
{
    struct td_search *search = branch->search;
    const struct td_packet *request = branch->attempt->request;
    if (!response || response->status > 302 || branch->is_cancelled || branch->is_nested ||
        !is_chosen(branch->attempt->recurse, request, TD_S("no-recurse")))
        return false;
    td_target list[16];
    struct td_targets targets = {.attempt = branch->attempt, .kind = branch->kind, .list = list, .request = request};
    for (struct td_values contacts = td_packet_values(response, TD_H_CONTACT);
         targets.count < TD_COUNT(list) && td_values_next(&contacts);) {
        struct td_name_addr address;
        struct td_uri uri;
        if (td_name_addr_parse(contacts.value, &address) && td_uri_parse(address.uri, &uri) &&
            uri.scheme != TD_OTHER_SCHEME && (uri.scheme == TD_SIPS || request->uri.scheme != TD_SIPS) &&
            !has_target(search, &uri))
            list[targets.count++] = (td_target){.uri = address.uri, .params = address.params};
    }
    size_t added = insert(search, &targets, &branch->next, branch->group);
    struct td_branch *follower = branch;
    for (size_t i = 0; i < added; i++) {
        follower = follower->next;
        follower->redirect = td_packet_retain(response);
    }
    return added > 0;
}

static void cancel_all(struct td_search *search, td_slice lines)
{
    for (struct td_branch *branch = search->branches; branch; branch = branch->next)
        cancel(branch, lines);
}

static void fail(struct td_branch *branch, const struct td_result *result)
{
    struct td_search *search = branch->search;
    if (search->is_stopped || falls_back(branch, result->status) || recurse(branch, result->response))
        return;
    td_best_consider(search, result, branch->kind);
    if (result->status < 600)
        return;
    char space[32];
    struct td_buffer reason = TD_BUFFER_ON(space);
    td_buffer_printf(&reason, "Reason: SIP;cause=%u\r\n", result->status);
    cancel_all(search, td_buffer_slice(&reason));
}

void td_branch_report(struct td_branch *branch, const struct td_result *result, struct td_visit *leaf)
{
    struct td_search *search = branch->search;
    bool is_running = branch->state == TD_BRANCH_RUNNING;
    enter(search);
    if (result->status >= 200) {
        td_timer_stop(&branch->timer);
        branch->state = TD_BRANCH_DONE;
    } else if (is_running && search->is_invite) {
        restart_timer(branch);
    }
    if (result->status / 100 == 2 || (result->status < 200 && is_running && !branch->is_cancelled && result->response))
        branch->kind->pass(branch, result, leaf);
    else if (result->status >= 300 && is_running)
        fail(branch, result);
    leave(search);
}

void td_search_cancel(struct td_search *search, const struct td_attempt *attempt, td_slice uri, td_slice lines)
{
    struct td_uri wanted, target;
    if (uri.data && !td_uri_parse(uri, &wanted))
        return;
    enter(search);
    for (struct td_branch *branch = search->branches; branch; branch = branch->next)
        if ((!attempt || branch->attempt == attempt) &&
            (!uri.data || (td_uri_parse(branch->target.uri, &target) && td_uri_equal(&wanted, &target))))
            cancel(branch, lines);
    leave(search);
}

void td_search_stop(struct td_search *search, td_slice lines)
{
    enter(search);
    search->is_stopped = true;
    cancel_all(search, lines);
    leave(search);
}

bool td_search_is_running(const struct td_search *search, const struct td_branch_kind *kind)
{
    for (const struct td_branch *branch = search->branches; branch; branch = branch->next)
        if (branch->state == TD_BRANCH_RUNNING && (!kind || branch->kind == kind))
            return true;
    return false;
}

void td_search_hold(struct td_search *search)
{
    search->holds++;
}

void td_search_release(struct td_search *search)
{
    enter(search);
    search->holds--;
    leave(search);
}
