#include "transport/hosts.h"

#include "base/arena.h"
#include "base/file.h"
#include "base/map.h"
#include "base/text.h"

#include <stdlib.h>
#include <unistd.h>

enum { FILE_LIMIT = 64 << 20, TTL = 3600 };

struct entry {
    struct td_map_node node;
    td_slice name;
    struct td_address address;
    unsigned order;
};

struct td_hosts {
    struct td_key key;
    struct td_buffer text;
    struct td_arena entries;
    struct td_map by_name;
};

static td_slice next_word(td_slice *line)
{
    *line = td_slice_trim(*line);
    size_t length = 0;
    while (length < line->length && line->data[length] != ' ' && line->data[length] != '\t')
        length++;
    td_slice word = {line->data, length};
    if (length)
        *line = (td_slice){line->data + length, line->length - length};
    return word;
}

static bool add_line(struct td_hosts *hosts, td_slice line)
{
    struct td_address address;
    if (!td_address_parse(next_word(&line), 0, &address))
        return true;
    for (td_slice name; (name = next_word(&line)).length;) {
        struct entry *entry = td_arena_allocate(&hosts->entries, sizeof *entry);
        if (!entry)
            return false;
        *entry = (struct entry){.name = name, .address = address, .order = (unsigned)hosts->by_name.count};
        td_map_add(&hosts->by_name, &entry->node, td_hash(&hosts->key, name));
    }
    return true;
}

static bool read_file(struct td_hosts *hosts, const char *path, struct td_error *error)
{
    struct td_buffer bytes = {0};
    bool is_read = td_file_read(path, FILE_LIMIT, &bytes, error) &&
                   (td_text_decode(td_buffer_slice(&bytes), &hosts->text, error) ||
                    td_error_locate(error, path, error ? error->line : 0));
    td_buffer_free(&bytes);
    if (!is_read)
        return false;
    for (size_t i = 0; i < hosts->text.length; i++)
        hosts->text.data[i] = td_lower(hosts->text.data[i]);
    for (td_slice rest = td_buffer_slice(&hosts->text); rest.length;) {
        td_slice line = td_slice_cut(&rest, '\n');
        if (!add_line(hosts, td_slice_cut(&line, '#')))
            return td_fail_memory(error);
    }
    return true;
}

struct td_hosts *td_hosts_load(const char *path, const struct td_key *key, struct td_error *error)
{
    struct td_hosts *hosts = calloc(1, sizeof *hosts);
    if (!hosts) {
        td_fail_memory(error);
        return NULL;
    }
    hosts->key = *key;
    if (access(path, R_OK) == 0 && !read_file(hosts, path, error)) {
        td_hosts_free(hosts);
        return NULL;
    }
    return hosts;
}

static bool is_within(td_slice name, td_slice dotted_domain)
{
    return td_slice_ends_with_fold(name, dotted_domain) ||
           td_slice_equal(name, (td_slice){dotted_domain.data + 1, dotted_domain.length - 1});
}

/* Keeps the records in the order of the file. */
static int insert(struct td_dns_record *records, unsigned *orders, int count, const struct entry *entry)
{
    int place = count;
    for (; place > 0 && orders[place - 1] > entry->order; place--) {
        records[place] = records[place - 1];
        orders[place] = orders[place - 1];
    }
    records[place] = (struct td_dns_record){.ttl = TTL, .address = entry->address};
    orders[place] = entry->order;
    return count + 1;
}

int td_hosts_find(const struct td_hosts *hosts, td_slice name, enum td_dns_type type,
                  struct td_dns_record records[TD_HOSTS_ADDRESS_LIMIT])
{
    unsigned version = type == TD_DNS_A ? 4 : type == TD_DNS_AAAA ? 6 : 0;
    if (is_within(name, TD_S(".invalid")))
        return 0;
    if (is_within(name, TD_S(".localhost"))) {
        records[0] = (struct td_dns_record){.ttl = TTL};
        return version && td_address_parse(version == 4 ? TD_S("127.0.0.1") : TD_S("::1"), 0, &records[0].address);
    }
    /* The file overrules DNS for the whole of a name, or its SRV records would lead elsewhere. */
    while (type == TD_DNS_SRV && td_slice_starts_with(name, TD_S("_")))
        td_slice_cut(&name, '.');

    bool is_listed = false;
    int count = 0;
    unsigned orders[TD_HOSTS_ADDRESS_LIMIT];
    uint64_t hash = td_hash(&hosts->key, name);
    for (struct td_map_node *node = td_map_find(&hosts->by_name, hash); node; node = td_map_find_next(node)) {
        const struct entry *entry = TD_OWNER(node, struct entry, node);
        if (!td_slice_equal(entry->name, name))
            continue;
        is_listed = true;
        if (entry->address.version == version && count < TD_HOSTS_ADDRESS_LIMIT)
            count = insert(records, orders, count, entry);
    }
    return is_listed ? count : -1;
}

void td_hosts_free(struct td_hosts *hosts)
{
    if (!hosts)
        return;
    td_map_free(&hosts->by_name);
    td_arena_free(&hosts->entries);
    td_buffer_free(&hosts->text);
    free(hosts);
}
