#include "message/characters.h"

enum {
    TEXT = TD_C_VISIBLE | TD_C_VALUE | TD_C_NAME,
    URI_PARTS = TD_C_URI | TD_C_USER | TD_C_URI_PARAM,
    MARK = TEXT | URI_PARTS | TD_C_UNRESERVED,
    ALPHANUMERIC = MARK | TD_C_TOKEN | TD_C_SCHEME | TD_C_HOST,
};

const uint16_t td_character_classes[256] = {
    ['0' ... '9'] = ALPHANUMERIC | TD_C_DIGIT,
    ['A' ... 'Z'] = ALPHANUMERIC | TD_C_LETTER,
    ['a' ... 'z'] = ALPHANUMERIC | TD_C_LETTER,
    [0x80 ... 0xff] = TEXT,

    [' '] = TD_C_SPACE | TD_C_NAME,
    ['\t'] = TD_C_SPACE | TD_C_NAME,
    ['\r'] = TD_C_SPACE | TD_C_NAME,
    ['\n'] = TD_C_SPACE | TD_C_NAME,

    ['-'] = ALPHANUMERIC,
    ['.'] = ALPHANUMERIC,
    ['_'] = MARK | TD_C_TOKEN | TD_C_HOST, /* Windows machines have it in their names */
    ['!'] = MARK | TD_C_TOKEN,
    ['~'] = MARK | TD_C_TOKEN,
    ['*'] = MARK | TD_C_TOKEN,
    ['\''] = MARK | TD_C_TOKEN,
    ['('] = MARK,
    [')'] = MARK,

    ['+'] = TEXT | URI_PARTS | TD_C_TOKEN | TD_C_SCHEME,
    ['&'] = TEXT | URI_PARTS,
    ['$'] = TEXT | URI_PARTS,
    ['/'] = TEXT | URI_PARTS,
    ['='] = TEXT | URI_PARTS, /* push tokens in base64 end with it */
    ['#'] = TEXT | URI_PARTS, /* phones dial it unescaped */
    ['?'] = TEXT | TD_C_URI | TD_C_USER,
    ['@'] = TEXT | TD_C_URI | TD_C_URI_PARAM,
    ['['] = TEXT | TD_C_URI | TD_C_URI_PARAM,
    [']'] = TEXT | TD_C_URI | TD_C_URI_PARAM,
    ['`'] = TEXT | TD_C_URI | TD_C_URI_PARAM | TD_C_TOKEN, /* proxies copy tags into their routes */
    [':'] = TD_C_VISIBLE | TD_C_VALUE | URI_PARTS,
    [';'] = TD_C_VISIBLE | URI_PARTS,
    [','] = TD_C_VISIBLE | URI_PARTS,

    ['%'] = TEXT | TD_C_TOKEN,
    ['\\'] = TEXT,
    ['^'] = TEXT,
    ['{'] = TEXT,
    ['|'] = TEXT,
    ['}'] = TEXT,
    ['"'] = TD_C_VISIBLE,
    ['<'] = TD_C_VISIBLE,
    ['>'] = TD_C_VISIBLE,
};
