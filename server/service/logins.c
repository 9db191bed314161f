#include "service/logins.h"

#include "base/base64.h"
#include "base/cookie.h"
#include "base/map.h"
#include "cluster/cluster.h"
#include "store/record.h"

#include <openssl/crypto.h>
#include <pthread.h>
#include <stdlib.h>

enum { SIGNATURE_LENGTH = 32, CLAIM_SIZE_LIMIT = 600, ATTEMPT_LIMIT = 32 };

struct logout {
    uint64_t id, expires;
};

/* One user's. Its record has `void_until`, and then the id and expiry of each. */
struct logouts {
    struct td_map_node node;
    td_slice user;
    uint64_t void_until; /* no login holds that expires by then */
    unsigned count;
    struct logout *items;
};

struct td_logins {
    struct td_store *store;
    struct td_users *users;
    const struct td_key *secret;
    pthread_mutex_t mutex;
    struct td_map logouts;
};

/* Logouts. The caller has the mutex. */

static struct logouts *find_logouts(struct td_logins *logins, td_slice user)
{
    for (struct td_map_node *node = td_map_find(&logins->logouts, td_hash(logins->secret, user)); node;
         node = td_map_find_next(node))
        if (td_slice_equal(TD_OWNER(node, struct logouts, node)->user, user))
            return TD_OWNER(node, struct logouts, node);
    return NULL;
}

static struct logouts *open_logouts(struct td_logins *logins, td_slice user)
{
    struct logouts *logouts = find_logouts(logins, user);
    if (!logouts && (logouts = calloc(1, sizeof *logouts + user.length))) {
        logouts->user = (td_slice){memcpy(logouts + 1, user.data, user.length), user.length};
        td_map_add(&logins->logouts, &logouts->node, td_hash(logins->secret, user));
    }
    return logouts;
}

static bool covers(const struct logouts *logouts, struct logout login)
{
    for (unsigned i = 0; i < logouts->count; i++)
        if (logouts->items[i].id == login.id)
            return true;
    return login.expires <= logouts->void_until;
}

static void void_until(struct logouts *logouts, uint64_t time)
{
    logouts->void_until = time > logouts->void_until ? time : logouts->void_until;
    for (unsigned i = logouts->count; i-- > 0;)
        if (logouts->items[i].expires <= logouts->void_until)
            logouts->items[i] = logouts->items[--logouts->count];
}

/* Without room or memory it ends too many logins, and never too few. */
static void add_logout(struct logouts *logouts, struct logout login)
{
    if (logouts->count == TD_LOGOUT_LIMIT && !covers(logouts, login)) {
        uint64_t earliest = login.expires;
        for (unsigned i = 0; i < logouts->count; i++)
            earliest = logouts->items[i].expires < earliest ? logouts->items[i].expires : earliest;
        void_until(logouts, earliest);
    }
    if (covers(logouts, login))
        return;
    struct logout *items = realloc(logouts->items, (logouts->count + 1) * sizeof *items);
    if (items) {
        items[logouts->count++] = login;
        logouts->items = items;
    } else {
        void_until(logouts, login.expires);
    }
}

static bool was_ended(struct td_logins *logins, const struct td_web_login *login)
{
    pthread_mutex_lock(&logins->mutex);
    const struct logouts *logouts = find_logouts(logins, td_slice_of(login->user->name));
    bool is_covered = logouts && covers(logouts, (struct logout){login->id, login->expires});
    pthread_mutex_unlock(&logins->mutex);
    return is_covered;
}

/* With the mutex. */
static void put_logouts(const struct logouts *logouts, struct td_batch *batch)
{
    struct td_buffer record = {0};
    td_record_add_number(&record, logouts->void_until);
    for (unsigned i = 0; i < logouts->count; i++) {
        td_record_add_number(&record, logouts->items[i].id);
        td_record_add_number(&record, logouts->items[i].expires);
    }
    td_batch_put(batch, TD_LOGOUTS_COLLECTION, logouts->user, td_buffer_slice(&record));
    batch->writes.failed |= record.failed;
    td_buffer_free(&record);
}

