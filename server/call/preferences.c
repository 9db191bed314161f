#include "call/preferences.h"

#include <math.h>

enum { FULL = 1000, RULE_LIMIT = 20 }; /* RFC 3841 §11 allows a limit on Accept-Contact and Reject-Contact values */

/* A decimal number, which must be all of the text. */
static bool read_number(td_slice text, double *number)
{
    bool is_negative = text.length && text.data[0] == '-';
    if (text.length && (is_negative || text.data[0] == '+'))
        text = (td_slice){text.data + 1, text.length - 1};
    uint64_t whole = 0, fraction = 0;
    if (!td_slice_to_number(td_slice_cut(&text, '.'), UINT32_MAX, &whole) ||
        (text.length && !td_slice_to_number(text, UINT32_MAX, &fraction)))
        return false;
    *number = ((double)whole + (double)fraction / pow(10, (double)text.length)) * (is_negative ? -1 : 1);
    return true;
}

static unsigned q_of(const td_target *target)
{
    double q;
    td_slice text = target->params.length ? td_param(target->params, TD_S("q")) : (td_slice){0};
    return text.length && read_number(text, &q) && q >= 0 && q <= 1 ? (unsigned)lround(q * FULL) : FULL;
}

/* RFC 3840 §9 */
static bool is_feature(td_slice name)
{
    static const char *const base_tags[] = {"audio",   "automata", "class",       "duplex", "data",
                                            "control", "mobility", "description", "events", "priority",
                                            "methods", "schemes",  "application", "video",  "language",
                                            "type",    "isfocus",  "actor",       "text",   "extensions"};
    for (size_t i = 0; i < TD_COUNT(base_tags); i++)
        if (td_slice_equal_fold(name, td_slice_of(base_tags[i])))
            return true;
    return name.length > 1 && name.data[0] == '+';
}

/* Outbound's instance says who a device is, not what it can do. */
static bool has_features(td_slice params)
{
    for (td_slice name, value; td_param_next(&params, &name, &value);)
        if (is_feature(name) && !td_slice_equal_fold(name, TD_S("+sip.instance")))
            return true;
    return false;
}

struct range {
    double low, high;
};

/* "#=1", "#>=1", "#<=1" or "#1:2" */
static bool read_range(td_slice text, struct range *range)
{
    if (!td_slice_starts_with(text, TD_S("#")))
        return false;
    *range = (struct range){-INFINITY, INFINITY};
    td_slice relation = td_slice_cut(&text, '=');
    if (!text.data) {
        text = (td_slice){relation.data + 1, relation.length - 1};
        return read_number(td_slice_cut(&text, ':'), &range->low) && read_number(text, &range->high);
    }
    return (td_slice_equal(relation, TD_S("#<")) || read_number(text, &range->low)) &&
           (td_slice_equal(relation, TD_S("#>")) || read_number(text, &range->high));
}

static bool take_negation(td_slice *value)
{
    bool is_negated = td_slice_starts_with(*value, TD_S("!"));
    if (is_negated)
        *value = (td_slice){value->data + 1, value->length - 1};
    return is_negated;
}

static bool values_overlap(td_slice left, td_slice right)
{
    bool not_left = take_negation(&left), not_right = take_negation(&right);
    struct range first, second;
    bool are_same = read_range(left, &first) && read_range(right, &second)
                        ? first.low <= second.high && second.low <= first.high
                    : td_slice_starts_with(left, TD_S("<")) ? td_slice_equal(left, right)
                                                            : td_slice_equal_fold(left, right);
    return (not_left && not_right) || are_same != (not_left || not_right);
}

static td_slice values_of(td_slice value)
{
    if (value.length >= 2 && value.data[0] == '"')
        return (td_slice){value.data + 1, value.length - 2};
    return value.length ? value : TD_S("TRUE");
}

static bool sets_overlap(td_slice wanted, td_slice offered)
{
    for (td_slice lefts = values_of(wanted), left; td_list_next(&lefts, &left);)
        for (td_slice rights = values_of(offered), right; td_list_next(&rights, &right);)
            if (values_overlap(left, right))
                return true;
    return false;
}

