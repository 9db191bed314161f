#include "cli/client.h"

#include "cli/data_folder.h"
#include "http/admin/access.h"
#include "transport/listen_spec.h"

#include <curl/curl.h>
#include <stdio.h>
#include <stdlib.h>

enum { CONNECT_SECONDS = 5, TOTAL_SECONDS = 120, ANSWER_LIMIT = 256 << 20 };

struct transfer {
    CURL *curl;
    struct curl_slist *headers;
    struct td_buffer address, url, token, answer;
    bool is_secure;

    /* The lock in its data folder proves who has this port of this machine. So its certificate, which seldom names
     * 127.0.0.1 and may be the expired one that is to be replaced, need not. */
    bool is_known;
};

/* An address that the user has given counts. Otherwise the data folder knows better than the default. */
static bool find_server(const struct td_options *options, struct transfer *transfer, struct td_error *error)
{
    struct td_address address, published;
    bool publishes_secure, is_running = td_data_find_admin(options, &published, &publishes_secure);
    const char *given = td_option_skip_scheme(td_option_text(options, TD_OPTION_ADMIN), &transfer->is_secure);
    if (!td_option_address(given, &address, NULL)) {
        td_buffer_add(&transfer->address, td_slice_of(given)); /* a name */
        return true;
    }
    bool is_given = options->values[TD_OPTION_ADMIN].source != TD_FROM_DEFAULT && address.port;
    bool is_published = is_running && (!is_given || td_address_equal(&address, &published));
    if (is_published) {
        address = published;
        transfer->is_secure = publishes_secure || (is_given && transfer->is_secure);
    } else if (!is_given && !(td_option_text(options, TD_OPTION_ADMIN_TOKEN) && address.port)) {
        return td_fail(error, TD_UNAVAILABLE,
                       "no server is running on the data folder %s; start one, or give its --data or --admin",
                       td_option_text(options, TD_OPTION_DATA));
    }
    bool is_wildcard = td_address_is_wildcard(&address);
    if (is_wildcard)
        td_address_parse(address.version == 6 ? TD_S("::1") : TD_S("127.0.0.1"), address.port, &address);
    transfer->is_known = is_published && td_address_is_loopback(&address);
    if (transfer->is_secure && !is_published && !is_wildcard)
        td_buffer_add(&transfer->address, td_slice_of(given)); /* "localhost" is a name to a certificate */
    else
        td_address_print(&address, &transfer->address);
    return true;
}

static bool write_url(struct transfer *transfer, const struct td_admin_call *call)
{
    char *name = curl_easy_escape(transfer->curl, call->name ? call->name : "", 0);
    if (!name)
        return false;
    td_buffer_printf(&transfer->url, "%s://%s/api/v1/", transfer->is_secure ? "https" : "http",
                     td_buffer_text(&transfer->address));
    td_buffer_printf(&transfer->url, call->path, name);
    curl_free(name);
    return td_buffer_text(&transfer->url)[0] != '\0';
}

static size_t on_data(char *data, size_t size, size_t count, void *context)
{
    struct td_buffer *answer = context;
    td_buffer_add(answer, (td_slice){data, size * count});
    return answer->failed || answer->length > ANSWER_LIMIT ? 0 : size * count;
}

static bool add_header(struct transfer *transfer, const char *name, const char *value)
{
    char header[256];
    snprintf(header, sizeof header, "%s: %s", name, value);
    struct curl_slist *headers = curl_slist_append(transfer->headers, header);
    if (headers)
        transfer->headers = headers;
    return headers && !curl_easy_setopt(transfer->curl, CURLOPT_HTTPHEADER, headers);
}

/* For the server's log of changes. */
static bool name_operator(struct transfer *transfer)
{
    td_slice user = td_slice_of(getenv("SUDO_USER") ? getenv("SUDO_USER") : getenv("USER"));
    if (!user.length || user.length > TD_OPERATOR_NAME_LIMIT || !td_text_is_utf8(user))
        return true;
    char *name = curl_easy_escape(transfer->curl, user.data, 0);
    bool is_added = name && add_header(transfer, "Tandem-Operator", name);
    curl_free(name);
    return is_added;
}

static bool set_trust(struct transfer *transfer, const char *ca_file)
{
    if (transfer->is_known)
        return !curl_easy_setopt(transfer->curl, CURLOPT_SSL_VERIFYPEER, 0L) &&
               !curl_easy_setopt(transfer->curl, CURLOPT_SSL_VERIFYHOST, 0L);
    return !ca_file || (!curl_easy_setopt(transfer->curl, CURLOPT_CAINFO, ca_file) &&
                        !curl_easy_setopt(transfer->curl, CURLOPT_CAPATH, NULL));
}

static bool set_body(struct transfer *transfer, const struct td_admin_call *call)
{
    return add_header(transfer, "Content-Type", call->content_type) &&
           !curl_easy_setopt(transfer->curl, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)call->body.length) &&
           !curl_easy_setopt(transfer->curl, CURLOPT_POSTFIELDS, call->body.length ? call->body.data : "");
}

