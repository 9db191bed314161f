#include "app/check.h"

#include "app/version.h"
#include "base/file.h"
#include "router/config.h"

#include <sys/stat.h>
#include <uv.h>

enum file_kind { APP, APP_JSON, SIP_XML, CONTRACT, ROUTER };

static td_app *read_app(const char *path, struct td_error *error)
{
    struct td_bundle bundle = {0};
    struct td_buffer name = {0};
    td_app *app = NULL;
    if (td_bundle_read_path(&bundle, path, error) && td_name_of_path(path, &name, error))
        app = td_app_create(&bundle, &(struct td_app_options){.fallback_name = name.data}, error);
    td_bundle_free(&bundle);
    td_buffer_free(&name);
    return app;
}

bool td_pack_path(const char *path, struct td_buffer *archive, struct td_buffer *name, struct td_error *error)
{
    td_app *app = read_app(path, error);
    if (!app)
        return false;
    td_buffer_add(name, td_slice_of(app->program.name));
    bool was_packed = name->failed ? td_fail_memory(error) : td_bundle_pack(&app->bundle, archive, error);
    td_app_free(app);
    return was_packed;
}

/* Takes over both. */
static json_t *conclude(const char *kind, json_t *content, json_t *warnings, struct td_error *error)
{
    json_t *report = td_report_merge(json_pack("{s:s}", "kind", kind), content);
    report = td_report_merge(report, json_pack("{s:o}", "warnings", warnings));
    if (!report)
        td_fail_memory(error);
    return report;
}

static json_t *check_app(const char *path, const struct td_runtime *lua, struct td_error *error)
{
    uv_timeval64_t now = {0};
    uv_gettimeofday(&now);
    /* Two workers, as a server has several: code that loads differently each time shows here. */
    struct td_load_options options = {
        .lua = lua, .may_be_native = true, .worker_count = 2, .wall = (uint64_t)now.tv_sec * 1000, .seed = uv_hrtime()};
    td_app *app = read_app(path, error);
    json_t *report = NULL;
    if (app && td_app_load(app, &options, error))
        report = conclude("app", td_app_describe(app), json_incref(app->descriptor->warnings), error);
    td_app_free(app);
    return report;
}

static json_t *check_descriptor(enum td_descriptor_format format, const char *path, td_slice bytes,
                                struct td_error *error)
{
    struct td_descriptor *descriptor = td_descriptor_read(format, path, bytes, error);
    if (!descriptor)
        return NULL;
    json_t *report =
        conclude("descriptor", td_descriptor_describe(descriptor), json_incref(descriptor->warnings), error);
    td_descriptor_free(descriptor);
    return report;
}

static json_t *check_contract(const char *path, td_slice bytes, struct td_error *error)
{
    struct td_contract *contract = td_contract_read(path, bytes, error);
    json_t *warnings = json_array(), *report = NULL;
    if (contract && td_contract_check(contract, warnings, error))
        report = conclude("contract", json_pack("{s:o}", "contract", td_contract_describe(contract)),
                          json_incref(warnings), error);
    json_decref(warnings);
    td_contract_free(contract);
    return report;
}

static json_t *check_router(const char *path, td_slice bytes, struct td_error *error)
{
    struct td_router_config *config = td_router_config_read(bytes, TD_ROUTER_ANY_FORMAT, path, error);
    if (!config)
        return NULL;
    json_t *report = conclude("router", td_router_config_to_json(config), json_array(), error);
    td_router_config_release(config);
    return report;
}

static bool is_archive(td_slice bytes)
{
    enum { TAR_MAGIC_OFFSET = 257 };
    return td_slice_starts_with(bytes, TD_S("PK\x03\x04")) || td_slice_starts_with(bytes, TD_S("\x1F\x8B")) ||
           (bytes.length > TAR_MAGIC_OFFSET + 5 && memcmp(bytes.data + TAR_MAGIC_OFFSET, "ustar", 5) == 0);
}

static bool has_any(const char *text, const char *const *words)
{
    while (*words && !strstr(text, *words))
        words++;
    return *words != NULL;
}

static bool is_named_contract(const char *path)
{
    return strcasestr(basename(path), "contract") != NULL;
}

static enum file_kind classify_json(const char *path, td_slice bytes, const char *text)
{
    static const char *const router_keys[] = {"\"chains\"", "\"applications\"", NULL};
    static const char *const app_keys[] = {"\"main\"", "\"name\"", NULL};
    static const char *const contract_keys[] = {"\"contract\"", "\"states\"", NULL};
    struct td_json_file file;
    bool has_states = false;
    if (td_json_read(&file, NULL, bytes, NULL)) {
        has_states = json_object_get(file.root, "states");
        td_json_free(&file);
    }
    if (has_states)
        return CONTRACT;
    if (has_any(text, router_keys))
        return ROUTER;
    if (has_any(text, app_keys))
        return APP_JSON;
    return has_any(text, contract_keys) || is_named_contract(path) ? CONTRACT : ROUTER;
}

/* By the name where that is clear, and else by the content, since copies get all kinds of names. */
static enum file_kind classify(const char *path, td_slice bytes)
{
    static const char *const contract_tags[] = {"<contract", ":contract>", "thread_state", NULL};
    static const char *const app_endings[] = {".lua", ".zip", ".sar", ".gz", ".tgz", ".tar"};
    for (size_t i = 0; i < TD_COUNT(app_endings); i++)
        if (td_slice_ends_with_fold(td_slice_of(path), td_slice_of(app_endings[i])))
            return APP;
    if (is_archive(bytes))
        return APP;
    if (strcmp(basename(path), TD_APP_JSON) == 0)
        return APP_JSON;
    struct td_buffer text = {0};
    td_text_decode(bytes, &text, NULL);
    td_slice content = td_slice_trim(td_slice_of(td_buffer_text(&text)));
    enum file_kind kind = is_named_contract(path) ? CONTRACT : ROUTER;
    if (td_slice_ends_with_fold(td_slice_of(path), TD_S(".xml")) || td_slice_starts_with(content, TD_S("<")))
        kind = has_any(td_buffer_text(&text), contract_tags) || !strcmp(basename(path), TD_CONTRACT_XML) ? CONTRACT
                                                                                                         : SIP_XML;
    else if (td_slice_starts_with(content, TD_S("{")))
        kind = classify_json(path, bytes, content.data);
    td_buffer_free(&text);
    return kind;
}

static json_t *check_file(const char *path, td_slice bytes, const struct td_runtime *lua, struct td_error *error)
{
    switch (classify(path, bytes)) {
    case APP:
        return check_app(path, lua, error);
    case APP_JSON:
        return check_descriptor(TD_FORMAT_APP_JSON, path, bytes, error);
    case SIP_XML:
        return check_descriptor(TD_FORMAT_SIP_XML, path, bytes, error);
    case CONTRACT:
        return check_contract(path, bytes, error);
    default:
        return check_router(path, bytes, error);
    }
}

json_t *td_check_path(const char *path, const struct td_runtime *lua, struct td_error *error)
{
    struct stat status;
    if (stat(path, &status) == 0 && S_ISDIR(status.st_mode))
        return check_app(path, lua, error);
    struct td_buffer bytes = {0};
    json_t *report = NULL;
    if (td_file_read(path, TD_BUNDLE_PACKED_LIMIT, &bytes, error))
        report = check_file(path, td_buffer_slice(&bytes), lua, error);
    td_buffer_free(&bytes);
    return report;
}
