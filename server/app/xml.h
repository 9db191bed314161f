/* An XML file as a tree of elements with their lines. Namespace prefixes are dropped, since people's files use them
 * freely. No DTD or entity is ever fetched. One thread at a time. */
#ifndef TD_APP_XML_H
#define TD_APP_XML_H

#include "base/arena.h"
#include "base/error.h"

enum { TD_XML_DEPTH_LIMIT = 32, TD_XML_ELEMENT_LIMIT = 16384 };

struct td_xml {
    const char *name;
    const char *text;        /* trimmed; empty if it has children */
    const char **attributes; /* names and values in turn, then NULL */
    unsigned line;
    struct td_xml *parent, *children, *next;
};

/* The root, which lives in the arena; or NULL, with a line but no file. */
const struct td_xml *td_xml_read(td_slice bytes, struct td_arena *arena, struct td_error *error);

/* NULL if there is none. */
const struct td_xml *td_xml_child(const struct td_xml *element, const char *name);
const char *td_xml_attribute(const struct td_xml *element, const char *name);

static inline bool td_xml_is(const struct td_xml *element, const char *name)
{
    return strcmp(element->name, name) == 0;
}

#endif
