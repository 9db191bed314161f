/* The routes of registrations: the bindings of the location service. */
#include "http/admin/forms.h"

#include "service/location.h"

static json_t *text_or_null(td_slice text)
{
    return text.length ? td_http_json_text(text) : json_null();
}

static json_t *describe(const struct td_binding_summary *binding)
{
    char space[64];
    struct td_buffer source = TD_BUFFER_ON(space);
    td_slice transport = {0};
    if (td_flow_is_wire(&binding->source)) {
        td_address_print(&binding->source.remote, &source);
        transport = td_transport_name(binding->source.transport);
    }
    return json_pack("{s:s, s:o, s:o, s:o, s:f, s:o, s:o, s:o, s:o, s:o}", "id", binding->id, "user",
                     td_http_json_text(binding->address), "contact", td_http_json_text(binding->contact), "expires",
                     td_report_time(binding->expires), "q", binding->q / 1000.0, "transport", text_or_null(transport),
                     "source", text_or_null(td_buffer_slice(&source)), "path", text_or_null(binding->path), "call_id",
                     td_http_json_text(binding->call_id), "user_agent", text_or_null(binding->user_agent));
}

static void add_binding(void *page, const struct td_binding_summary *binding)
{
    td_page_add(page, describe(binding));
}

static void count_binding(void *count, const struct td_binding_summary *binding)
{
    (void)binding;
    ++*(size_t *)count;
}

static size_t count_bindings(struct td_location *location, td_slice address)
{
    if (!address.data)
        return td_location_count(location);
    size_t count = 0;
    struct td_binding_page all = {.address = address, .limit = TD_BINDINGS_PER_ADDRESS_LIMIT, .now = td_admin_now()};
    td_location_list(location, &all, count_binding, &count, NULL);
    return count;
}

void td_admin_list_registrations(void *context, struct td_http_exchange *exchange)
{
    struct td_location *location = td_admin_node(context)->location;
    struct td_page page;
    if (!td_page_begin(&page, exchange))
        return;
    struct td_binding_page bindings = {.address = td_slice_of(td_http_query(exchange, "user")),
                                       .cursor = page.cursor,
                                       .limit = page.limit,
                                       .now = td_admin_now()};
    if (td_location_list(location, &bindings, add_binding, &page, NULL))
        td_page_respond(&page, exchange, count_bindings(location, bindings.address), td_slice_of(bindings.next));
    else
        td_page_refuse_cursor(&page, exchange);
}

static void keep_binding(void *description, const struct td_binding_summary *binding)
{
    *(json_t **)description = describe(binding);
}

void td_admin_get_registration(void *context, struct td_http_exchange *exchange)
{
    const char *id = exchange->captures[0];
    json_t *description = NULL;
    if (td_location_get(td_admin_node(context)->location, td_slice_of(id), td_admin_now(), keep_binding, &description))
        td_http_respond_json(exchange, 200, description);
    else
        td_http_refuse(exchange, 404, "there is no registration \"%s\"", id);
}

void td_admin_delete_registration(void *context, struct td_http_exchange *exchange)
{
    struct td_location *location = td_admin_node(context)->location;
    struct td_error error;
    if (td_location_delete(location, td_slice_of(exchange->captures[0]), td_admin_now(), &error))
        td_http_respond(exchange, 204, NULL, TD_S(""));
    else
        td_http_fail(exchange, 0, &error);
}
