/* One fetch as libcurl takes it, and what has come of its response so far. For transport/web_client.c. */
#ifndef TD_TRANSPORT_WEB_TRANSFER_H
#define TD_TRANSPORT_WEB_TRANSFER_H

#include "base/flow.h"
#include "transport/certificates.h"
#include "transport/fetch.h"

#include <curl/curl.h>

struct td_transfer {
    CURL *easy; /* its CURLINFO_PRIVATE is the transfer */
    CURLU *url;
    char *host, *port;
    struct curl_slist *headers, *resolved;
    struct td_buffer addresses; /* of the host, with commas between them */
    struct td_buffer lines, body;
    size_t body_limit;
    bool is_too_large;
    char error[CURL_ERROR_SIZE];
};

/* The transfer must be zeroed, and closed whatever the outcome. `certificates` may be NULL. False without memory. */
bool td_transfer_open(struct td_transfer *transfer, const struct td_fetch *fetch,
                      const struct td_certificates *certificates);

/* Collect the host's addresses, and then tell libcurl of them. False without memory. */
void td_transfer_add_address(struct td_transfer *transfer, const struct td_address *address);
bool td_transfer_aim(struct td_transfer *transfer);

/* Valid until the transfer is closed. */
struct td_fetch_response td_transfer_response(struct td_transfer *transfer, CURLcode result);

void td_transfer_close(struct td_transfer *transfer);

#endif
