#include "transport/web_transfer.h"

#include <openssl/ssl.h>

static size_t collect(struct td_transfer *transfer, struct td_buffer *buffer, td_slice bytes, size_t limit)
{
    transfer->is_too_large |= buffer->length + bytes.length > limit;
    if (!transfer->is_too_large)
        td_buffer_add(buffer, bytes);
    return transfer->is_too_large || buffer->failed ? CURL_WRITEFUNC_ERROR : bytes.length;
}

static size_t take_line(char *bytes, size_t size, size_t count, void *context)
{
    struct td_transfer *transfer = context;
    td_slice line = {bytes, size * count};
    if (!td_slice_starts_with(line, TD_S("HTTP/")))
        return collect(transfer, &transfer->lines, line, TD_FETCH_HEAD_LIMIT);
    transfer->lines.length = 0; /* those were an interim response's */
    return line.length;
}

static size_t take_body(char *bytes, size_t size, size_t count, void *context)
{
    struct td_transfer *transfer = context;
    return collect(transfer, &transfer->body, (td_slice){bytes, size * count}, transfer->body_limit);
}

static CURLcode share_authorities(CURL *easy, void *context, void *authorities)
{
    (void)easy;
    SSL_CTX_set1_cert_store(context, authorities);
    return CURLE_OK;
}

/* Left alone, libcurl reads the authorities from the disk for each connection. One that is built on another TLS
 * library has to. */
static void trust(CURL *easy, const struct td_certificates *certificates)
{
    const char *library = curl_version_info(CURLVERSION_NOW)->ssl_version;
    if (!certificates || !td_slice_starts_with(td_slice_of(library), TD_S("OpenSSL")))
        return;
    curl_easy_setopt(easy, CURLOPT_SSL_CTX_FUNCTION, share_authorities);
    curl_easy_setopt(easy, CURLOPT_SSL_CTX_DATA, SSL_CTX_get_cert_store(td_certificates_client(certificates)));
    curl_easy_setopt(easy, CURLOPT_CAINFO, NULL);
    curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
}

static bool append(struct curl_slist **list, struct td_buffer *text)
{
    const char *item = td_buffer_text(text);
    struct curl_slist *longer = text->failed ? NULL : curl_slist_append(*list, item);
    td_buffer_free(text);
    *list = longer ? longer : *list;
    return longer != NULL;
}

/* To libcurl "Name:" takes one of its own headers away, and "Name;" is an empty one. */
static bool add_header(struct td_transfer *transfer, td_slice name, char separator, td_slice value)
{
    struct td_buffer line = {0};
    td_buffer_printf(&line, "%.*s%c%s%.*s", TD_SLICE_ARGS(name), separator, value.length ? " " : "",
                     TD_SLICE_ARGS(value));
    return append(&transfer->headers, &line);
}

static bool set_headers(struct td_transfer *transfer, td_slice lines)
{
    bool has_type = false;
    while (lines.length) {
        td_slice value = td_slice_cut(&lines, '\n'), name = td_slice_cut(&value, ':');
        value = td_slice_trim(value);
        has_type |= td_slice_equal_fold(name, TD_S("Content-Type"));
        if (!add_header(transfer, name, value.length ? ':' : ';', value))
            return false;
    }
    return add_header(transfer, TD_S("Expect"), ':', TD_S("")) &&
           (has_type || add_header(transfer, TD_S("Content-Type"), ':', TD_S(""))) &&
           curl_easy_setopt(transfer->easy, CURLOPT_HTTPHEADER, transfer->headers) == CURLE_OK;
}

