/* The commands that look after a running server: its certificates, its log of changes, and draining it. */
#include "cli/commands.h"

#include "base/file.h"
#include "cli/show.h"
#include "service/certificate_store.h"

#include <stdio.h>

static void print_draining(const json_t *report)
{
    printf("Draining; calls in progress: %" JSON_INTEGER_FORMAT "\n",
           json_integer_value(json_object_get(report, "calls")));
}

bool td_command_drain(const struct td_options *options, const char *argument, struct td_error *error)
{
    return td_send_and_show(options, (struct td_admin_call){"POST", "drain", .name = argument}, json_object(),
                            print_draining, error);
}

static void print_changes(const json_t *list)
{
    td_print_table(json_object_get(list, "items"), KEYS("time", "operator", "address", "status", "method", "path"),
                   "No changes.");
}

bool td_command_changes(const struct td_options *options, const char *argument, struct td_error *error)
{
    return td_show(options, td_call_admin_for_list(options, "changes" WHOLE, argument, error), print_changes);
}

static void print_certificates(const json_t *list)
{
    td_print_table(json_object_get(list, "items"), KEYS("name", "source", "fallback", "not_after", "hosts"),
                   "No certificates. Add one with `tandem certificate add NAME --cert FILE --key FILE`.");
}

bool td_command_certificate_list(const struct td_options *options, const char *argument, struct td_error *error)
{
    return td_show(options, td_call_admin_for_list(options, "certificates" WHOLE, argument, error), print_certificates);
}

static void print_certificate(const json_t *certificate)
{
    td_print_outline_without(certificate, "pem");
}

/* They are read here, where a fault is told with the file's name. */
static bool read_pair(const char *chain_file, const char *key_file, struct td_buffer *pem, struct td_error *error)
{
    struct td_buffer chain = {0}, key = {0};
    struct td_certificate *certificate = NULL;
    if (td_file_read(chain_file, TD_CERTIFICATE_SIZE_LIMIT, &chain, error) &&
        td_file_read(key_file, TD_CERTIFICATE_SIZE_LIMIT, &key, error))
        certificate = td_certificate_read((struct td_pem){chain_file, td_buffer_slice(&chain)},
                                          (struct td_pem){key_file, td_buffer_slice(&key)}, error);
    if (certificate)
        td_certificate_print(certificate, true, pem);
    bool is_read = certificate && (!pem->failed || td_fail_memory(error));
    td_certificate_free(certificate);
    td_buffer_wipe(&chain);
    td_buffer_wipe(&key);
    return is_read;
}

bool td_command_certificate_add(const struct td_options *options, const char *name, struct td_error *error)
{
    const char *chain_file = td_option_text(options, TD_OPTION_CERT),
               *key_file = td_option_text(options, TD_OPTION_KEY);
    if (!chain_file || options->values[TD_OPTION_CERT].source != options->values[TD_OPTION_KEY].source)
        return td_fail(error, TD_INVALID, "give both --cert and --key; they may name the same file");
    const char *path = td_option_is_on(options, TD_OPTION_DRY_RUN) ? "certificates/%s?dry_run=true" : "certificates/%s";
    struct td_buffer pem = {0};
    bool is_done =
        read_pair(chain_file, key_file, &pem, error) &&
        td_call_and_show(options,
                         (struct td_admin_call){"PUT", path, name, "application/x-pem-file", td_buffer_slice(&pem)},
                         print_certificate, error);
    td_buffer_wipe(&pem);
    return is_done;
}

bool td_command_certificate_remove(const struct td_options *options, const char *name, struct td_error *error)
{
    return td_call_and_show(options, (struct td_admin_call){"DELETE", "certificates/%s", .name = name}, NULL, error);
}
