#include "exec/lease.h"

#include <stdlib.h>

void td_lease_book_init(struct td_lease_book *book)
{
    pthread_mutex_init(&book->mutex, NULL);
    td_list_init(&book->all);
    atomic_init(&book->item_count, 0);
}

void td_lease_book_free(struct td_lease_book *book)
{
    pthread_mutex_destroy(&book->mutex);
}

static void trim(struct td_leases *leases, uint64_t nanoseconds)
{
    void *unused[TD_LEASE_LIMIT];
    size_t count = 0;
    pthread_mutex_lock(&leases->mutex);
    for (struct td_lease *lease = leases->lease; lease < leases->lease + TD_LEASE_LIMIT; lease++) {
        if (lease->is_taken || !lease->item || lease->residents || lease->last_used > nanoseconds)
            continue;
        unused[count++] = lease->item;
        lease->item = NULL;
    }
    pthread_mutex_unlock(&leases->mutex);
    for (size_t i = 0; i < count; i++)
        leases->maker.free(leases->maker.context, unused[i]);
    leases->book->item_count -= count;
}

void td_lease_book_trim(struct td_lease_book *book, uint64_t nanoseconds)
{
    pthread_mutex_lock(&book->mutex);
    TD_LIST_EACH (link, &book->all)
        trim(TD_OWNER(link, struct td_leases, link), nanoseconds);
    pthread_mutex_unlock(&book->mutex);
}

struct td_leases *td_leases_create(struct td_lease_book *book, const struct td_lease_maker *maker)
{
    struct td_leases *leases = calloc(1, sizeof *leases);
    if (!leases)
        return NULL;
    leases->book = book;
    leases->maker = *maker;
    pthread_mutex_init(&leases->mutex, NULL);
    td_list_init(&leases->waiting);
    for (size_t i = 0; i < TD_LEASE_LIMIT; i++)
        td_list_init(&leases->lease[i].waiting);
    pthread_mutex_lock(&book->mutex);
    td_list_append(&book->all, &leases->link);
    pthread_mutex_unlock(&book->mutex);
    return leases;
}

void td_leases_free(struct td_leases *leases)
{
    if (!leases)
        return;
    pthread_mutex_lock(&leases->book->mutex);
    td_list_remove(&leases->link);
    pthread_mutex_unlock(&leases->book->mutex);
    for (size_t i = 0; i < TD_LEASE_LIMIT; i++)
        leases->lease[i].residents = 0;
    trim(leases, UINT64_MAX);
    pthread_mutex_destroy(&leases->mutex);
    free(leases);
}

/* Always taking the first lets the last ones fall idle when the load drops. */
static struct td_lease *find_free(struct td_leases *leases)
{
    struct td_lease *empty = NULL;
    for (struct td_lease *lease = leases->lease; lease < leases->lease + TD_LEASE_LIMIT; lease++) {
        if (!lease->is_taken && lease->item)
            return lease;
        if (!lease->is_taken && !empty)
            empty = lease;
    }
    return empty;
}

static void grant(struct td_lease *lease, struct td_trip *trip)
{
    if (!trip->lease)
        lease->residents++;
    lease->is_taken = true;
    trip->lease = lease;
    trip->has_lease = true;
}

bool td_lease_take(struct td_trip *trip)
{
    struct td_leases *leases = trip->leases;
    pthread_mutex_lock(&leases->mutex);
    struct td_lease *lease = trip->lease ? trip->lease : find_free(leases);
    bool is_free = lease && !lease->is_taken;
    if (is_free)
        grant(lease, trip);
    else
        td_list_append(lease ? &lease->waiting : &leases->waiting, &trip->link);
    pthread_mutex_unlock(&leases->mutex);
    return is_free;
}

bool td_lease_fill(struct td_trip *trip, struct td_error *error)
{
    struct td_leases *leases = trip->leases;
    if (trip->lease->item)
        return true;
    trip->lease->item = leases->maker.make(leases->maker.context, error);
    leases->book->item_count += trip->lease->item != NULL;
    return trip->lease->item != NULL;
}

/* Residents go first: they can use no other, and while they are served no new ones move in. */
struct td_trip *td_lease_give_back(struct td_trip *trip)
{
    struct td_leases *leases = trip->leases;
    struct td_lease *lease = trip->lease;
    trip->has_lease = false;
    lease->last_used = td_nanoseconds();
    pthread_mutex_lock(&leases->mutex);
    struct td_link *link = td_list_take_first(td_list_is_empty(&lease->waiting) ? &leases->waiting : &lease->waiting);
    struct td_trip *next = link ? TD_OWNER(link, struct td_trip, link) : NULL;
    if (next)
        grant(lease, next);
    else
        lease->is_taken = false;
    pthread_mutex_unlock(&leases->mutex);
    return next;
}

void td_lease_move_out(struct td_trip *trip)
{
    if (trip->lease)
        trip->lease->residents--;
}
