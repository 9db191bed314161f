/* ENUM (RFC 6116): a number's digits, reversed, name NAPTR records whose rules rewrite it into URIs. */
#include "transport/resolver.h"

#include <regex.h>
#include <stdlib.h>

enum { DIGIT_LIMIT = 15, RULE_LIMIT = 255, GROUP_COUNT = 10, REPETITION_LIMIT = 6, URI_LIMIT = 512 };

struct td_enum_lookup {
    struct td_resolver *resolver;
    struct td_query query;
    unsigned query_count;
    td_enum_callback *callback;
    void *context;
    char number[DIGIT_LIMIT + 2];
};

bool td_is_e164(td_slice number)
{
    uint64_t value;
    return td_slice_starts_with(number, TD_S("+")) && number.length <= 1 + DIGIT_LIMIT &&
           td_slice_to_number((td_slice){number.data + 1, number.length - 1}, UINT64_MAX, &value);
}

/* "E2U+sip", also among other services, and RFC 2916's "sip+E2U". */
static bool offers_sip(const char *services)
{
    bool is_enum = false, has_sip = false;
    for (td_slice rest = td_slice_of(services); rest.data;) {
        td_slice service = td_slice_cut(&rest, '+');
        is_enum |= td_slice_equal_fold(service, TD_S("E2U"));
        has_sip |= td_slice_equal_fold(service, TD_S("sip")) || td_slice_ends_with_fold(service, TD_S(":sip"));
    }
    return is_enum && has_sip;
}

/* Returns what follows "{m}" or "{m,n}", or NULL if no number is that long. */
static const char *skip_bounds(const char *at)
{
    unsigned bound = 0;
    for (at++; *at != '}'; at++) {
        if (*at != ',' && (*at < '0' || *at > '9'))
            return NULL;
        bound = *at == ',' ? 0 : bound * 10 + (unsigned)(*at - '0');
        if (bound > DIGIT_LIMIT + 1)
            return NULL;
    }
    return at + 1;
}

/* The pattern is a stranger's, and the C library takes exponential time or space over back references and repeated
 * repetitions. No telephone number needs either. */
static bool is_tame(const char *pattern)
{
    unsigned repetitions = 0;
    char previous = '\0';
    for (const char *at = pattern; *at;) {
        char symbol = *at;
        if (symbol == '\\' && (at[1] == '\0' || (at[1] >= '0' && at[1] <= '9')))
            return false;
        if (strchr("*+?{", symbol) && (++repetitions > REPETITION_LIMIT || (previous && strchr("*+?{", previous)) ||
                                       (previous == ')' && symbol != '?')))
            return false;
        at = symbol == '{' ? skip_bounds(at) : at + 1 + (symbol == '\\');
        if (!at)
            return false;
        previous = symbol;
    }
    return true;
}

/* Copies up to the next delimiter that is not escaped, and returns what follows it, or NULL. */
static const char *cut_part(const char *at, char delimiter, char *part)
{
    for (; *at && *at != delimiter; at++) {
        if (at[0] == '\\' && at[1] == delimiter)
            at++;
        else if (at[0] == '\\' && at[1])
            *part++ = *at++;
        *part++ = *at;
    }
    *part = '\0';
    return *at ? at + 1 : NULL;
}

static void substitute(const char *replacement, const char *number, const regmatch_t *groups, struct td_buffer *out)
{
    for (const char *at = replacement; *at; at++) {
        bool is_escaped = at[0] == '\\' && at[1];
        at += is_escaped;
        if (!is_escaped || *at < '1' || *at > '9')
            td_buffer_add_byte(out, *at);
        else if (groups[*at - '0'].rm_so >= 0)
            td_buffer_add(out, td_slice_between(number + groups[*at - '0'].rm_so, number + groups[*at - '0'].rm_eo));
    }
}

/* Applies "!pattern!replacement!" (RFC 3402 §3.2). `uri` has room for URI_LIMIT bytes. Absent if it gives no SIP URI.
 */
static td_slice rewrite(const char *rule, const char *number, char *uri)
{
    char pattern[RULE_LIMIT], replacement[RULE_LIMIT];
    const char *rest = rule[0] && strlen(rule) <= RULE_LIMIT ? cut_part(rule + 1, rule[0], pattern) : NULL;
    regex_t compiled;
    if (!rest || !cut_part(rest, rule[0], replacement) || !is_tame(pattern) ||
        regcomp(&compiled, pattern, REG_EXTENDED) != 0)
        return (td_slice){0};
    regmatch_t groups[GROUP_COUNT];
    struct td_buffer out = {.data = uri, .capacity = URI_LIMIT};
    if (regexec(&compiled, number, GROUP_COUNT, groups, 0) == 0)
        substitute(replacement, number, groups, &out);
    regfree(&compiled);
    struct td_uri parsed;
    if (out.length && !out.on_heap && !out.failed && td_uri_parse(td_buffer_slice(&out), &parsed) &&
        (parsed.scheme == TD_SIP || parsed.scheme == TD_SIPS))
        return td_buffer_slice(&out);
    td_buffer_free(&out);
    return (td_slice){0};
}

static bool ask(struct td_enum_lookup *lookup, td_slice name)
{
    return lookup->query_count++ < TD_ENUM_QUERY_LIMIT &&
           td_resolver_query(lookup->resolver, name, TD_DNS_NAPTR, &lookup->query);
}

static void on_rules(void *context, const struct td_dns_answer *rules)
{
    struct td_enum_lookup *lookup = context;
    struct td_enum_answer answer = {.failed = rules->failed};
    char uris[TD_ENUM_URI_LIMIT][URI_LIMIT];
    const char *elsewhere = NULL; /* where the first non-terminal rule points */
    for (size_t i = 0; i < rules->count && answer.count < TD_ENUM_URI_LIMIT; i++) {
        const struct td_dns_record *rule = &rules->records[i];
        if (!rule->flags[0] && !elsewhere)
            elsewhere = rule->target;
        if (!td_slice_equal_fold(td_slice_of(rule->flags), TD_S("u")) || !offers_sip(rule->service))
            continue;
        answer.uris[answer.count] = rewrite(rule->regexp, lookup->number, uris[answer.count]);
        answer.count += answer.uris[answer.count].data != NULL;
    }
    if (answer.count == 0 && elsewhere && ask(lookup, td_slice_of(elsewhere)))
        return;
    lookup->callback(lookup->context, &answer);
    free(lookup);
}

struct td_enum_lookup *td_resolve_enum(struct td_resolver *resolver, td_slice number, td_slice domain,
                                       td_enum_callback *callback, void *context)
{
    struct td_enum_lookup *lookup = td_is_e164(number) ? malloc(sizeof *lookup) : NULL;
    if (!lookup)
        return NULL;
    *lookup = (struct td_enum_lookup){.resolver = resolver,
                                      .query = {.callback = on_rules, .context = lookup},
                                      .callback = callback,
                                      .context = context};
    memcpy(lookup->number, number.data, number.length);
    char space[TD_DNS_NAME_LIMIT];
    struct td_buffer name = TD_BUFFER_ON(space);
    for (size_t i = number.length; i-- > 1;)
        td_buffer_add(&name, (td_slice){(char[]){number.data[i], '.'}, 2});
    td_buffer_add(&name, domain);
    bool is_asked = !name.failed && ask(lookup, td_buffer_slice(&name));
    td_buffer_free(&name);
    if (is_asked)
        return lookup;
    free(lookup);
    return NULL;
}

void td_enum_cancel(struct td_enum_lookup *lookup)
{
    td_query_cancel(&lookup->query);
    free(lookup);
}