struct comparison {
    unsigned asked, stated; /* features that the rule names, and those of them that the contact has a value for */
    bool conflicts;
};

static struct comparison compare(td_slice rule, td_slice contact)
{
    struct comparison result = {0};
    for (td_slice name, wanted; td_param_next(&rule, &name, &wanted);) {
        if (!is_feature(name))
            continue;
        td_slice offered = td_param(contact, name);
        result.asked++;
        result.stated += offered.data != NULL;
        result.conflicts |= offered.data && !sets_overlap(wanted, offered);
    }
    return result;
}

static td_slice params_of(td_slice rule)
{
    td_slice params;
    td_split_params(rule, &params);
    return params;
}

static bool is_rejected(const struct td_packet *request, td_slice contact)
{
    unsigned seen = 0;
    for (struct td_values rules = td_packet_values(request, TD_H_REJECT_CONTACT);
         seen++ < RULE_LIMIT && td_values_next(&rules);) {
        struct comparison result = compare(params_of(rules.value), contact);
        if (result.asked && result.stated == result.asked && !result.conflicts)
            return true;
    }
    return false;
}

/* RFC 3841 §7.2.4. False if the contact is to be left out. */
static bool score(const struct td_packet *request, td_slice contact, unsigned *average)
{
    unsigned seen = 0, matched = 0, sum = 0;
    for (struct td_values rules = td_packet_values(request, TD_H_ACCEPT_CONTACT);
         seen++ < RULE_LIMIT && td_values_next(&rules);) {
        td_slice rule = params_of(rules.value);
        struct comparison result = compare(rule, contact);
        bool is_required = td_param(rule, TD_S("require")).data != NULL;
        bool falls_short = td_param(rule, TD_S("explicit")).data && result.stated < result.asked;
        if (is_required && (result.conflicts || falls_short))
            return false;
        if (result.conflicts || !result.asked)
            continue;
        matched++;
        sum += falls_short ? 0 : FULL * result.stated / result.asked;
    }
    *average = matched ? sum / matched : seen > 1 ? 0 : FULL;
    return !is_rejected(request, contact);
}

/* RFC 3841 §7.2.2: a caller who says nothing prefers those who take its method and event. */
static bool takes_request(const struct td_packet *request, td_slice contact)
{
    td_slice methods = td_param(contact, TD_S("methods")), events = td_param(contact, TD_S("events")), params;
    td_slice event = td_split_params(td_packet_value(request, TD_H_EVENT), &params);
    return (!methods.length || sets_overlap(request->method_name, methods)) &&
           (!events.length || request->method != TD_SUBSCRIBE || sets_overlap(event, events));
}

static void insert(struct td_ranked *ranked, size_t count, struct td_ranked entry)
{
    for (; count &&
           (ranked[count - 1].q < entry.q || (ranked[count - 1].q == entry.q && ranked[count - 1].score < entry.score));
         count--)
        ranked[count] = ranked[count - 1];
    ranked[count] = entry;
}

size_t td_rank_targets(const struct td_packet *request, const td_target *targets, size_t count,
                       struct td_ranked *ranked)
{
    bool is_explicit = request->first[TD_H_ACCEPT_CONTACT] || request->first[TD_H_REJECT_CONTACT];
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        struct td_ranked entry = {&targets[i], q_of(&targets[i]), FULL};
        td_slice contact = targets[i].params;
        if (!has_features(contact) ||
            (is_explicit ? score(request, contact, &entry.score) : takes_request(request, contact)))
            insert(ranked, kept++, entry);
    }
    if (kept || is_explicit)
        return kept;
    /* Rather than a 480, let the callee say that it does not take the method. */
    for (; kept < count; kept++)
        insert(ranked, kept, (struct td_ranked){&targets[kept], q_of(&targets[kept]), FULL});
    return kept;
}
