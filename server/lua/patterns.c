/* Lua's matcher backtracks, and no hook can interrupt it. So a search whose worst case is long is first rehearsed here,
 * by a matcher that takes the same steps but watches the run time limit. If the rehearsal ends in time, so does the
 * real search, which alone gives results and reports a malformed pattern. */
#include "lua/patterns.h"

#include "lua/limits.h"

#include <ctype.h>

enum {
    HARMLESS_STEPS = 200000, /* a worst case below this needs no rehearsal */
    STEPS_PER_CHECK = 20000,
    DEPTH_LIMIT = 200, /* Lua's own, as is the next */
    CAPTURE_LIMIT = 32,
};

enum search { FIND, MATCH, GMATCH, GSUB };

struct rehearsal {
    lua_State *L;
    const char *subject, *subject_end, *pattern_end;
    size_t steps;
    bool is_malformed;
    unsigned depth, capture_count;
    struct capture {
        const char *start, *end; /* no end while it is open */
    } captures[CAPTURE_LIMIT];
};

static const char *match(struct rehearsal *rehearsal, const char *at, const char *pattern);

static void spend(struct rehearsal *rehearsal, size_t steps)
{
    rehearsal->steps += steps;
    if (rehearsal->steps >= STEPS_PER_CHECK) {
        rehearsal->steps = 0;
        td_lua_check_limits(rehearsal->L);
    }
}

static const char *give_up(struct rehearsal *rehearsal)
{
    rehearsal->is_malformed = true;
    return NULL;
}

static bool is_in_class(unsigned char byte, unsigned char class)
{
    static const char letters[] = "acdglpsuwx";
    static int (*const tests[])(int) = {isalpha, iscntrl, isdigit, isgraph, islower,
                                        ispunct, isspace, isupper, isalnum, isxdigit};
    if (td_lower((char)class) == 'z')
        return (byte == 0) == (class == 'z');
    const char *letter = memchr(letters, td_lower((char)class), sizeof letters - 1);
    if (!letter)
        return byte == class;
    return (tests[letter - letters](byte) != 0) == (class == (unsigned char)*letter);
}

/* `item` stands for one character: a literal, a dot, a class or a set. */
static bool accepts(unsigned char byte, const char *item, const char *item_end)
{
    const unsigned char *at = (const unsigned char *)item, *last = (const unsigned char *)item_end - 1;
    if (*at == '%')
        return is_in_class(byte, at[1]);
    if (*at != '[')
        return *at == '.' || *at == byte;

    bool is_negated = at[1] == '^', is_listed = false;
    for (at += is_negated ? 2 : 1; at < last && !is_listed;) {
        size_t width = *at == '%' ? 2 : at[1] == '-' && at + 2 < last ? 3 : 1;
        is_listed = width == 2 ? is_in_class(byte, at[1]) : at[0] <= byte && byte <= at[width - 1];
        at += width;
    }
    return is_listed != is_negated;
}

static const char *find_item_end(struct rehearsal *rehearsal, const char *item)
{
    const char *at = item + (*item == '%' ? 2 : 1);
    if (*item == '[') {
        at += *at == '^';
        do /* the first member may be a bracket */
            at += *at == '%' ? 2 : 1;
        while (at < rehearsal->pattern_end && *at != ']');
        at++;
    }
    return at <= rehearsal->pattern_end ? at : give_up(rehearsal);
}

static bool takes(struct rehearsal *rehearsal, const char *at, const char *item, const char *item_end)
{
    spend(rehearsal, (size_t)(item_end - item));
    return at < rehearsal->subject_end && accepts((unsigned char)*at, item, item_end);
}

/* The item has taken the character at `at`, and a quantifier follows it. */
static const char *match_repeated(struct rehearsal *rehearsal, const char *at, const char *item, const char *quantifier)
{
    const char *shortest = at + (*quantifier == '+'), *end = NULL;
    if (*quantifier == '-') {
        while (!(end = match(rehearsal, at, quantifier + 1)) && takes(rehearsal, at, item, quantifier))
            at++;
        return end;
    }
    while (takes(rehearsal, at, item, quantifier))
        at++;
    while (!(end = match(rehearsal, at, quantifier + 1)) && at > shortest)
        at--;
    return end;
}

