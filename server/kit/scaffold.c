#include "kit/scaffold.h"

#include "app/descriptor.h"
#include "base/embedded.h"
#include "base/file.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#define NAME_MARK "@NAME@"

extern const struct td_embedded td_kit_template[], td_lua_types[];

/* What version control has put there does not count. */
static bool check_vacant(const char *path, struct td_error *error)
{
    DIR *folder = opendir(path);
    if (!folder)
        return errno == ENOENT || td_fail_on_file(error, "write", path);
    bool is_vacant = true;
    for (const struct dirent *entry; is_vacant && (entry = readdir(folder));)
        is_vacant = strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0 ||
                    (td_path_is_litter(td_slice_of(entry->d_name)) && strcmp(entry->d_name, TD_TYPES_FOLDER) != 0);
    closedir(folder);
    return is_vacant || td_fail_at(error, path, 0, "this folder is not empty; a new app needs one of its own");
}

static bool make_parents(char *path, struct td_error *error)
{
    for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        if (mkdir(path, 0777) != 0 && errno != EEXIST)
            return td_fail_on_file(error, "write", path);
        *slash = '/';
    }
    return true;
}

static bool write_file(char *path, const char *text, const char *name, struct td_error *error)
{
    if (!make_parents(path, error))
        return false;
    FILE *file = fopen(path, "wx");
    if (!file)
        return td_fail_on_file(error, "write", path);
    for (const char *mark; (mark = strstr(text, NAME_MARK)); text = mark + strlen(NAME_MARK))
        fprintf(file, "%.*s%s", (int)(mark - text), text, name);
    fputs(text, file);
    bool has_failed = ferror(file);
    return (fclose(file) == 0 && !has_failed) || td_fail_on_file(error, "write", path);
}

static bool write_files(const char *folder, const char *inside, const struct td_embedded *files, const char *name,
                        struct td_error *error)
{
    bool is_written = true;
    for (; is_written && files->path; files++) {
        char *path;
        if (asprintf(&path, "%s/%s%s", folder, inside, files->path) < 0)
            return td_fail_memory(error);
        is_written = write_file(path, files->bytes.data, name, error);
        free(path);
    }
    return is_written;
}

static json_t *describe(const char *path, const char *name)
{
    json_t *files = json_array();
    for (const struct td_embedded *file = td_kit_template; file->path; file++)
        files = td_report_append(files, json_string(file->path));
    return json_pack("{s:s, s:o, s:o}", "name", name, "path", td_report_text(path), "files", files);
}

json_t *td_scaffold_write(const char *path, struct td_error *error)
{
    char *resolved = realpath(path, NULL); /* for "." */
    td_slice last = td_slice_of(resolved ? resolved : path);
    while (last.length && last.data[last.length - 1] == '/')
        last.length--;
    const char *slash = memrchr(last.data, '/', last.length);
    char *name = td_slice_copy(slash ? td_slice_between(slash + 1, last.data + last.length) : last);
    bool is_written = (name || td_fail_memory(error)) && td_check_app_name(td_slice_of(name), error) &&
                      check_vacant(path, error) && write_files(path, "", td_kit_template, name, error) &&
                      write_files(path, TD_TYPES_FOLDER "/", td_lua_types, name, error);
    json_t *report = is_written ? td_report_or_fail(describe(path, name), error) : NULL;
    free(name);
    free(resolved);
    return report;
}
