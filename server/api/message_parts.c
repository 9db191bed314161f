/* Multipart bodies (RFC 5621) as trees of parts. The limits count a whole tree. */
#include "api/message_text.h"
#include "message/compose.h"
#include "message/multipart.h"

struct walk {
    td_activity *activity;
    unsigned depth;
    size_t count;
};

static bool enter(struct walk *walk, size_t part_count)
{
    if (++walk->depth > TD_PART_DEPTH_LIMIT)
        return td_activity_refuse(walk->activity, "parts may be nested at most %d deep", TD_PART_DEPTH_LIMIT);
    if (part_count > TD_PART_COUNT_LIMIT - walk->count)
        return td_activity_refuse(walk->activity, "a body may have at most %d parts", TD_PART_COUNT_LIMIT);
    walk->count += part_count;
    return true;
}

static bool is_content_type(const td_field *field)
{
    return td_header_id_parse(field->name) == TD_H_CONTENT_TYPE;
}

static bool read_part(td_activity *activity, td_slice bytes, td_body_part *part)
{
    if (!td_text_take_fields(activity, &bytes, &part->headers))
        return false;
    part->content_type = TD_S("text/plain");
    part->body = bytes;
    td_field *fields = (td_field *)part->headers.items;
    size_t kept = 0;
    for (size_t i = 0; i < part->headers.count; i++) {
        if (is_content_type(&fields[i]))
            part->content_type = fields[i].value;
        else
            fields[kept++] = fields[i];
    }
    part->headers.count = kept;
    return true;
}

static bool split(struct walk *walk, td_body_part *whole)
{
    if (!td_is_multipart(whole->content_type))
        return true;
    struct td_multipart multipart;
    if (!td_multipart_open(&multipart, whole->content_type, whole->body))
        return td_activity_refuse(walk->activity, "the multipart body lacks the boundary that its type must name");
    td_slice bytes;
    struct td_multipart counter = multipart;
    while (td_multipart_next(&counter, &bytes))
        whole->part_count++;
    if (!counter.is_closed)
        return td_activity_refuse(walk->activity, "the multipart body ends before its last boundary");
    if (!enter(walk, whole->part_count))
        return false;

    td_body_part *part = td_activity_allocate(walk->activity, (whole->part_count + 1) * sizeof *part);
    if (!(whole->parts = part))
        return false;
    for (; td_multipart_next(&multipart, &bytes); part++)
        if (!read_part(walk->activity, bytes, part) || !split(walk, part))
            return false;
    walk->depth--;
    return true;
}

const td_body_part *td_message_parts(td_message *message)
{
    td_body_part *whole = td_activity_allocate(message->activity, sizeof *whole);
    if (!whole)
        return NULL;
    whole->content_type = td_message_content_type(message);
    whole->body = td_message_body(message);
    if (!whole->content_type.data && message->packet->first[TD_H_CONTENT_TYPE])
        return NULL;
    return !whole->body.data || split(&(struct walk){.activity = message->activity}, whole) ? whole : NULL;
}

/* The type with a fresh boundary in place of any that it names. */
static td_slice type_with_boundary(td_activity *activity, td_slice content_type, td_slice boundary)
{
    if (content_type.length == 0)
        content_type = TD_S("multipart/mixed");
    if (!td_text_check_content_type(activity, content_type))
        return (td_slice){0};
    if (!td_is_multipart(content_type)) {
        td_activity_refuse(activity, "what has parts needs a multipart type, not \"%.*s\"", TD_EXCERPT(content_type));
        return (td_slice){0};
    }
    struct td_buffer out = {0};
    td_slice params;
    td_buffer_add(&out, td_split_params(content_type, &params));
    for (td_slice name, value; td_param_next(&params, &name, &value);) {
        if (!td_slice_equal_fold(name, TD_S("boundary"))) {
            td_buffer_add_byte(&out, ';');
            td_buffer_add(&out, td_slice_between(name.data, params.data));
        }
    }
    td_buffer_add(&out, TD_S(";boundary="));
    td_buffer_add(&out, boundary);
    return td_text_adopt(activity, &out);
}

static bool join(struct walk *walk, td_body_part *whole);

static bool print_part(struct walk *walk, td_body_part part, struct td_buffer *out)
{
    td_activity *activity = walk->activity;
    if (part.part_count > 0 && !join(walk, &part))
        return false;
    if (part.content_type.length > 0) {
        if (!td_text_check_content_type(activity, part.content_type))
            return false;
        td_compose_header(out, TD_H_CONTENT_TYPE, part.content_type);
    }
    for (size_t i = 0; i < part.headers.count; i++) {
        const td_field *field = &part.headers.items[i];
        if (!td_text_check_field(activity, field))
            return false;
        if (is_content_type(field))
            return td_activity_refuse(activity, "give a part's Content-Type as its content_type");
        td_compose_field(out, field->name, field->value);
    }
    if (out->length + part.body.length > TD_PACKET_SIZE_LIMIT)
        return td_activity_refuse(activity, "a body may have at most %d bytes", TD_PACKET_SIZE_LIMIT);
    td_buffer_add(out, TD_S("\r\n"));
    td_buffer_add(out, part.body);
    return true;
}

/* Sets the type and the body of `whole` from its parts. */
static bool join(struct walk *walk, td_body_part *whole)
{
    if (!enter(walk, whole->part_count))
        return false;
    /* Nobody can foresee 128 random bits, so no part holds them. */
    char space[32];
    struct td_buffer boundary = TD_BUFFER_ON(space), body = {0};
    td_buffer_add_hex(&boundary, td_random(walk->activity), 16);
    td_buffer_add_hex(&boundary, td_random(walk->activity), 16);
    whole->content_type = type_with_boundary(walk->activity, whole->content_type, td_buffer_slice(&boundary));

    bool is_joined = whole->content_type.data != NULL;
    for (size_t i = 0; is_joined && i <= whole->part_count; i++) {
        td_buffer_add(&body, i == 0 ? TD_S("--") : TD_S("\r\n--"));
        td_buffer_add(&body, td_buffer_slice(&boundary));
        td_buffer_add(&body, i == whole->part_count ? TD_S("--\r\n") : TD_S("\r\n"));
        is_joined = i == whole->part_count || print_part(walk, whole->parts[i], &body);
    }
    walk->depth--;
    whole->body = is_joined ? td_text_adopt(walk->activity, &body) : (td_slice){0};
    td_buffer_free(&body);
    return whole->body.data != NULL;
}

const td_body_part *td_join_parts(td_activity *activity, const td_body_part *whole)
{
    if (whole->part_count == 0) {
        td_activity_refuse(activity, "a multipart body needs at least one part");
        return NULL;
    }
    td_body_part *joined = td_activity_allocate(activity, sizeof *joined);
    if (!joined)
        return NULL;
    *joined =
        (td_body_part){.content_type = whole->content_type, .parts = whole->parts, .part_count = whole->part_count};
    if (!join(&(struct walk){.activity = activity}, joined))
        return NULL;
    /* The caller's parts may not last as long as what we return must. */
    joined->parts = NULL;
    joined->part_count = 0;
    return joined;
}