static const char *match_capture(struct rehearsal *rehearsal, const char *at, const char *parenthesis)
{
    if (*parenthesis == '(') {
        if (rehearsal->capture_count == CAPTURE_LIMIT)
            return give_up(rehearsal);
        rehearsal->captures[rehearsal->capture_count++] = (struct capture){at, NULL};
        bool is_position = parenthesis[1] == ')';
        if (is_position)
            rehearsal->captures[rehearsal->capture_count - 1] = (struct capture){NULL, at};
        const char *end = match(rehearsal, at, parenthesis + 1 + is_position);
        rehearsal->capture_count -= !end;
        return end;
    }
    for (unsigned i = rehearsal->capture_count; i-- > 0;) {
        if (rehearsal->captures[i].end)
            continue;
        rehearsal->captures[i].end = at;
        const char *end = match(rehearsal, at, parenthesis + 1);
        rehearsal->captures[i].end = end ? at : NULL;
        return end;
    }
    return give_up(rehearsal);
}

static const char *skip_balanced(struct rehearsal *rehearsal, const char *at, char opening, char closing)
{
    if (at == rehearsal->subject_end || *at != opening)
        return NULL;
    for (size_t open = 1; ++at < rehearsal->subject_end;) {
        spend(rehearsal, 1);
        if (*at != closing)
            open += *at == opening;
        else if (--open == 0)
            return at + 1;
    }
    return NULL;
}

static const char *skip_captured(struct rehearsal *rehearsal, const char *at, unsigned number)
{
    if (number == 0 || number > rehearsal->capture_count || !rehearsal->captures[number - 1].end)
        return give_up(rehearsal);
    struct capture capture = rehearsal->captures[number - 1];
    if (!capture.start)
        return NULL;
    td_slice text = td_slice_between(capture.start, capture.end);
    spend(rehearsal, text.length / 16);
    return td_slice_starts_with(td_slice_between(at, rehearsal->subject_end), text) ? at + text.length : NULL;
}

/* %b, %f and %1 to %9, which take no quantifier. Moves `pattern` past the escape. */
static const char *skip_escape(struct rehearsal *rehearsal, const char *at, const char **pattern)
{
    char kind = (*pattern)[1];
    const char *operand = *pattern += 2;
    if (kind == 'b') {
        if (rehearsal->pattern_end - operand < 2)
            return give_up(rehearsal);
        *pattern += 2;
        return skip_balanced(rehearsal, at, operand[0], operand[1]);
    }
    if (kind != 'f')
        return skip_captured(rehearsal, at, (unsigned)(kind - '0'));

    const char *set_end = *operand == '[' ? find_item_end(rehearsal, operand) : give_up(rehearsal);
    if (!set_end)
        return NULL;
    *pattern = set_end;
    spend(rehearsal, (size_t)(set_end - operand));
    unsigned char before = at > rehearsal->subject ? (unsigned char)at[-1] : 0;
    return !accepts(before, operand, set_end) && accepts((unsigned char)*at, operand, set_end) ? at : NULL;
}

static const char *match_items(struct rehearsal *rehearsal, const char *at, const char *pattern)
{
    while (at && pattern < rehearsal->pattern_end) {
        spend(rehearsal, 1);
        if (*pattern == '(' || *pattern == ')')
            return match_capture(rehearsal, at, pattern);
        if (*pattern == '$' && pattern + 1 == rehearsal->pattern_end)
            return at == rehearsal->subject_end ? at : NULL;
        if (*pattern == '%' && (pattern[1] == 'b' || pattern[1] == 'f' || isdigit((unsigned char)pattern[1]))) {
            at = skip_escape(rehearsal, at, &pattern);
            continue;
        }
        const char *item = pattern, *next = find_item_end(rehearsal, item);
        if (!next)
            return NULL;
        bool is_taken = takes(rehearsal, at, item, next);
        bool is_optional = *next == '*' || *next == '-' || *next == '?';
        if (is_taken && (*next == '*' || *next == '-' || *next == '+'))
            return match_repeated(rehearsal, at, item, next);
        const char *end = is_taken && *next == '?' ? match(rehearsal, at + 1, next + 1) : NULL;
        if (end)
            return end;
        pattern = next + is_optional;
        if (!is_optional)
            at = is_taken ? at + 1 : NULL;
    }
    return at;
}