static bool take_record(void *context, td_slice user, td_slice record, struct td_error *error)
{
    struct td_logins *logins = context;
    struct td_record_reader reader = {.rest = record};
    pthread_mutex_lock(&logins->mutex);
    struct logouts *logouts = open_logouts(logins, user);
    if (logouts)
        void_until(logouts, td_record_read_number(&reader, UINT64_MAX));
    while (logouts && reader.rest.length && !reader.failed) {
        uint64_t id = td_record_read_number(&reader, UINT64_MAX);
        add_logout(logouts, (struct logout){id, td_record_read_number(&reader, UINT64_MAX)});
    }
    pthread_mutex_unlock(&logins->mutex);
    if (!logouts)
        return td_fail_memory(error);
    return td_record_is_finished(&reader) ||
           td_fail(error, TD_UNAVAILABLE, "the store's record of the logouts of \"%.*s\" is damaged",
                   TD_SLICE_ARGS(user));
}

/* In a cluster, a user's record is read, joined with what this node knows, and replaced unless it has changed since. */
struct merger {
    struct td_cluster_read read;
    struct td_batch batch;
    struct td_logins *logins;
    const struct logouts *logouts;
    unsigned attempts;
    struct td_batch *callers;
    td_batch_done *done;
};

static void finish_merger(struct merger *merger, const struct td_error *error)
{
    merger->done(merger->callers, error);
    free(merger);
}

static void on_merged(struct td_batch *batch, const struct td_error *error)
{
    struct merger *merger = TD_OWNER(batch, struct merger, batch);
    td_batch_free(batch);
    if (error && error->code == TD_CONFLICT && ++merger->attempts < ATTEMPT_LIMIT)
        td_cluster_read(td_cluster_of(merger->logins->store), &merger->read);
    else
        finish_merger(merger, error);
}

static void merge(struct td_cluster_read *read, td_slice record, const struct td_error *error)
{
    struct merger *merger = TD_OWNER(read, struct merger, read);
    struct td_logins *logins = merger->logins;
    if (error) {
        finish_merger(merger, error);
        return;
    }
    if (record.data)
        take_record(logins, read->key, record, NULL); /* a damaged one is replaced */
    td_batch_expect(&merger->batch, TD_LOGOUTS_COLLECTION, read->key, record);
    pthread_mutex_lock(&logins->mutex);
    put_logouts(merger->logouts, &merger->batch);
    pthread_mutex_unlock(&logins->mutex);
    td_store_commit(logins->store, &merger->batch, NULL, on_merged);
}

/* Outside a cluster the commit begins under the mutex, so that the store ends up with the latest record. */
void td_logins_end(struct td_logins *logins, const struct td_web_login *login, uint64_t now, struct td_batch *batch,
                   td_batch_done *done)
{
    struct td_cluster *cluster = td_cluster_of(logins->store);
    pthread_mutex_lock(&logins->mutex);
    struct logouts *logouts = open_logouts(logins, td_slice_of(login->user->name));
    if (logouts) {
        void_until(logouts, now);
        add_logout(logouts, (struct logout){login->id, login->expires});
    }
    if (logouts && !cluster) {
        put_logouts(logouts, batch);
        td_store_commit(logins->store, batch, NULL, done);
    }
    pthread_mutex_unlock(&logins->mutex);

    struct merger *merger = logouts && cluster ? malloc(sizeof *merger) : NULL;
    if (merger) {
        *merger = (struct merger){.read = {TD_LOGOUTS_COLLECTION, logouts->user, merge},
                                  .logins = logins,
                                  .logouts = logouts,
                                  .callers = batch,
                                  .done = done};
        td_cluster_read(cluster, &merger->read);
    } else if (!logouts || cluster) {
        done(batch, &(struct td_error){.code = TD_NO_MEMORY, .message = "out of memory"});
    }
}

bool td_logins_refresh(struct td_logins *logins, td_slice user, struct td_error *error)
{
    if (!user.data)
        return td_store_scan(logins->store, TD_LOGOUTS_COLLECTION, take_record, logins, error);
    struct td_buffer record = {0};
    bool is_taken = td_store_get(logins->store, TD_LOGOUTS_COLLECTION, user, &record, error)
                        ? take_record(logins, user, td_buffer_slice(&record), error)
                        : error->code == TD_NOT_FOUND;
    td_buffer_free(&record);
    return is_taken;
}

/* Cookies. A value is the signature, and then in base 64 a record of the user, the site, the id and the expiry. */

