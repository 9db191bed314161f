/* The routes of registrations: the bindings of the location service. */
#include "http/admin/forms.h"

#include "base/clock.h"
#include "service/location.h"
#include "trace/mask.h"

/* A contact can hold a secret, such as the token for pushing to a phone (RFC 8599). */
static td_slice contact_for(enum td_admin_role role, const struct td_binding_summary *binding, struct td_buffer *space)
{
    return role == TD_ADMINISTRATOR ? binding->contact : td_add_masked(space, binding->contact);
}

static json_t *describe(const struct td_binding_summary *binding, enum td_admin_role role)
{
    struct td_buffer masked = {0};
    json_t *contact = td_http_json_text(contact_for(role, binding, &masked));
    td_buffer_free(&masked);
    char space[64];
    struct td_buffer source = TD_BUFFER_ON(space);
    td_slice transport = {0};
    if (td_flow_is_wire(&binding->source)) {
        td_address_print(&binding->source.remote, &source);
        transport = td_transport_name(binding->source.transport);
    }
    return json_pack("{s:s, s:o, s:o, s:o, s:f, s:o, s:o, s:o, s:o, s:o}", "id", binding->id, "user",
                     td_http_json_text(binding->address), "contact", contact, "expires",
                     td_report_time(binding->expires), "q", binding->q / 1000.0, "transport",
                     td_admin_text_or_null(transport), "source", td_admin_text_or_null(td_buffer_slice(&source)),
                     "path", td_admin_text_or_null(binding->path), "call_id", td_http_json_text(binding->call_id),
                     "user_agent", td_admin_text_or_null(binding->user_agent));
}

struct listing {
    struct td_page page;
    enum td_admin_role role;
    bool may_be_address; /* what is searched for; printing each source would double the time of the others */
    size_t total;
};

static void add_binding(void *context, const struct td_binding_summary *binding)
{
    struct listing *listing = context;
    td_page_add(&listing->page, describe(binding, listing->role));
}

static bool source_has_text(const struct td_flow *source, td_slice text)
{
    char space[64];
    struct td_buffer address = TD_BUFFER_ON(space);
    if (td_flow_is_wire(source))
        td_address_print(&source->remote, &address);
    return td_search_text(text, td_buffer_slice(&address));
}

static bool contact_has_text(const struct listing *listing, const struct td_binding_summary *binding)
{
    struct td_buffer masked = {0};
    bool has = td_search_text(listing->page.search, binding->contact) &&
               td_search_text(listing->page.search, contact_for(listing->role, binding, &masked));
    td_buffer_free(&masked);
    return has;
}

static bool has_text(void *context, const struct td_binding_summary *binding)
{
    const struct listing *listing = context;
    td_slice text = listing->page.search;
    return td_search_text(text, binding->address) || contact_has_text(listing, binding) ||
           td_search_text(text, binding->user_agent) || td_search_text(text, binding->call_id) ||
           (listing->may_be_address && source_has_text(&binding->source, text));
}

static bool only_count(void *context, const struct td_binding_summary *binding)
{
    ((struct listing *)context)->total += has_text(context, binding);
    return false;
}

static size_t count_bindings(struct td_location *location, struct td_binding_page bindings, struct listing *listing)
{
    if (!bindings.address.data && !listing->page.search.length)
        return td_location_count(location);
    if (!bindings.cursor.data && !bindings.next[0])
        return json_array_size(listing->page.items);
    bindings.cursor = (td_slice){0};
    bindings.accepts = only_count;
    td_location_list(location, &bindings, add_binding, listing, NULL);
    return listing->total;
}

void td_admin_list_registrations(void *context, struct td_http_exchange *exchange)
{
    struct td_location *location = td_admin_node(context)->location;
    struct listing listing = {.role = td_admin_caller(exchange)->role};
    if (!td_page_begin(&listing.page, exchange))
        return;
    const char *text = listing.page.search.data;
    listing.may_be_address = text && strpbrk(text, ".:") && !text[strspn(text, "0123456789abcdefABCDEF.:[]")];
    struct td_binding_page bindings = {.address = td_slice_of(td_http_query(exchange, "user")),
                                       .cursor = listing.page.cursor,
                                       .limit = listing.page.limit,
                                       .now = td_wall_time(),
                                       .accepts = has_text};
    if (td_location_list(location, &bindings, add_binding, &listing, NULL))
        td_page_respond(&listing.page, exchange, count_bindings(location, bindings, &listing),
                        td_slice_of(bindings.next));
    else
        td_page_refuse_cursor(&listing.page, exchange);
}

static void respond_with_binding(void *exchange, const struct td_binding_summary *binding)
{
    td_http_respond_json(exchange, 200, describe(binding, td_admin_caller(exchange)->role));
}

void td_admin_get_registration(void *context, struct td_http_exchange *exchange)
{
    const char *id = exchange->captures[0];
    if (!td_location_get(td_admin_node(context)->location, td_slice_of(id), td_wall_time(), respond_with_binding,
                         exchange))
        td_http_refuse(exchange, 404, "there is no registration \"%s\"", id);
}

void td_admin_delete_registrations(void *context, struct td_http_exchange *exchange)
{
    const char *user = td_admin_require_filter(exchange, "user");
    struct td_error error;
    size_t count;
    if (!user)
        return;
    if (td_location_delete_all(td_admin_node(context)->location, td_slice_of(user), td_wall_time(), &count, &error))
        td_http_respond_json(exchange, 200, td_admin_report_deleted(count));
    else
        td_http_fail(exchange, 0, &error);
}

void td_admin_delete_registration(void *context, struct td_http_exchange *exchange)
{
    struct td_location *location = td_admin_node(context)->location;
    struct td_error error;
    if (td_location_delete(location, td_slice_of(exchange->captures[0]), td_wall_time(), &error))
        td_http_respond(exchange, 204, NULL, TD_S(""));
    else
        td_http_fail(exchange, 0, &error);
}
