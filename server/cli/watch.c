#include "cli/watch.h"

#include "app/bundle.h"
#include "base/file.h"
#include "cli/print.h"

#include <fts.h>
#include <stdio.h>
#include <sys/stat.h>
#include <uv.h>

enum { INTERVAL = 200 }; /* milliseconds */

static int compare_names(const FTSENT **left, const FTSENT **right)
{
    return strcmp((*left)->fts_name, (*right)->fts_name);
}

/* A line for each file of the app, which differs once that is written or replaced. */
static void list_files(const char *path, struct td_buffer *listing)
{
    listing->length = 0;
    FTS *walk = fts_open((char *[]){(char *)path, NULL}, FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR, compare_names);
    size_t count = 0;
    for (FTSENT *entry; walk && count <= TD_BUNDLE_FILE_LIMIT && (entry = fts_read(walk));) {
        const struct stat *status = entry->fts_statp;
        if (entry->fts_level > FTS_ROOTLEVEL && td_path_is_litter(td_slice_of(entry->fts_name))) {
            fts_set(walk, entry, FTS_SKIP);
        } else if (entry->fts_info == FTS_F || entry->fts_info == FTS_SL) {
            td_buffer_printf(listing, "%s %ju %jd %jd.%ld\n", entry->fts_path, (uintmax_t)status->st_ino,
                             (intmax_t)status->st_size, (intmax_t)status->st_ctim.tv_sec, status->st_ctim.tv_nsec);
            count++;
        }
    }
    if (walk)
        fts_close(walk);
}

/* Whether the files differ from `seen`, which is brought up to date. */
static bool look_again(const char *path, struct td_buffer *seen)
{
    struct td_buffer now = {0};
    uv_sleep(INTERVAL);
    list_files(path, &now);
    bool has_changed = !td_slice_equal(td_buffer_slice(&now), td_buffer_slice(seen));
    td_buffer_free(seen);
    *seen = now;
    return has_changed;
}

bool td_watch(const struct td_options *options, const char *path, td_command *command, struct td_error *error)
{
    if (stat(path, &(struct stat){0}) != 0)
        return td_fail_to_read(error, path);
    struct td_buffer seen = {0};
    list_files(path, &seen);
    for (bool was_away = false;;) {
        struct td_error failure = {0};
        bool has_failed = !command(options, path, &failure);
        bool is_away = has_failed && failure.code == TD_UNAVAILABLE;
        if (has_failed && !(is_away && was_away))
            td_print_error(&failure, td_option_is_on(options, TD_OPTION_JSON));
        fflush(stdout);
        was_away = is_away;
        while (!is_away && !look_again(path, &seen))
            continue;
        while (look_again(path, &seen))
            continue;
    }
}