static bool set_request(struct td_transfer *transfer, const struct td_fetch *fetch)
{
    CURL *easy = transfer->easy;
    if (fetch->body.data) {
        curl_easy_setopt(easy, CURLOPT_POSTFIELDSIZE, (long)fetch->body.length);
        curl_easy_setopt(easy, CURLOPT_POSTFIELDS, fetch->body.data);
    }
    if (strcmp(fetch->method, "HEAD") == 0)
        curl_easy_setopt(easy, CURLOPT_NOBODY, 1L);
    return curl_easy_setopt(easy, CURLOPT_CURLU, transfer->url) == CURLE_OK &&
           curl_easy_setopt(easy, CURLOPT_CUSTOMREQUEST, fetch->method) == CURLE_OK &&
           curl_easy_setopt(easy, CURLOPT_PROTOCOLS_STR, "http,https") == CURLE_OK &&
           curl_easy_setopt(easy, CURLOPT_PROXY, "") == CURLE_OK &&
           curl_easy_setopt(easy, CURLOPT_ACCEPT_ENCODING, "gzip") == CURLE_OK &&
           curl_easy_setopt(easy, CURLOPT_USERAGENT, "Tandem/" TANDEM_VERSION) == CURLE_OK &&
           set_headers(transfer, fetch->lines);
}

bool td_transfer_open(struct td_transfer *transfer, const struct td_fetch *fetch,
                      const struct td_certificates *certificates)
{
    CURL *easy = transfer->easy = curl_easy_init();
    transfer->url = curl_url();
    transfer->body_limit = fetch->body_limit;
    if (!easy || !transfer->url || curl_url_set(transfer->url, CURLUPART_URL, fetch->url, 0) ||
        curl_url_get(transfer->url, CURLUPART_HOST, &transfer->host, 0) ||
        curl_url_get(transfer->url, CURLUPART_PORT, &transfer->port, CURLU_DEFAULT_PORT))
        return false;
    curl_easy_setopt(easy, CURLOPT_PRIVATE, transfer);
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, transfer->error);
    curl_easy_setopt(easy, CURLOPT_HEADERFUNCTION, take_line);
    curl_easy_setopt(easy, CURLOPT_HEADERDATA, transfer);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, take_body);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, transfer);
    trust(easy, certificates);
    return set_request(transfer, fetch);
}

void td_transfer_add_address(struct td_transfer *transfer, const struct td_address *address)
{
    struct td_buffer *list = &transfer->addresses;
    td_buffer_add(list, list->length ? TD_S(",") : TD_S(""));
    td_buffer_add(list, address->version == 6 ? TD_S("[") : TD_S(""));
    td_address_print_ip(address, list);
    td_buffer_add(list, address->version == 6 ? TD_S("]") : TD_S(""));
}

bool td_transfer_aim(struct td_transfer *transfer)
{
    if (!transfer->addresses.length)
        return true;
    /* The plus lets libcurl forget the entry after a while. */
    struct td_buffer entry = {0};
    td_buffer_printf(&entry, "+%s:%s:%s", transfer->host, transfer->port, td_buffer_text(&transfer->addresses));
    entry.failed |= transfer->addresses.failed;
    return append(&transfer->resolved, &entry) &&
           curl_easy_setopt(transfer->easy, CURLOPT_RESOLVE, transfer->resolved) == CURLE_OK;
}

struct td_fetch_response td_transfer_response(struct td_transfer *transfer, CURLcode result)
{
    if (transfer->is_too_large)
        return (struct td_fetch_response){.failure = TD_FETCH_TOO_LARGE};
    if (result != CURLE_OK)
        return (struct td_fetch_response){.failure = transfer->error[0] ? transfer->error : curl_easy_strerror(result)};
    long status = 0;
    curl_easy_getinfo(transfer->easy, CURLINFO_RESPONSE_CODE, &status);
    return (struct td_fetch_response){.status = (unsigned)status,
                                      .lines = td_buffer_slice(&transfer->lines),
                                      .body = td_buffer_slice(&transfer->body)};
}

void td_transfer_close(struct td_transfer *transfer)
{
    curl_easy_cleanup(transfer->easy);
    curl_url_cleanup(transfer->url);
    curl_free(transfer->host);
    curl_free(transfer->port);
    curl_slist_free_all(transfer->headers);
    curl_slist_free_all(transfer->resolved);
    td_buffer_free(&transfer->addresses);
    td_buffer_free(&transfer->lines);
    td_buffer_free(&transfer->body);
}