/* Where a match that begins at `at` ends; NULL for none. */
static const char *match(struct rehearsal *rehearsal, const char *at, const char *pattern)
{
    if (rehearsal->is_malformed || rehearsal->depth > DEPTH_LIMIT)
        return give_up(rehearsal);
    rehearsal->depth++;
    const char *end = match_items(rehearsal, at, pattern);
    rehearsal->depth--;
    return end;
}

static void rehearse_pattern(struct rehearsal *rehearsal, const char *at, const char *pattern, enum search search)
{
    bool is_anchored = search != GMATCH && *pattern == '^';
    lua_Integer wanted = search == GSUB ? luaL_optinteger(rehearsal->L, 4, LUA_MAXINTEGER) : 1;
    const char *last_end = NULL;
    while (!rehearsal->is_malformed && (wanted > 0 || search == GMATCH)) {
        rehearsal->capture_count = 0;
        const char *end = match(rehearsal, at, pattern + is_anchored);
        if (is_anchored)
            return;
        if (end && end != last_end) {
            at = last_end = end;
            wanted--;
        } else if (at++ == rehearsal->subject_end) {
            return;
        }
    }
}

static void rehearse_plain(struct rehearsal *rehearsal, const char *at, td_slice text)
{
    for (; (size_t)(rehearsal->subject_end - at) >= text.length; at++) {
        if (text.length && *at != *text.data)
            continue;
        if (memcmp(at, text.data, text.length) == 0)
            return;
        spend(rehearsal, 1 + text.length / 16);
    }
}

/* An upper bound: whatever looks like a quantifier is taken for one. */
static bool may_take_long(td_slice subject, td_slice pattern)
{
    double choices = (double)subject.length + 1, steps = choices * (double)pattern.length;
    for (size_t i = 0; i < pattern.length && steps < HARMLESS_STEPS; i++) {
        char byte = pattern.data[i], next = pattern.data[i + 1];
        if (byte == '*' || byte == '+' || byte == '-' || (byte == '%' && (next == 'b' || isdigit((unsigned char)next))))
            steps *= choices;
        else if (byte == '?')
            steps *= 2;
    }
    return steps >= HARMLESS_STEPS;
}

static bool has_specials(td_slice pattern)
{
    for (size_t i = 0; i < pattern.length; i++)
        if (pattern.data[i] && strchr("^$*+?.([%-", pattern.data[i]))
            return true;
    return false;
}

static void rehearse(lua_State *L, td_slice subject, td_slice pattern, enum search search)
{
    lua_Integer length = (lua_Integer)subject.length, start = search == GSUB ? 1 : luaL_optinteger(L, 3, 1);
    if (start > length + 1)
        return;
    const char *at = subject.data + (start > 0 ? start - 1 : start < 0 && start >= -length ? length + start : 0);
    struct rehearsal rehearsal = {.L = L,
                                  .subject = subject.data,
                                  .subject_end = subject.data + length,
                                  .pattern_end = pattern.data + pattern.length};
    td_lua_check_limits(L);
    if (search == FIND && (lua_toboolean(L, 4) || !has_specials(pattern)))
        rehearse_plain(&rehearsal, at, pattern);
    else
        rehearse_pattern(&rehearsal, at, pattern.data, search);
}

static int search_with_care(lua_State *L)
{
    td_slice subject, pattern;
    subject.data = luaL_checklstring(L, 1, &subject.length);
    pattern.data = luaL_checklstring(L, 2, &pattern.length);
    if (may_take_long(subject, pattern))
        rehearse(L, subject, pattern, (enum search)lua_tointeger(L, lua_upvalueindex(2)));
    return td_lua_call_guarded(L);
}

void td_lua_guard_patterns(lua_State *L)
{
    static const char *const names[] = {[FIND] = "find", [MATCH] = "match", [GMATCH] = "gmatch", [GSUB] = "gsub"};
    for (size_t search = 0; search < TD_COUNT(names); search++) {
        lua_getfield(L, -1, names[search]);
        lua_pushinteger(L, (lua_Integer)search);
        lua_pushcclosure(L, search_with_care, 2);
        lua_setfield(L, -2, names[search]);
    }
}