static bool prepare(struct transfer *transfer, const struct td_admin_call *call)
{
    CURL *curl = transfer->curl = curl_easy_init();
    return curl && write_url(transfer, call) && name_operator(transfer) &&
           (!call->content_type || set_body(transfer, call)) &&
           !curl_easy_setopt(curl, CURLOPT_URL, transfer->url.data) &&
           !curl_easy_setopt(curl, CURLOPT_PATH_AS_IS, 1L) && /* a name may be ".." */
           !curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, call->method) &&
           !curl_easy_setopt(curl, CURLOPT_PROXY, "") && /* the token is for the server alone */
           !curl_easy_setopt(curl, CURLOPT_HTTPAUTH, CURLAUTH_BEARER) &&
           !curl_easy_setopt(curl, CURLOPT_XOAUTH2_BEARER, td_buffer_text(&transfer->token)) &&
           !curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_SECONDS) &&
           !curl_easy_setopt(curl, CURLOPT_TIMEOUT, (long)TOTAL_SECONDS) &&
           !curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, on_data) &&
           !curl_easy_setopt(curl, CURLOPT_WRITEDATA, &transfer->answer);
}

static json_t *perform(struct transfer *transfer, struct td_error *error)
{
    const char *address = td_buffer_text(&transfer->address);
    CURLcode outcome = curl_easy_perform(transfer->curl);
    if (outcome == CURLE_PEER_FAILED_VERIFICATION) {
        td_fail(error, TD_UNAVAILABLE,
                "the certificate of %s is not for that host, or not from an authority of --ca-file "
                "or of the system",
                address);
        return NULL;
    }
    if (outcome != CURLE_OK) {
        td_fail(error, TD_UNAVAILABLE, "no answer from the admin API at %s: %s", address, curl_easy_strerror(outcome));
        return NULL;
    }
    long status = 0;
    curl_easy_getinfo(transfer->curl, CURLINFO_RESPONSE_CODE, &status);
    json_t *answer = json_loads(status == 204 ? "{}" : td_buffer_text(&transfer->answer), JSON_ALLOW_NUL, NULL);
    if (json_is_object(answer) && status / 100 == 2)
        return answer;
    const char *detail = json_string_value(json_object_get(answer, "detail"));
    if (detail)
        td_fail_at(error, json_string_value(json_object_get(answer, "file")),
                   (unsigned)json_integer_value(json_object_get(answer, "line")), "%s", detail);
    else
        td_fail(error, TD_UNAVAILABLE, "%s has answered %ld, but not as the admin API does", address, status);
    json_decref(answer);
    return NULL;
}

json_t *td_call_admin(const struct td_options *options, const struct td_admin_call *call, struct td_error *error)
{
    struct transfer transfer = {0};
    json_t *answer = NULL;
    if (curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) {
        td_fail_memory(error);
        return NULL;
    }
    if (find_server(options, &transfer, error) && td_data_token(options, &transfer.token, error) &&
        ((prepare(&transfer, call) && set_trust(&transfer, td_option_text(options, TD_OPTION_CA_FILE))) ||
         td_fail_memory(error)))
        answer = perform(&transfer, error);
    curl_easy_cleanup(transfer.curl);
    curl_slist_free_all(transfer.headers);
    curl_global_cleanup();
    td_buffer_free(&transfer.address);
    td_buffer_free(&transfer.url);
    td_buffer_free(&transfer.token);
    td_buffer_free(&transfer.answer);
    return answer;
}

/* The path is a format. */
static void add_parameter(struct td_buffer *path, const char *name, td_slice value)
{
    td_buffer_printf(path, "&%s=", name);
    for (size_t i = 0; i < value.length; i++) {
        td_buffer_add(path, TD_S("%%"));
        td_buffer_add_hex(path, (unsigned char)value.data[i], 2);
    }
}

/* Adds the page that the list's "next" points to. */
static bool extend(const struct td_options *options, struct td_admin_call call, json_t *list, struct td_error *error)
{
    struct td_buffer path = {0};
    td_buffer_add(&path, td_slice_of(call.path));
    add_parameter(&path, "cursor", td_json_slice(json_object_get(list, "next")));
    call.path = td_buffer_text(&path);
    json_t *page = !path.failed || td_fail_memory(error) ? td_call_admin(options, &call, error) : NULL;
    bool is_good = page && ((json_array_extend(json_object_get(list, "items"), json_object_get(page, "items")) == 0 &&
                             json_object_set(list, "next", json_object_get(page, "next")) == 0) ||
                            td_fail_memory(error));
    json_decref(page);
    td_buffer_free(&path);
    return is_good;
}

json_t *td_call_admin_for_list(const struct td_options *options, const char *path, const char *name,
                               struct td_error *error)
{
    struct td_buffer searched = {0};
    td_buffer_add(&searched, td_slice_of(path));
    if (td_option_text(options, TD_OPTION_SEARCH))
        add_parameter(&searched, "search", td_slice_of(td_option_text(options, TD_OPTION_SEARCH)));
    struct td_admin_call call = {.method = "GET", .path = td_buffer_text(&searched), .name = name};
    json_t *list = !searched.failed || td_fail_memory(error) ? td_call_admin(options, &call, error) : NULL;
    while (json_is_string(json_object_get(list, "next"))) {
        if (!extend(options, call, list, error)) {
            json_decref(list);
            list = NULL;
        }
    }
    td_buffer_free(&searched);
    return list;
}
