#include "app/xml.h"

#include "base/text.h"

#include <expat.h>

struct reader {
    XML_Parser parser;
    struct td_arena *arena;
    struct td_xml *root, *open;
    struct td_xml **end;   /* where the next element is linked in */
    struct td_buffer text; /* since the last tag */
    unsigned depth, count;
    unsigned lines_before; /* blank ones, which expat does not see */
    bool was_guessed;      /* the bytes were taken for Windows-1252 */
    struct td_error error;
};

static unsigned current_line(const struct reader *reader)
{
    return reader->lines_before + (unsigned)XML_GetCurrentLineNumber(reader->parser);
}

/* Follows a td_fail. expat may still call a handler or two. */
static void stop(struct reader *reader)
{
    td_error_locate(&reader->error, NULL, current_line(reader));
    XML_StopParser(reader->parser, XML_FALSE);
}

static const char *copy_name(struct reader *reader, const char *name)
{
    const char *colon = strrchr(name, ':');
    return td_arena_copy(reader->arena, td_slice_of(colon ? colon + 1 : name));
}

static struct td_xml *create_element(struct reader *reader, const char *name, const char **attributes)
{
    size_t count = 0;
    while (attributes[count])
        count++;
    struct td_xml *element = td_arena_allocate(reader->arena, sizeof *element);
    const char **copies = td_arena_allocate(reader->arena, (count + 1) * sizeof *copies);
    if (!element || !copies)
        return NULL;
    for (size_t i = 0; i < count; i++) {
        copies[i] = i % 2 ? td_arena_copy(reader->arena, td_slice_trim(td_slice_of(attributes[i])))
                          : copy_name(reader, attributes[i]);
        if (!copies[i])
            return NULL;
    }
    *element = (struct td_xml){
        .name = copy_name(reader, name), .attributes = copies, .line = current_line(reader), .parent = reader->open};
    return element->name ? element : NULL;
}

static bool open_element(struct reader *reader, const char *name, const char **attributes)
{
    if (++reader->depth > TD_XML_DEPTH_LIMIT)
        return td_fail(&reader->error, TD_TOO_LARGE, "nested deeper than the limit of %d levels", TD_XML_DEPTH_LIMIT);
    if (++reader->count > TD_XML_ELEMENT_LIMIT)
        return td_fail(&reader->error, TD_TOO_LARGE, "more than the limit of %d elements", TD_XML_ELEMENT_LIMIT);
    struct td_xml *element = create_element(reader, name, attributes);
    if (!element)
        return td_fail_memory(&reader->error);
    *reader->end = reader->open = element;
    reader->end = &element->children;
    reader->text.length = 0;
    return true;
}

static void on_start(void *context, const char *name, const char **attributes)
{
    struct reader *reader = context;
    if (!reader->error.code && !open_element(reader, name, attributes))
        stop(reader);
}

static void on_end(void *context, const char *name)
{
    (void)name;
    struct reader *reader = context;
    if (reader->error.code)
        return;
    struct td_xml *element = reader->open;
    element->text =
        element->children ? "" : td_arena_copy(reader->arena, td_slice_trim(td_buffer_slice(&reader->text)));
    reader->open = element->parent;
    reader->end = &element->next;
    reader->depth--;
    if (!element->text || reader->text.failed) {
        td_fail_memory(&reader->error);
        stop(reader);
    }
}

static void on_text(void *context, const char *text, int length)
{
    struct reader *reader = context;
    td_buffer_add(&reader->text, (td_slice){text, (size_t)length});
}

static void on_entity_use(void *context, const char *name, int is_parameter)
{
    (void)is_parameter;
    struct reader *reader = context;
    td_fail(&reader->error, TD_INVALID,
            "the entity \"%s\" is not read, and nothing is fetched; write its text in place", name);
    stop(reader);
}

static void on_entity_declaration(void *context, const char *name, int is_parameter, const char *value, int length,
                                  const char *base, const char *system_id, const char *public_id, const char *notation)
{
    (void)value, (void)length, (void)base, (void)system_id, (void)public_id, (void)notation;
    on_entity_use(context, name, is_parameter);
}

/* The bytes say more than the declaration, which editors leave as it is. But another code page must not be misread. */
static void on_declaration(void *context, const char *version, const char *encoding, int standalone)
{
    (void)version, (void)standalone;
    static const char *const known[] = {"UTF-8",      "UTF8",   "UTF-16",       "US-ASCII",
                                        "ISO-8859-1", "latin1", "windows-1252", "cp1252"};
    struct reader *reader = context;
    if (!encoding || !reader->was_guessed)
        return;
    for (size_t i = 0; i < TD_COUNT(known); i++)
        if (td_slice_equal_fold(td_slice_of(encoding), td_slice_of(known[i])))
            return;
    td_fail(&reader->error, TD_INVALID, "the encoding \"%s\" is not read; save the file as UTF-8", encoding);
    stop(reader);
}

static bool parse(struct reader *reader, td_slice text)
{
    td_slice document = td_slice_trim(text);
    if (!document.length)
        return td_fail_at(&reader->error, NULL, 1, "the file is empty, and should hold XML");
    reader->lines_before = td_text_line(text, (size_t)(document.data - text.data)) - 1;
    reader->parser = XML_ParserCreate("UTF-8");
    if (!reader->parser)
        return td_fail_memory(&reader->error);
    XML_SetUserData(reader->parser, reader);
    XML_SetElementHandler(reader->parser, on_start, on_end);
    XML_SetCharacterDataHandler(reader->parser, on_text);
    XML_SetEntityDeclHandler(reader->parser, on_entity_declaration);
    XML_SetSkippedEntityHandler(reader->parser, on_entity_use);
    XML_SetXmlDeclHandler(reader->parser, on_declaration);
    if (XML_Parse(reader->parser, document.data, (int)document.length, XML_TRUE) != XML_STATUS_OK &&
        !reader->error.code) {
        const char *cause = XML_ErrorString(XML_GetErrorCode(reader->parser));
        if (reader->open)
            td_fail_at(&reader->error, NULL, current_line(reader), "not valid XML: %s, inside the <%s> of line %u",
                       cause, reader->open->name, reader->open->line);
        else
            td_fail_at(&reader->error, NULL, current_line(reader), "not valid XML: %s", cause);
    }
    XML_ParserFree(reader->parser);
    return !reader->error.code;
}

const struct td_xml *td_xml_read(td_slice bytes, struct td_arena *arena, struct td_error *error)
{
    struct reader reader = {.arena = arena, .end = &reader.root};
    reader.was_guessed = !td_text_is_utf8(bytes) && !memchr(bytes.data, '\0', bytes.length);
    struct td_buffer text = {0};
    bool was_read = td_text_decode(bytes, &text, &reader.error) && parse(&reader, td_buffer_slice(&text));
    td_buffer_free(&text);
    td_buffer_free(&reader.text);
    if (!was_read && error)
        *error = reader.error;
    return was_read ? reader.root : NULL;
}

const struct td_xml *td_xml_child(const struct td_xml *element, const char *name)
{
    const struct td_xml *child = element->children;
    while (child && !td_xml_is(child, name))
        child = child->next;
    return child;
}

const char *td_xml_attribute(const struct td_xml *element, const char *name)
{
    for (const char **pair = element->attributes; *pair; pair += 2)
        if (strcmp(pair[0], name) == 0)
            return pair[1];
    return NULL;
}
