#include "service/users.h"

#include "base/map.h"
#include "cluster/cluster.h"
#include "service/user_name.h"
#include "store/record.h"

#include <pthread.h>
#include <stdlib.h>

static const char collection[] = TD_USERS_COLLECTION;

enum { ATTEMPT_LIMIT = 32 };

struct account {
    struct td_user user;
    struct td_ref ref;
    struct td_map_node by_name;
    struct td_map_node by_domain; /* in use if it stands for its domain */
    struct td_link neighbours;    /* a ring of the domain's accounts */
    bool is_in_doubt;             /* a refresh has yet to find it in the store */
    const char *roles[];          /* and then their text, and the name's */
};

struct td_users {
    struct td_store *store;
    struct td_key hash_key;

    /* Held for a whole change, with its wait for the disk. Workers never take it. */
    pthread_mutex_t change_lock;
    struct td_buffer sorted; /* of pointers to the accounts, by name */

    pthread_rwlock_t table_lock;
    struct td_map names, domains;
};

static struct account **sorted_accounts(const struct td_users *users, size_t *count)
{
    *count = users->sorted.length / sizeof(struct account *);
    return (struct account **)(void *)users->sorted.data;
}

/* How many accounts have a name up to and including this one. */
static size_t rank(const struct td_users *users, td_slice name)
{
    size_t low = 0, high;
    struct account **accounts = sorted_accounts(users, &high);
    while (low < high && name.length) {
        size_t middle = low + (high - low) / 2;
        td_slice other = td_slice_of(accounts[middle]->user.name);
        int order = memcmp(other.data, name.data, other.length < name.length ? other.length : name.length);
        if (order < 0 || (order == 0 && other.length <= name.length))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static struct account *find_name(struct td_users *users, td_slice name)
{
    struct td_map_node *node = td_map_find(&users->names, td_hash(&users->hash_key, name));
    while (node && !td_slice_equal(td_slice_of(TD_OWNER(node, struct account, by_name)->user.name), name))
        node = td_map_find_next(node);
    return node ? TD_OWNER(node, struct account, by_name) : NULL;
}

static struct account *find_domain(struct td_users *users, td_slice domain)
{
    struct td_map_node *node = td_map_find(&users->domains, td_hash(&users->hash_key, domain));
    while (node && !td_slice_equal(td_slice_of(TD_OWNER(node, struct account, by_domain)->user.domain), domain))
        node = td_map_find_next(node);
    return node ? TD_OWNER(node, struct account, by_domain) : NULL;
}

static void enter(struct td_users *users, struct account *account)
{
    td_slice domain = td_slice_of(account->user.domain);
    td_map_add(&users->names, &account->by_name, td_hash(&users->hash_key, td_slice_of(account->user.name)));
    struct account *neighbour = find_domain(users, domain);
    if (neighbour) {
        td_list_append(&neighbour->neighbours, &account->neighbours);
    } else {
        td_list_init(&account->neighbours);
        td_map_add(&users->domains, &account->by_domain, td_hash(&users->hash_key, domain));
    }
}

static void leave(struct td_users *users, struct account *account)
{
    td_map_remove(&users->names, &account->by_name);
    if (find_domain(users, td_slice_of(account->user.domain)) == account) {
        struct account *heir = TD_OWNER(account->neighbours.next, struct account, neighbours);
        td_map_remove(&users->domains, &account->by_domain);
        if (heir != account)
            td_map_add(&users->domains, &heir->by_domain, account->by_domain.hash);
    }
    td_list_remove(&account->neighbours);
}

/* Puts `fresh` in the place of `old`; either may be NULL. There must be room in `sorted`, so that nothing can fail. */
static void replace(struct td_users *users, struct account *old, struct account *fresh)
{
    if (!old && !fresh)
        return;
    pthread_rwlock_wrlock(&users->table_lock);
    if (old)
        leave(users, old);
    if (fresh)
        enter(users, fresh);
    pthread_rwlock_unlock(&users->table_lock);

    size_t count, tail = rank(users, td_slice_of((old ? old : fresh)->user.name));
    struct account **accounts = sorted_accounts(users, &count);
    size_t place = tail - (old != NULL), moved_tail = place + (fresh != NULL);
    memmove(accounts + moved_tail, accounts + tail, (count - tail) * sizeof(struct account *));
    users->sorted.length = (moved_tail + count - tail) * sizeof(struct account *);
    if (fresh)
        accounts[place] = fresh;
    if (old)
        td_user_release(&old->user);
}

static const char *copy_text(char **space, td_slice text)
{
    char *copy = memcpy(*space, text.data, text.length);
    *space += text.length + 1;
    return copy;
}

/* A record is the secrets, by form and then by algorithm; the number of roles; and the roles. */
static struct account *decode(td_slice name, td_slice record, struct td_error *error)
{
    struct td_record_reader reader = {.rest = record};
    struct td_user user = {0};
    for (unsigned form = 0; form < TD_LOGIN_FORM_COUNT; form++) {
        for (enum td_digest_algorithm algorithm = TD_MD5; algorithm <= TD_SHA_512_256; algorithm++) {
            td_slice secret = td_record_read_bytes(&reader);
            reader.failed |= secret.length != td_digest_size(algorithm);
            user.secrets[form][algorithm].size = reader.failed ? 0 : (uint8_t)secret.length;
            memcpy(user.secrets[form][algorithm].bytes, secret.data, user.secrets[form][algorithm].size);
        }
    }
    size_t role_count = td_record_read_number(&reader, TD_ROLE_LIMIT), list_size = role_count * sizeof(char *);
    struct account *account =
        calloc(1, sizeof *account + list_size + reader.rest.length + role_count + name.length + 1);
    if (!account) {
        td_fail_memory(error);
        return NULL;
    }
    char *space = (char *)account->roles + list_size;
    for (size_t i = 0; i < role_count; i++)
        account->roles[i] = copy_text(&space, td_record_read_bytes(&reader));
    user.name = copy_text(&space, name);
    const char *at = strrchr(user.name, '@');
    if (!td_record_is_finished(&reader) || !at || strlen(user.name) != name.length) {
        td_fail(error, TD_UNAVAILABLE, "the store's record of the user \"%.*s\" is damaged", TD_SLICE_ARGS(name));
        free(account);
        return NULL;
    }
    user.domain = at + 1;
    user.roles = account->roles;
    user.role_count = role_count;
    account->user = user;
    td_ref_init(&account->ref);
    return account;
}

/* An account with room for it in `sorted`. */
static struct account *prepare(struct td_users *users, td_slice name, td_slice record, struct td_error *error)
{
    if (td_buffer_reserve(&users->sorted, sizeof(struct account *)))
        return decode(name, record, error);
    users->sorted.failed = false;
    td_fail_memory(error);
    return NULL;
}

static bool load(void *context, td_slice name, td_slice record, struct td_error *error)
{
    struct account *account = prepare(context, name, record, error);
    if (account)
        replace(context, find_name(context, name), account);
    return account != NULL;
}

struct td_users *td_users_create(struct td_store *store, const struct td_key *hash_key, struct td_error *error)
{
    struct td_users *users = calloc(1, sizeof *users);
    if (!users) {
        td_fail_memory(error);
        return NULL;
    }
    users->store = store;
    users->hash_key = *hash_key;
    pthread_mutex_init(&users->change_lock, NULL);
    pthread_rwlock_init(&users->table_lock, NULL);
    if (td_store_scan(store, collection, load, users, error))
        return users;
    td_users_free(users);
    return NULL;
}

void td_users_free(struct td_users *users)
{
    if (!users)
        return;
    size_t count;
    struct account **accounts = sorted_accounts(users, &count);
    for (size_t i = 0; i < count; i++)
        td_user_release(&accounts[i]->user);
    td_buffer_free(&users->sorted);
    td_map_free(&users->names);
    td_map_free(&users->domains);
    pthread_rwlock_destroy(&users->table_lock);
    pthread_mutex_destroy(&users->change_lock);
    free(users);
}

static bool encode(td_slice name, const struct td_user_options *options, const struct account *old,
                   struct td_buffer *record)
{
    const char *at = memrchr(name.data, '@', name.length);
    td_slice domain = td_slice_between(at + 1, name.data + name.length);
    const td_slice logins[] = {[TD_LOGIN_BARE] = td_slice_between(name.data, at), [TD_LOGIN_WITH_DOMAIN] = name};
    for (unsigned form = 0; form < TD_LOGIN_FORM_COUNT; form++) {
        for (enum td_digest_algorithm algorithm = TD_MD5; algorithm <= TD_SHA_512_256; algorithm++) {
            struct td_digest_hash secret;
            if (old && !options->password.data)
                secret = old->user.secrets[form][algorithm];
            else if (!td_digest_secret(algorithm, logins[form], domain, options->password, &secret))
                return false;
            td_record_add_bytes(record, (td_slice){(const char *)secret.bytes, secret.size});
        }
    }
    td_record_add_number(record, options->role_count);
    for (size_t i = 0; i < options->role_count; i++)
        td_record_add_bytes(record, td_slice_of(options->roles[i]));
    return !record->failed;
}

/* In a cluster, makes the account what the store has; and makes the batch, if there is one, depend on that. */
static bool refresh_one(struct td_users *users, td_slice name, struct td_batch *batch, struct td_error *error)
{
    if (!td_cluster_of(users->store))
        return true;
    struct td_buffer record = {0};
    struct td_error cause;
    bool is_stored = td_store_get(users->store, collection, name, &record, &cause);
    bool is_read = is_stored || cause.code == TD_NOT_FOUND || td_fail(error, cause.code, "%s", cause.message);
    struct account *old = find_name(users, name);
    if (is_read && (!is_stored || !load(users, name, td_buffer_slice(&record), NULL)) && old)
        replace(users, old, NULL);
    if (batch)
        td_batch_expect(batch, collection, name, td_buffer_slice(&record));
    td_buffer_free(&record);
    return is_read;
}

static bool refresh_all(struct td_users *users, struct td_error *error)
{
    size_t count;
    struct account **accounts = sorted_accounts(users, &count);
    for (size_t i = 0; i < count; i++)
        accounts[i]->is_in_doubt = true;
    if (!td_store_scan(users->store, collection, load, users, error))
        return false;
    for (accounts = sorted_accounts(users, &count); count--;)
        if (accounts[count]->is_in_doubt)
            replace(users, accounts[count], NULL);
    return true;
}

bool td_users_refresh(struct td_users *users, td_slice name, struct td_error *error)
{
    pthread_mutex_lock(&users->change_lock);
    bool is_refreshed = name.data ? refresh_one(users, name, NULL, error) : refresh_all(users, error);
    pthread_mutex_unlock(&users->change_lock);
    return is_refreshed;
}

static bool store_account(struct td_users *users, td_slice name, td_slice record, struct td_batch *batch,
                          struct td_error *error)
{
    struct account *fresh = prepare(users, name, record, error);
    if (!fresh)
        return false;
    td_batch_put(batch, collection, name, record);
    if (!td_store_commit_and_wait(users->store, batch, error)) {
        td_user_release(&fresh->user);
        return false;
    }
    replace(users, find_name(users, name), fresh);
    return true;
}

static bool try_put(struct td_users *users, const struct td_user_options *options, bool *created,
                    struct td_error *error)
{
    struct td_user_name space;
    td_slice name = td_user_name_normalize(options->name, &space);
    struct td_buffer record = {0};
    struct td_batch batch = {0};
    bool is_current = refresh_one(users, name, &batch, error);
    const struct account *old = find_name(users, name);
    if (created)
        *created = !old;
    bool is_put = is_current &&
                  (old || options->password.data || td_fail(error, TD_INVALID, "a new user needs a password")) &&
                  (encode(name, options, old, &record) || td_fail_memory(error)) &&
                  store_account(users, name, td_buffer_slice(&record), &batch, error);
    td_batch_free(&batch);
    td_buffer_free(&record);
    return is_put;
}

bool td_users_put(struct td_users *users, const struct td_user_options *options, bool *created, struct td_error *error)
{
    if (!td_user_options_check(options, error))
        return false;
    struct td_error cause = {.code = TD_CONFLICT};
    bool is_put = false;
    pthread_mutex_lock(&users->change_lock);
    for (unsigned attempt = 0; !is_put && cause.code == TD_CONFLICT && attempt < ATTEMPT_LIMIT; attempt++)
        is_put = try_put(users, options, created, &cause);
    pthread_mutex_unlock(&users->change_lock);
    return is_put || td_fail(error, cause.code, "%s", cause.message);
}

static bool delete_account(struct td_users *users, struct account *account, struct td_error *error)
{
    struct td_batch batch = {0};
    td_batch_delete(&batch, collection, td_slice_of(account->user.name));
    if (!td_store_commit_and_wait(users->store, &batch, error))
        return false;
    replace(users, account, NULL);
    return true;
}

bool td_users_delete(struct td_users *users, td_slice name, struct td_error *error)
{
    struct td_user_name space;
    td_slice normal = td_user_name_normalize(name, &space);
    pthread_mutex_lock(&users->change_lock);
    bool is_deleted = refresh_one(users, normal, NULL, error);
    struct account *old = find_name(users, normal);
    is_deleted = is_deleted && (old ? delete_account(users, old, error)
                                    : td_fail(error, TD_NOT_FOUND, "there is no user \"%.*s\"", TD_SLICE_ARGS(name)));
    pthread_mutex_unlock(&users->change_lock);
    return is_deleted;
}

const struct td_user *td_users_find(struct td_users *users, td_slice name)
{
    struct td_user_name space;
    name = td_user_name_normalize(name, &space);
    pthread_rwlock_rdlock(&users->table_lock);
    struct account *account = find_name(users, name);
    if (account)
        td_ref_retain(&account->ref);
    pthread_rwlock_unlock(&users->table_lock);
    return account ? &account->user : NULL;
}

void td_user_retain(const struct td_user *user)
{
    td_ref_retain(&TD_OWNER(user, struct account, user)->ref);
}

void td_user_release(const struct td_user *user)
{
    struct account *account = user ? TD_OWNER(user, struct account, user) : NULL;
    if (account && td_ref_release(&account->ref))
        free(account);
}

bool td_user_has_role(const struct td_user *user, td_slice role)
{
    for (size_t i = 0; i < user->role_count; i++)
        if (td_slice_equal(td_slice_of(user->roles[i]), role))
            return true;
    return false;
}

bool td_users_have_domain(struct td_users *users, td_slice domain)
{
    pthread_rwlock_rdlock(&users->table_lock);
    bool is_found = find_domain(users, domain) != NULL;
    pthread_rwlock_unlock(&users->table_lock);
    return is_found;
}

size_t td_users_count(struct td_users *users)
{
    pthread_rwlock_rdlock(&users->table_lock);
    size_t count = users->names.count;
    pthread_rwlock_unlock(&users->table_lock);
    return count;
}

bool td_users_list(struct td_users *users, td_slice after, size_t limit,
                   void (*each)(void *context, const struct td_user *user), void *context)
{
    pthread_mutex_lock(&users->change_lock);
    size_t count, next = rank(users, after);
    struct account **accounts = sorted_accounts(users, &count);
    for (; next < count && limit; next++, limit--)
        each(context, &accounts[next]->user);
    pthread_mutex_unlock(&users->change_lock);
    return next < count;
}