static void sign(const struct td_logins *logins, const struct td_user *user, td_slice claim, struct td_buffer *out)
{
    const struct td_digest_hash *password = &user->secrets[TD_LOGIN_WITH_DOMAIN][TD_SHA_256];
    td_slice parts[] = {TD_S("login, first half"), claim, {(const char *)password->bytes, password->size}};
    td_buffer_add_hex(out, td_sign(logins->secret, parts, TD_COUNT(parts)), SIGNATURE_LENGTH / 2);
    parts[0] = TD_S("login, second half");
    td_buffer_add_hex(out, td_sign(logins->secret, parts, TD_COUNT(parts)), SIGNATURE_LENGTH / 2);
}

void td_logins_print(const struct td_logins *logins, const struct td_web_login *login, td_slice site,
                     struct td_buffer *out)
{
    char space[CLAIM_SIZE_LIMIT];
    struct td_buffer claim = TD_BUFFER_ON(space);
    td_record_add_bytes(&claim, td_slice_of(login->user->name));
    td_record_add_bytes(&claim, site.length <= TD_LOGIN_SITE_LIMIT ? site : TD_S(""));
    td_record_add_number(&claim, login->id);
    td_record_add_number(&claim, login->expires);
    sign(logins, login->user, td_buffer_slice(&claim), out);
    td_base64_encode(td_buffer_slice(&claim), out);
}

static struct td_web_login read_cookie(struct td_logins *logins, td_slice value, uint64_t now, struct td_buffer *site)
{
    char claim_space[CLAIM_SIZE_LIMIT], signature_space[SIGNATURE_LENGTH];
    struct td_buffer claim = TD_BUFFER_ON(claim_space), signature = TD_BUFFER_ON(signature_space);
    struct td_web_login login = {0};
    if (value.length > SIGNATURE_LENGTH)
        td_base64_decode(td_slice_between(value.data + SIGNATURE_LENGTH, value.data + value.length), &claim);
    struct td_record_reader reader = {.rest = td_buffer_slice(&claim)};
    td_slice name = td_record_read_bytes(&reader), its_site = td_record_read_bytes(&reader);
    login.id = td_record_read_number(&reader, UINT64_MAX);
    login.expires = td_record_read_number(&reader, UINT64_MAX);
    if (td_record_is_finished(&reader) && now < login.expires)
        login.user = td_users_find(logins->users, name);
    if (login.user)
        sign(logins, login.user, td_buffer_slice(&claim), &signature);
    if (login.user && (CRYPTO_memcmp(signature.data, value.data, SIGNATURE_LENGTH) || was_ended(logins, &login))) {
        td_user_release(login.user);
        login.user = NULL;
    }
    if (login.user && site)
        td_buffer_add(site, its_site);
    td_buffer_free(&claim);
    return login;
}

struct td_web_login td_logins_read(struct td_logins *logins, td_slice cookies, uint64_t now, struct td_buffer *site)
{
    td_slice value = td_cookie_find(cookies, TD_S(TD_LOGIN_COOKIE));
    return value.length ? read_cookie(logins, value, now, site) : (struct td_web_login){0};
}

bool td_logins_still_hold(struct td_logins *logins, const struct td_web_login *login, uint64_t now)
{
    const struct td_user *user = td_users_find(logins->users, td_slice_of(login->user->name));
    bool is_same = user == login->user;
    td_user_release(user);
    return is_same && (!login->id || (now < login->expires && !was_ended(logins, login)));
}

struct td_logins *td_logins_create(struct td_store *store, struct td_users *users, const struct td_key *secret,
                                   struct td_error *error)
{
    struct td_logins *logins = malloc(sizeof *logins);
    if (!logins) {
        td_fail_memory(error);
        return NULL;
    }
    *logins = (struct td_logins){.store = store, .users = users, .secret = secret, .mutex = PTHREAD_MUTEX_INITIALIZER};
    if (td_logins_refresh(logins, (td_slice){0}, error))
        return logins;
    td_logins_free(logins);
    return NULL;
}

static void free_logouts(struct td_map_node *node, void *map)
{
    td_map_remove(map, node);
    free(TD_OWNER(node, struct logouts, node)->items);
    free(TD_OWNER(node, struct logouts, node));
}

void td_logins_free(struct td_logins *logins)
{
    if (!logins)
        return;
    for (uint64_t cursor = 0; (cursor = td_map_scan(&logins->logouts, cursor, free_logouts, &logins->logouts));)
        continue;
    td_map_free(&logins->logouts);
    pthread_mutex_destroy(&logins->mutex);
    free(logins);
}
