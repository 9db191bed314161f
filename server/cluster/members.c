/* Who is in the cluster. */
#include "cluster/state.h"

#include "base/clock.h"

#include <stdio.h>
#include <stdlib.h>

enum node_part { ID, IS_ALIVE, SEEN, CARD };

static const struct td_member *find(const struct td_members *members, uint64_t id)
{
    for (unsigned i = 0; i < members->count; i++)
        if (members->member[i].id == id)
            return &members->member[i];
    return NULL;
}

struct td_node_address td_node_address_of(enum td_transport transport, const struct td_address *address)
{
    uint32_t seat = (uint32_t)td_hash(&(struct td_key){0}, td_slice_of(td_address_text(address).text));
    return (struct td_node_address){*address, transport, seat ? seat : 1};
}

bool td_node_address_parse(const char *text, struct td_node_address *parsed, struct td_error *error)
{
    td_slice rest = td_slice_of(text);
    enum td_transport transport = td_transport_parse(td_slice_cut(&rest, ':'));
    const char *colon = rest.data ? strrchr(rest.data, ':') : NULL;
    struct td_address address;
    uint64_t port;
    if ((transport != TD_TCP && transport != TD_UDP) || !colon ||
        !td_slice_to_number(td_slice_of(colon + 1), UINT16_MAX, &port) || !port ||
        !td_address_parse(td_slice_between(rest.data, colon), (uint16_t)port, &address))
        return td_fail(error, TD_INVALID, "\"%s\" is not tcp or udp, an IP address and a port, as in tcp:10.0.0.1:5060",
                       text);
    *parsed = td_node_address_of(transport, &address);
    return true;
}

/* The node's card, and what Redis knows of it. */
static json_t *describe(const struct td_cluster *cluster, redisReply *const *node)
{
    json_t *card = json_loadb(node[CARD]->str, node[CARD]->len, 0, NULL);
    json_object_set_new(card, "id", json_string(node[ID]->str));
    json_object_set_new(card, "self", json_boolean(strcmp(node[ID]->str, cluster->id_text) == 0));
    json_object_set_new(card, "seen", json_string(td_time_text(node[SEEN]->integer / 1000).text));
    if (!node[IS_ALIVE]->integer)
        json_object_set_new(card, "state", json_string("dead"));
    return card;
}

static const char *text_of(const json_t *node, const char *key)
{
    const char *text = json_string_value(json_object_get(node, key));
    return text ? text : "";
}

/* One at our address whose heartbeats have stopped is only an earlier run of this node. */
static void warn_of_twin(struct td_cluster *cluster, const struct td_members *former, const struct td_members *fresh)
{
    const struct td_member *own = find(fresh, cluster->id);
    for (unsigned i = 0; own && own->address.seat && i < fresh->count && !cluster->link.has_warned_of_twin; i++) {
        const struct td_member *other = &fresh->member[i], *before = find(former, other->id);
        if (other == own || other->address.seat != own->address.seat || !before || before->seen == other->seen)
            continue;
        td_log(
            cluster->log, TD_LOG_ERROR,
            "the node %s has the same address as this one, so calls will go astray; give each its own --node-address",
            other->name);
        cluster->link.has_warned_of_twin = true;
    }
}

void td_members_take(struct td_cluster *cluster, const redisReply *nodes)
{
    struct td_members former = cluster->members, fresh = {0};
    json_t *list = json_array();
    for (size_t i = 0; i < nodes->elements; i++) {
        redisReply *const *node = nodes->element[i]->element;
        json_t *card = describe(cluster, node);
        if (node[IS_ALIVE]->integer && fresh.count < TD_NODE_LIMIT) {
            struct td_member *member = &fresh.member[fresh.count++];
            td_slice_to_hex(td_redis_bytes(node[ID]), &member->id);
            td_node_address_parse(text_of(card, "sip"), &member->address, NULL);
            member->seen = (uint64_t)node[SEEN]->integer;
            member->has_started = strcmp(text_of(card, "state"), "starting") != 0;
            snprintf(member->name, sizeof member->name, "%s", text_of(card, "name"));
        }
        json_array_append_new(list, card);
    }
    pthread_mutex_lock(&cluster->mutex);
    cluster->members = fresh;
    json_decref(cluster->nodes);
    cluster->nodes = list;
    pthread_mutex_unlock(&cluster->mutex);
    warn_of_twin(cluster, &former, &fresh);
    for (unsigned i = 0; i < former.count; i++)
        if (!find(&fresh, former.member[i].id) && former.member[i].id != cluster->id)
            td_observers_tell_gone(cluster, &former.member[i]);
}

bool td_cluster_is_alive(struct td_cluster *cluster, uint64_t node)
{
    if (node == cluster->id)
        return true;
    pthread_mutex_lock(&cluster->mutex);
    bool is_found = find(&cluster->members, node) != NULL;
    pthread_mutex_unlock(&cluster->mutex);
    return is_found;
}

