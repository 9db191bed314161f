#include "app/bundle.h"

#include "base/json.h"

#include <openssl/sha.h>
#include <stdlib.h>

static bool is_litter(td_slice name)
{
    static const char *const names[] = {"__MACOSX", ".DS_Store", "Thumbs.db", "desktop.ini",
                                        ".git",     ".hg",       ".svn",      TD_TYPES_FOLDER};
    for (size_t i = 0; i < TD_COUNT(names); i++)
        if (td_slice_equal(name, td_slice_of(names[i])))
            return true;
    /* Backups, and the swap files of Vim and Emacs. */
    if (td_slice_ends_with_fold(name, TD_S("~")) ||
        (td_slice_starts_with(name, TD_S(".")) && td_slice_ends_with_fold(name, TD_S(".swp"))) ||
        (td_slice_starts_with(name, TD_S("#")) && td_slice_ends_with_fold(name, TD_S("#"))))
        return true;
    /* macOS keeps extended attributes in the first, and Emacs locks a file with the second. */
    return td_slice_starts_with(name, TD_S("._")) || td_slice_starts_with(name, TD_S(".#"));
}

bool td_path_is_litter(td_slice path)
{
    while (path.length)
        if (is_litter(td_slice_cut(&path, '/')))
            return true;
    return false;
}

static bool add_components(td_slice path, struct td_buffer *out, struct td_error *error)
{
    if (td_slice_starts_with(path, TD_S("/")) || (path.length > 1 && path.data[1] == ':'))
        return td_fail(error, TD_INVALID, "the path \"%.*s\" is absolute; an app's paths stay inside its folder",
                       TD_SLICE_ARGS(path));
    size_t start = out->length;
    for (td_slice rest = path; rest.length;) {
        td_slice name = td_slice_cut(&rest, '/');
        if (td_slice_equal(name, TD_S("..")))
            return td_fail(error, TD_INVALID, "the path \"%.*s\" has \"..\"; an app's paths stay inside its folder",
                           TD_SLICE_ARGS(path));
        if (!name.length || td_slice_equal(name, TD_S(".")))
            continue;
        if (out->length > start)
            td_buffer_add_byte(out, '/');
        td_buffer_add(out, name);
    }
    if (out->length - start > TD_BUNDLE_PATH_LIMIT)
        return td_fail(error, TD_TOO_LARGE, "the path \"%.60s...\" is longer than the limit of %d bytes", path.data,
                       TD_BUNDLE_PATH_LIMIT);
    return !out->failed || td_fail_memory(error);
}

bool td_path_normalize(td_slice path, struct td_buffer *out, struct td_error *error)
{
    for (size_t i = 0; i < path.length; i++)
        if ((uint8_t)path.data[i] < ' ')
            return td_fail(error, TD_INVALID, "a path that begins \"%.*s\" has a control character", (int)i, path.data);
    struct td_buffer text = {0};
    bool is_valid = td_text_decode(path, &text, NULL) ||
                    td_fail(error, TD_INVALID, "the path \"%.*s\" is not in UTF-8", TD_SLICE_ARGS(path));
    /* Some Windows tools write their own separator into archives. */
    for (size_t i = 0; i < text.length; i++)
        if (text.data[i] == '\\')
            text.data[i] = '/';
    is_valid = is_valid && add_components(td_buffer_slice(&text), out, error);
    td_buffer_free(&text);
    return is_valid;
}

bool td_bundle_has_room(const struct td_bundle *bundle, uint64_t size, struct td_error *error)
{
    if (bundle->count == TD_BUNDLE_FILE_LIMIT)
        return td_fail(error, TD_TOO_LARGE, "the app has more than the limit of %d files", TD_BUNDLE_FILE_LIMIT);
    if (size > TD_BUNDLE_UNPACKED_LIMIT - bundle->size)
        return td_fail(error, TD_TOO_LARGE, "the app unpacks to more than the limit of %d MiB",
                       TD_BUNDLE_UNPACKED_LIMIT >> 20);
    return true;
}

bool td_bundle_add(struct td_bundle *bundle, td_slice path, td_slice bytes, struct td_error *error)
{
    if (!td_bundle_has_room(bundle, bytes.length, error))
        return false;
    if (bundle->count == bundle->capacity) {
        size_t capacity = bundle->capacity ? bundle->capacity * 2 : 8;
        struct td_file *files = realloc(bundle->files, capacity * sizeof *files);
        if (!files)
            return td_fail_memory(error);
        bundle->files = files;
        bundle->capacity = capacity;
    }
    struct td_file file = {.path = td_arena_copy(&bundle->arena, path),
                           .bytes = {td_arena_copy(&bundle->arena, bytes), bytes.length}};
    if (!file.path || !file.bytes.data || !SHA256((const unsigned char *)file.bytes.data, bytes.length, file.digest))
        return td_fail_memory(error);
    bundle->files[bundle->count++] = file;
    bundle->size += bytes.length;
    return true;
}

static int compare_paths(const void *left, const void *right)
{
    return strcmp(((const struct td_file *)left)->path, ((const struct td_file *)right)->path);
}

bool td_bundle_finish(struct td_bundle *bundle, struct td_error *error)
{
    if (!bundle->count)
        return td_fail(error, TD_INVALID, "the app has no files");
    qsort(bundle->files, bundle->count, sizeof *bundle->files, compare_paths);
    for (size_t i = 1; i < bundle->count; i++)
        if (compare_paths(&bundle->files[i - 1], &bundle->files[i]) == 0)
            return td_fail_at(error, bundle->files[i].path, 0, "the app has two files with this path");
    return true;
}

const struct td_file *td_bundle_find(const struct td_bundle *bundle, const char *path)
{
    if (!bundle->count)
        return NULL;
    return bsearch(&(struct td_file){.path = path}, bundle->files, bundle->count, sizeof *bundle->files, compare_paths);
}

bool td_bundle_read_lua(struct td_bundle *bundle, const char *file_name, td_slice source, struct td_error *error)
{
    /* It is what curl uploads when it cannot read the file, and would replace a working app with one that is deaf. */
    if (!source.length)
        return td_fail(error, TD_INVALID, "the Lua file is empty");
    struct td_buffer path = {0};
    bool was_read = td_path_normalize(td_slice_of(file_name), &path, error) &&
                    td_bundle_add(bundle, td_buffer_slice(&path), source, error);
    td_buffer_free(&path);
    if (!was_read)
        return false;

    json_t *descriptor = json_pack("{s:s}", "main", bundle->files[bundle->count - 1].path);
    char *text = descriptor ? json_dumps(descriptor, 0) : NULL;
    was_read = text ? td_bundle_add(bundle, TD_S(TD_APP_JSON), td_slice_of(text), error) : td_fail_memory(error);
    free(text);
    json_decref(descriptor);
    return was_read && td_bundle_finish(bundle, error);
}

void td_bundle_free(struct td_bundle *bundle)
{
    free(bundle->files);
    td_arena_free(&bundle->arena);
    *bundle = (struct td_bundle){0};
}
