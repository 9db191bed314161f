/* The parts of a multipart body (RFC 5621). */
#include "lua/classes.h"
#include "lua/modules.h"
#include "lua/options.h"

static void get_parts(lua_State *L, void *object)
{
    td_body_part *whole = object;
    td_lua_push_handles(L, &td_lua_part, whole->part_count ? whole->parts : NULL, whole->part_count, sizeof *whole);
}

static const struct td_lua_field part_fields[] = {
    {"content_type", td_lua_get_slice, offsetof(td_body_part, content_type)},
    {"headers", td_lua_get_params, offsetof(td_body_part, headers)},
    {"body", td_lua_get_slice, offsetof(td_body_part, body)},
    {"parts", get_parts, 0},
    {0},
};

const struct td_lua_class td_lua_part = {.name = "body part", .fields = part_fields, .get_plain = td_lua_get_fields};

struct nested_part {
    td_body_part part;
    unsigned depth;
};

static void read_parts(lua_State *L, int index, const char *name, void *out)
{
    struct nested_part *whole = out;
    size_t count = td_lua_check_list(L, index, name);
    if (whole->depth >= TD_PART_DEPTH_LIMIT || count > TD_PART_COUNT_LIMIT)
        td_lua_raise(L, "a body can have at most %d parts, nested at most %d deep", TD_PART_COUNT_LIMIT,
                     TD_PART_DEPTH_LIMIT);
    td_body_part *parts = td_lua_scratch(L, count, sizeof *parts);
    for (size_t i = 0; i < count; i++) {
        struct nested_part inner = {.depth = whole->depth + 1};
        lua_rawgeti(L, index, (lua_Integer)i + 1);
        if (td_lua_class_of(L, -1) == &td_lua_part)
            inner.part = *(const td_body_part *)td_lua_check_handle(L, -1, &td_lua_part);
        else
            td_lua_read_options(L, lua_gettop(L), td_lua_part_options, &inner);
        lua_pop(L, 1);
        parts[i] = inner.part;
    }
    whole->part.parts = parts;
    whole->part.part_count = count;
}

const struct td_lua_option td_lua_part_options[] = {
    {"content_type", td_lua_read_text, offsetof(struct nested_part, part.content_type)},
    {"headers", td_lua_read_headers, offsetof(struct nested_part, part.headers)},
    {"body", td_lua_read_text, offsetof(struct nested_part, part.body)},
    {"parts", read_parts, 0},
    {0},
};

static int join_parts(lua_State *L)
{
    struct nested_part whole = {0};
    if (!lua_isnoneornil(L, 2))
        td_lua_read_text(L, 2, "the content type", &whole.part.content_type);
    read_parts(L, 1, "the parts", &whole);
    const td_body_part *joined = td_join_parts(td_lua_activity(L), &whole.part);
    td_lua_done(L, joined);
    td_lua_push_text(L, joined->body);
    td_lua_push_text(L, joined->content_type);
    return 2;
}

const luaL_Reg td_lua_body_functions[] = {{"multipart", join_parts}, {NULL, NULL}};