bool td_cluster_find(struct td_cluster *cluster, uint64_t node, struct td_node_address *found)
{
    pthread_mutex_lock(&cluster->mutex);
    const struct td_member *member = find(&cluster->members, node);
    bool is_found = member && member->address.seat;
    if (is_found)
        *found = member->address;
    pthread_mutex_unlock(&cluster->mutex);
    return is_found;
}

bool td_cluster_find_seat(struct td_cluster *cluster, uint32_t seat, struct td_node_address *found)
{
    bool is_found = false;
    pthread_mutex_lock(&cluster->mutex);
    for (unsigned i = 0; i < cluster->members.count && !is_found; i++) {
        *found = cluster->members.member[i].address;
        is_found = seat && found->seat == seat;
    }
    pthread_mutex_unlock(&cluster->mutex);
    return is_found;
}

unsigned td_cluster_list_others(struct td_cluster *cluster, uint64_t nodes[TD_NODE_LIMIT])
{
    unsigned count = 0;
    pthread_mutex_lock(&cluster->mutex);
    for (unsigned i = 0; i < cluster->members.count; i++)
        if (cluster->members.member[i].has_started && cluster->members.member[i].id != cluster->id)
            nodes[count++] = cluster->members.member[i].id;
    pthread_mutex_unlock(&cluster->mutex);
    return count;
}

/* Rendezvous hashing: when a node comes or goes, only its own share moves. */
static uint64_t score(const struct td_member *member, uint64_t hash)
{
    return td_hash(&(struct td_key){{member->id, hash}}, TD_S("pick"));
}

uint64_t td_cluster_pick(struct td_cluster *cluster, uint64_t hash)
{
    pthread_mutex_lock(&cluster->mutex);
    const struct td_member *best = NULL, *members = cluster->members.member;
    for (unsigned i = 0; i < cluster->members.count; i++)
        if (!best || score(&members[i], hash) > score(best, hash))
            best = &members[i];
    uint64_t picked = best ? best->id : cluster->id;
    pthread_mutex_unlock(&cluster->mutex);
    return picked;
}

void td_cluster_find_stand_in(struct td_cluster *cluster, uint64_t hash, struct td_node_address *found)
{
    pthread_mutex_lock(&cluster->mutex);
    const struct td_member *own = find(&cluster->members, cluster->id), *best = own, *members = cluster->members.member;
    for (unsigned i = 0; i < cluster->members.count; i++)
        if (members[i].address.seat && &members[i] != own &&
            (best == own || score(&members[i], hash) > score(best, hash)))
            best = &members[i];
    *found = best ? best->address : (struct td_node_address){0};
    pthread_mutex_unlock(&cluster->mutex);
}

void td_cluster_introduce(struct td_cluster *cluster, json_t *facts, bool is_urgent)
{
    pthread_mutex_lock(&cluster->mutex);
    json_object_update(cluster->card, facts);
    json_decref(facts);
    pthread_mutex_unlock(&cluster->mutex);
    if (is_urgent) {
        cluster->has_news = true;
        td_cluster_wake(cluster);
    }
}

static bool is_superseded(const json_t *node, const json_t *nodes)
{
    for (size_t i = 0; strcmp(text_of(node, "state"), "dead") == 0 && i < json_array_size(nodes); i++) {
        const json_t *other = json_array_get(nodes, i);
        if (strcmp(text_of(other, "name"), text_of(node, "name")) == 0 &&
            strcmp(text_of(other, "seen"), text_of(node, "seen")) > 0)
            return true;
    }
    return false;
}

static json_t *list_nodes(const json_t *nodes)
{
    json_t *list = json_array();
    for (size_t i = 0; i < json_array_size(nodes); i++) {
        const json_t *node = json_array_get(nodes, i);
        size_t place = json_array_size(list);
        while (place && strcmp(text_of(json_array_get(list, place - 1), "name"), text_of(node, "name")) > 0)
            place--;
        if (!is_superseded(node, nodes))
            json_array_insert_new(list, place, json_deep_copy(node));
    }
    return list;
}

json_t *td_cluster_report(struct td_cluster *cluster)
{
    struct td_buffer url = {0}, place = {0};
    td_redis_url_print(&cluster->url, &url);
    pthread_mutex_lock(&cluster->mutex);
    td_redis_place_print(&cluster->place, &place);
    json_t *report =
        json_pack("{s:b, s:f, s:{s:s, s:b, s:s, s:s*, s:o}, s:o}", "clustered", true, "lease", cluster->lease / 1000.0,
                  "redis", "url", td_buffer_text(&url), "connected", (int)cluster->is_connected, "address",
                  td_buffer_text(&place), "error", cluster->is_connected ? NULL : cluster->absence.message, "warnings",
                  json_deep_copy(cluster->warnings), "nodes", list_nodes(cluster->nodes));
    pthread_mutex_unlock(&cluster->mutex);
    td_buffer_free(&url);
    td_buffer_free(&place);
    return report;
}
