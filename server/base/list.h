/* A circular list whose links live inside its members. A zeroed link is in no list; a head needs td_list_init. */
#ifndef TD_BASE_LIST_H
#define TD_BASE_LIST_H

#include <stdbool.h>
#include <stddef.h>

/* The struct of `type` whose `member` is at `pointer`. */
#define TD_OWNER(pointer, type, member) ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

struct td_link {
    struct td_link *next, *previous;
};

static inline void td_list_init(struct td_link *head)
{
    head->next = head->previous = head;
}

static inline bool td_list_is_empty(const struct td_link *head)
{
    return head->next == head;
}

static inline void td_list_append(struct td_link *head, struct td_link *link)
{
    *link = (struct td_link){.next = head, .previous = head->previous};
    head->previous->next = link;
    head->previous = link;
}

/* Does nothing to a link that is in no list. */
static inline void td_list_remove(struct td_link *link)
{
    if (!link->next)
        return;
    link->previous->next = link->next;
    link->next->previous = link->previous;
    *link = (struct td_link){0};
}

/* Removes the first member and returns it; NULL if there is none. */
static inline struct td_link *td_list_take_first(struct td_link *head)
{
    struct td_link *link = head->next;
    if (link == head)
        return NULL;
    head->next = link->next;
    link->next->previous = head;
    *link = (struct td_link){0};
    return link;
}

/* The body may remove `link`, and no other member. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `link` is being declared */
#define TD_LIST_EACH(link, head)                                                                          \
    for (struct td_link *link = (head)->next, *link##_next; link##_next = (link)->next, (link) != (head); \
         (link) = link##_next)
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
