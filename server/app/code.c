/* Finds the code that a descriptor's modules stand for: Lua files, or symbols of one shared object. */
#include "app/version.h"

#include <stdio.h>
#include <stdlib.h>

static bool ends_with(const char *text, const char *suffix)
{
    return td_slice_ends_with_fold(td_slice_of(text), td_slice_of(suffix));
}

static bool fail_no_file(const td_app *app, const char *path, struct td_error *error)
{
    const char **paths = calloc(app->bundle.count + 1, sizeof *paths);
    if (!paths)
        return td_fail_memory(error);
    for (size_t i = 0, count = 0; i < app->bundle.count; i++)
        if ((ends_with(app->bundle.files[i].path, ".lua") || ends_with(app->bundle.files[i].path, ".so")) &&
            !td_slice_starts_with(td_slice_of(app->bundle.files[i].path), TD_S("test/")))
            paths[count++] = app->bundle.files[i].path;
    if (*paths)
        td_fail_unknown(error, "file", td_slice_of(path), paths);
    else
        td_fail(error, TD_INVALID, "the app has no file \"%s\"%s", path,
                ends_with(path, ".so") ? "; build it first" : "");
    free(paths);
    return false;
}

static bool find_file(const td_app *app, const char *written, const char **path, struct td_error *error)
{
    struct td_buffer normal = {0};
    const struct td_file *file = NULL;
    if (td_path_normalize(td_slice_of(written), &normal, error)) {
        file = td_bundle_find(&app->bundle, td_buffer_text(&normal));
        if (!file)
            fail_no_file(app, written, error);
    }
    td_buffer_free(&normal);
    *path = file ? file->path : NULL;
    return file != NULL;
}

static char *replace_dots(td_app *app, const char *name, char replacement)
{
    char *copy = td_arena_copy(&app->arena, td_slice_of(name));
    for (char *letter = copy; letter && *letter; letter++)
        if (*letter == '.')
            *letter = replacement;
    return copy;
}

/* A class "a.b.C" is what `require "a.b.C"` finds, at the top or where Java keeps its classes. */
static bool find_class(td_app *app, const char *name, const char **path, struct td_error *error)
{
    static const char *const patterns[] = {"%s.lua", "%s/init.lua", "WEB-INF/classes/%s.lua"};
    const char *stem = replace_dots(app, name, '/');
    const struct td_file *file = ends_with(name, ".lua") ? td_bundle_find(&app->bundle, name) : NULL;
    if (!stem)
        return td_fail_memory(error);
    for (size_t i = 0; !file && i < TD_COUNT(patterns); i++) {
        char candidate[TD_BUNDLE_PATH_LIMIT + 2];
        snprintf(candidate, sizeof candidate, patterns[i], stem);
        file = td_bundle_find(&app->bundle, candidate);
    }
    if (!file)
        return td_fail(error, TD_INVALID,
                       "\"%s\" has no code: the app has neither %s%s nor a shared object, and Tandem runs no Java",
                       name, ends_with(name, ".lua") ? name : stem, ends_with(name, ".lua") ? "" : ".lua");
    *path = file->path;
    return true;
}

static bool find_symbol(td_app *app, const char *name, const char **symbol, struct td_error *error)
{
    if (ends_with(name, ".lua") || ends_with(name, ".so"))
        return td_fail(error, TD_INVALID, "in a native app a module is a function of %s, not a file like \"%s\"",
                       app->code.library, name);
    *symbol = replace_dots(app, name, '_');
    return *symbol || td_fail_memory(error);
}

static bool find_part(td_app *app, const struct td_module *module, struct td_part *part, struct td_error *error)
{
    const struct td_descriptor *descriptor = app->descriptor;
    part->module = module->name ? module->name : descriptor->main_module;
    if (app->code.library && module->name && strcmp(module->name, TD_MAIN_MODULE) == 0 &&
        (!descriptor->is_sip_xml || strcmp(module->source, TD_DEFAULT_MAIN) == 0))
        return true;
    if (app->code.library)
        return find_symbol(app, module->source, &part->source, error);
    if (descriptor->is_sip_xml)
        return find_class(app, module->source, &part->source, error);
    if (!ends_with(module->source, ".lua"))
        return td_fail(error, TD_INVALID, "\"%s\" must be a Lua file (.lua)%s", module->source,
                       strcmp(part->module, TD_MAIN_MODULE) == 0 ? " or a shared object (.so)"
                                                                 : ", as the main module is");
    return find_file(app, module->source, &part->source, error);
}

/* sip.xml cannot name a shared object, so it is the one that the app has. */
static bool find_library(td_app *app, struct td_error *error)
{
    const struct td_descriptor *descriptor = app->descriptor;
    if (!descriptor->is_sip_xml) {
        const struct td_module *module = td_descriptor_module(descriptor, TD_MAIN_MODULE);
        return !ends_with(module->source, ".so") || find_file(app, module->source, &app->code.library, error) ||
               td_error_locate(error, descriptor->file, module->line);
    }
    for (size_t i = 0; i < app->bundle.count; i++) {
        const char *path = app->bundle.files[i].path;
        if (!ends_with(path, ".so") || td_slice_starts_with(td_slice_of(path), TD_S("web/")))
            continue;
        if (app->code.library)
            return td_fail_at(error, path, 0, "an app with a sip.xml can have one shared object, and %s is another",
                              app->code.library);
        app->code.library = path;
    }
    return true;
}

bool td_app_find_code(td_app *app, struct td_error *error)
{
    const struct td_descriptor *descriptor = app->descriptor;
    struct td_part *parts = td_arena_allocate(&app->arena, descriptor->module_count * sizeof *parts);
    if (!parts)
        return td_fail_memory(error);
    app->code.parts = parts;
    app->code.part_count = descriptor->module_count;
    if (!find_library(app, error))
        return false;
    for (size_t i = 0; i < descriptor->module_count; i++)
        if (!find_part(app, &descriptor->modules[i], &parts[i], error))
            return td_error_locate(error, descriptor->file, descriptor->modules[i].line);
    return true;
}
