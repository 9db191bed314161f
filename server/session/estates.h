/* In a cluster, a node's calls and sessions are in collections that bear the name of its *estate*. When the node dies,
 * another becomes that estate's heir and makes the records its own. Every write to an estate expects it to have no
 * heir, which fences off a node that was only paused. This is the list of all estates. Any thread may call. */
#ifndef TD_SESSION_ESTATES_H
#define TD_SESSION_ESTATES_H

#include "cluster/cluster.h"

#define TD_ESTATES_COLLECTION "estates" /* those that may have records; the value is the name again */
#define TD_HEIRS_COLLECTION \
    "heirs" /* from an estate to that of the node that is taking it over, and then to the time */

/* From an estate that has been taken over to its heir's. With this one record, all in "KIND@ESTATE" count as those of
 * "KIND@HEIR", however many they are. Redis deletes it when it has moved them there. */
#define TD_LEGACIES_COLLECTION "legacies"

enum { TD_ESTATE_NAME_SIZE = 32 };

/* The node's id in hexadecimal, a dot, and how often it has been fenced off. */
struct td_estate_name {
    char text[TD_ESTATE_NAME_SIZE];
};

struct td_estate_name td_estate_name_of(uint64_t node, unsigned serial);

/* 0 if that is no estate's name. */
uint64_t td_estate_node(td_slice name);

struct td_estates;

/* Both are for the node's maker. NULL without memory; freeing accepts that. */
struct td_estates *td_estates_create(struct td_cluster *cluster);
void td_estates_free(struct td_estates *estates);

/* Adds one that a scan has found. Later changes to the collection are followed without this. */
void td_estates_add(struct td_estates *estates, td_slice name);

/* A number that changes when a search may end otherwise than in waiting: an estate has begun or been taken over, its
 * node can be reached again, or Redis is away. */
uint16_t td_estates_edition(const struct td_estates *estates);

enum td_whereabouts {
    TD_NOWHERE,
    TD_WITH_NODE,
    TD_IN_TRANSIT, /* its node is dead, and no heir has it yet */
    TD_UNKNOWABLE, /* Redis is away */
};

/* It lives inside the caller's object. */
struct td_estate_search {
    struct td_loop *loop;
    void (*done)(struct td_estate_search *search); /* in a later task */
    enum td_whereabouts whereabouts;
    uint64_t node; /* that it is with */
};

/* Looks for a record in each estate but `own`, in the collection "KIND@ESTATE". False, and nothing is called, without
 * memory. */
bool td_estates_search(struct td_estates *estates, const char *own, const char *kind, td_slice key,
                       struct td_estate_search *search);

#endif
