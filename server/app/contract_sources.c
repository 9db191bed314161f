/* Finds the states that an app's Lua files enter by a literal name. It knows just enough of Lua to tell code from
 * comments and strings; whatever it cannot be sure of is left to the run time. */
#include "app/contract.h"

struct scanner {
    const char *at, *end; /* a NUL stands at the end */
};

static bool is_word_letter(char letter)
{
    return (td_lower(letter) >= 'a' && td_lower(letter) <= 'z') || (letter >= '0' && letter <= '9') || letter == '_';
}

/* [[...]] or [==[...]==] */
static bool skip_long_bracket(struct scanner *scanner)
{
    size_t level = *scanner->at == '[' ? strspn(scanner->at + 1, "=") : 0;
    if (*scanner->at != '[' || scanner->at[level + 1] != '[')
        return false;
    for (scanner->at += level + 2; scanner->at < scanner->end; scanner->at++) {
        if (*scanner->at == ']' && strspn(scanner->at + 1, "=") == level && scanner->at[level + 1] == ']') {
            scanner->at += level + 2;
            break;
        }
    }
    return true;
}

/* A word, a string with its quotes, or one other character; empty at the end. */
static td_slice next_token(struct scanner *scanner)
{
    for (;;) {
        scanner->at += strspn(scanner->at, " \t\r\n");
        if (strncmp(scanner->at, "--", 2) != 0)
            break;
        scanner->at += 2;
        if (!skip_long_bracket(scanner))
            scanner->at += strcspn(scanner->at, "\n");
    }
    const char *start = scanner->at;
    if (start == scanner->end || skip_long_bracket(scanner))
        return td_slice_between(start, scanner->at);
    scanner->at++;
    if (*start == '"' || *start == '\'') {
        while (scanner->at < scanner->end && *scanner->at != *start)
            scanner->at += *scanner->at == '\\' && scanner->at + 1 < scanner->end ? 2 : 1;
        scanner->at += scanner->at < scanner->end;
    }
    while (is_word_letter(*start) && is_word_letter(*scanner->at))
        scanner->at++;
    return td_slice_between(start, scanner->at);
}

static bool takes(struct scanner *scanner, const char *token)
{
    struct scanner ahead = *scanner;
    if (!td_slice_equal(next_token(&ahead), td_slice_of(token)))
        return false;
    *scanner = ahead;
    return true;
}

/* The only argument of a call, if that is a string without escapes; else absent. */
static td_slice literal_argument(struct scanner *scanner)
{
    bool has_parenthesis = takes(scanner, "(");
    td_slice token = next_token(scanner);
    if (token.length < 2 || (*token.data != '"' && *token.data != '\'') || memchr(token.data, '\\', token.length) ||
        (has_parenthesis && !takes(scanner, ")")))
        return (td_slice){0};
    return (td_slice){token.data + 1, token.length - 2};
}

static bool check_source(const struct td_contract *contract, const char *source, struct td_error *error)
{
    td_slice text = {source, strlen(source)};
    struct scanner scanner = {text.data, text.data + text.length};
    td_slice module = {0}; /* the variable that holds tandem.sync */
    for (td_slice token, before = {0}; (token = next_token(&scanner)).length; before = token) {
        struct scanner ahead = scanner;
        if (td_slice_equal(before, TD_S(".")))
            continue;
        if (takes(&ahead, "=") && takes(&ahead, "require") &&
            td_slice_equal(literal_argument(&ahead), TD_S("tandem.sync")) && !takes(&ahead, "."))
            module = token;
        ahead = scanner;
        if (!td_slice_equal(token, module) || !takes(&ahead, ".") || !takes(&ahead, "enter"))
            continue;
        td_slice state = literal_argument(&ahead);
        if (state.data && !td_contract_state(contract, state, error))
            return td_error_locate(error, NULL, td_text_line(text, (size_t)(state.data - text.data)));
    }
    return true;
}

bool td_contract_check_sources(const struct td_contract *contract, const struct td_bundle *bundle,
                               struct td_error *error)
{
    for (const struct td_file *file = bundle->files; file < bundle->files + bundle->count; file++) {
        if (!td_slice_ends_with_fold(td_slice_of(file->path), TD_S(".lua")))
            continue;
        /* A file that cannot be decoded is refused if it is ever loaded. */
        struct td_buffer text = {0};
        bool is_right =
            !td_text_decode(file->bytes, &text, NULL) || check_source(contract, td_buffer_text(&text), error);
        td_buffer_free(&text);
        if (!is_right)
            return td_error_locate(error, file->path, 0);
    }
    return true;
}
