/* tandem/location.h, on the registrar and the location service. */
#include "tandem/location.h"

#include "api/order.h"
#include "app/node.h"
#include "call/flow_name.h"
#include "service/registrar.h"
#include "tandem/activity.h"

enum {
    DEFAULT_MIN_EXPIRES = 60,
    DEFAULT_EXPIRES = 3600,
    MIN_EXPIRES_LIMIT = 3600, /* RFC 3261 §10.3 allows 423 only below an hour */
    OWN_HEADER_LIMIT = 16,
    PAGE_SIZE = 256, /* contacts */
};

/* In the activity's memory, which lasts until it has been resumed. */
struct save {
    struct td_registration registration;
    td_save_result result;
    td_message *request;
    td_field *headers; /* the app's */
    size_t header_count;
    td_continuation *next;
    void *context;
};

static uint32_t clamp(uint32_t value, uint32_t lowest, uint32_t highest)
{
    return value < lowest ? lowest : value > highest ? highest : value;
}

static bool settle_options(td_activity *activity, const td_save_options *given, struct td_registrar_options *options)
{
    uint32_t max = given->max_expires ? given->max_expires : DEFAULT_EXPIRES;
    uint32_t min = given->min_expires ? given->min_expires : clamp(DEFAULT_MIN_EXPIRES, 1, max);
    if (min > MIN_EXPIRES_LIMIT)
        return td_activity_refuse(activity, "min_expires may be at most %d", MIN_EXPIRES_LIMIT);
    if (min > max)
        return td_activity_refuse(activity, "min_expires is above max_expires");
    if (given->default_expires && clamp(given->default_expires, min, max) != given->default_expires)
        return td_activity_refuse(activity, "default_expires must be from %u to %u", min, max);
    if (given->max_contacts > TD_BINDINGS_PER_ADDRESS_LIMIT)
        return td_activity_refuse(activity, "max_contacts may be at most %d", TD_BINDINGS_PER_ADDRESS_LIMIT);
    options->min_expires = min;
    options->max_expires = max;
    options->default_expires = given->default_expires ? given->default_expires : clamp(DEFAULT_EXPIRES, min, max);
    options->max_contacts = given->max_contacts ? given->max_contacts : TD_BINDINGS_PER_ADDRESS_LIMIT;
    return true;
}

/* They are checked now, since a 200 that failed would leave the bindings changed. */
static bool copy_headers(struct save *save, const td_save_options *options)
{
    td_activity *activity = save->request->activity;
    if (!options->header_count)
        return true;
    if (options->header_count > OWN_HEADER_LIMIT)
        return td_activity_refuse(activity, "at most %d headers can be added to the 200", OWN_HEADER_LIMIT);
    save->headers = td_activity_allocate(activity, options->header_count * sizeof(td_field));
    for (size_t i = 0; save->headers && i < options->header_count; i++) {
        const td_field *field = &options->headers[i];
        if (!td_view_check_header(activity, TD_REGISTER, 200, field))
            return false;
        save->headers[i] =
            (td_field){td_activity_copy(activity, field->name), td_activity_copy(activity, field->value)};
        if (!save->headers[i].name.data || (field->value.data && !save->headers[i].value.data))
            return false;
    }
    save->header_count = options->header_count;
    return save->headers != NULL;
}

static bool lists_tag(const char *const *tags, td_slice tag)
{
    while (tags && *tags && !td_slice_equal_fold(td_slice_of(*tags), tag))
        tags++;
    return tags && *tags;
}

/* The container would turn the 200 into 420, but only after the change had been made (RFC 3261 §10.3, step 2). */
static bool check_required(struct save *save)
{
    const struct td_program *program = td_activity_program(save->request->activity);
    for (struct td_values tags = td_packet_values(save->request->packet, TD_H_REQUIRE); td_values_next(&tags);)
        if (!lists_tag(td_supported_extensions(), tags.value) && !lists_tag(program->supported, tags.value))
            return td_registration_refuse(&save->registration, 420, NULL);
    return true;
}

static void reply(td_activity *activity, void *context)
{
    struct save *save = context;
    const struct td_registration *registration = &save->registration;
    char space[512];
    struct td_buffer text = TD_BUFFER_ON(space);
    td_field fields[TD_REGISTRATION_FIELD_LIMIT + OWN_HEADER_LIMIT];
    size_t count = td_registration_fields(registration, fields, &text);
    for (size_t i = 0; registration->status == 200 && i < save->header_count; i++)
        fields[count++] = save->headers[i];

    /* The container's own 420 lists every tag that it lacks. */
    unsigned status = registration->status == 420 ? 200 : registration->status;
    td_reply_options options = {.reason = td_slice_of(registration->reason),
                                .content = {.headers = fields, .header_count = count}};
    if (text.failed || (!td_reply_trusted(save->request, status, &options) && !td_request_is_answered(save->request)))
        save->result.status = td_reply(save->request, 500, NULL) ? 500 : registration->status;
    else
        save->result.status = registration->status;
    td_buffer_free(&text);
    if (save->result.status == 200) {
        save->result.address = registration->change.address;
        save->result.contact_count = registration->bindings.count;
    }
    if (save->next)
        save->next(activity, save->context);
}

static void resume(struct td_location_change *change, const struct td_error *error)
{
    struct save *save = TD_OWNER(change, struct save, registration.change);
    /* Another server, or another node of a cluster, may do better. */
    if (error && error->code == TD_TOO_LARGE)
        td_registration_refuse(&save->registration, 503, "Registrar Is Full");
    else if (error)
        td_registration_refuse(&save->registration,
                               td_activity_node(save->request->activity)->settings.cluster ? 503 : 500,
                               "Registration Was Not Stored");
    td_activity_resume(save->request->activity);
}

static void clear_registration(void *registration)
{
    td_registration_clear(registration);
}

const td_save_result *td_location_save(td_message *request, const td_save_options *options, td_continuation *next,
                                       void *context)
{
    static const td_save_options defaults = {0};
    td_activity *activity = request->activity;
    const struct td_request_notes *notes = td_view_notes(request);
    if (!notes || request->packet->status || request->packet->method != TD_REGISTER) {
        td_activity_refuse(activity, "only a received REGISTER can be saved");
        return NULL;
    }
    struct td_node *node = td_activity_node(activity);
    struct td_loop *loop = td_activity_loop(activity);
    struct td_registrar_options registrar = {.settings = &node->settings,
                                             .user = td_slice_of(notes->user),
                                             .now = td_activity_time(activity).wall,
                                             .random = (uint32_t)td_loop_random(loop)};
    options = options ? options : &defaults;
    if (!td_view_may_change(request) || !settle_options(activity, options, &registrar))
        return NULL;
    struct save *save = td_activity_allocate(activity, sizeof *save);
    if (!save)
        return NULL;
    save->request = request;
    save->next = next;
    save->context = context;
    if (!copy_headers(save, options) || !td_activity_keep(activity, &save->registration, clear_registration) ||
        !td_activity_wait(activity, TD_WAIT_HOLDING, reply, save))
        return NULL;
    save->registration.change.done = resume;
    if (td_registration_read(&save->registration, request->packet, &registrar) && check_required(save))
        td_location_submit(node->location, &save->registration.change);
    else
        td_activity_resume(activity);
    return &save->result;
}

/* Takes an address with a display name too, since apps have those at hand. */
static bool parse_uri(td_activity *activity, td_slice text, struct td_uri *uri)
{
    return td_uri_parse(text, uri) || td_uri_of_address(text, uri) ||
           td_activity_refuse(activity, "\"%.*s\" is not a URI", TD_SLICE_ARGS(text));
}

static bool print_address(td_activity *activity, td_slice text, struct td_buffer *address)
{
    struct td_uri uri;
    if (!parse_uri(activity, text, &uri))
        return false;
    td_uri_print_aor(&uri, address);
    return !address->failed || td_activity_refuse(activity, "out of memory");
}

static void release_binding(void *binding)
{
    td_binding_release(binding);
}

static bool describe(td_activity *activity, struct td_binding *binding, td_contact *contact)
{
    if (!td_activity_keep(activity, td_binding_retain(binding), release_binding))
        return false;
    *contact = (td_contact){
        .target = {.uri = td_binding_text(binding, TD_BINDING_CONTACT),
                   .path = td_binding_text(binding, TD_BINDING_PATH),
                   .params = td_binding_text(binding, TD_BINDING_PARAMS)},
        .q = (double)binding->q / TD_HIGHEST_Q,
        .expires = td_binding_remaining(binding, td_activity_time(activity).wall),
        .instance = td_binding_instance(binding),
        .user_agent = td_binding_text(binding, TD_BINDING_USER_AGENT),
    };
    if (!binding->uses_flow)
        return true;
    char space[TD_FLOW_NAME_LIMIT];
    struct td_buffer token = TD_BUFFER_ON(space);
    td_flow_name_print(&td_activity_node(activity)->settings, &binding->source, binding->seat, &token);
    contact->target.flow = td_activity_copy(activity, td_buffer_slice(&token));
    td_buffer_free(&token);
    return contact->target.flow.data != NULL;
}

const td_contact *td_location_lookup(td_activity *activity, td_slice uri, size_t *count)
{
    static const td_contact none[1];
    char space[TD_ADDRESS_LENGTH_LIMIT];
    struct td_buffer address = TD_BUFFER_ON(space);
    struct td_bindings found;
    found.count = 0;
    bool is_valid = print_address(activity, uri, &address);
    if (is_valid)
        td_location_find(td_activity_node(activity)->location, td_buffer_slice(&address),
                         td_activity_time(activity).wall, &found);
    td_buffer_free(&address);
    *count = 0;
    if (!found.count)
        return is_valid ? none : NULL;

    td_contact *contacts = td_activity_allocate(activity, found.count * sizeof *contacts);
    for (unsigned i = 0; contacts && i < found.count; i++)
        if (!describe(activity, found.binding[i], &contacts[i]))
            contacts = NULL;
    *count = contacts ? found.count : 0;
    td_bindings_clear(&found);
    return contacts;
}

struct address_page {
    td_activity *activity;
    td_slice *addresses;
    size_t count;
    bool failed;
};

/* An address's bindings come one after the other. */
static void add_address(void *context, const struct td_binding_summary *binding)
{
    struct address_page *page = context;
    if (page->failed || (page->count && td_slice_equal(page->addresses[page->count - 1], binding->address)))
        return;
    page->addresses[page->count] = td_activity_copy(page->activity, binding->address);
    page->failed = !page->addresses[page->count++].data;
}

const td_slice *td_location_addresses(td_activity *activity, td_slice *cursor, size_t *count)
{
    struct address_page found = {activity, td_activity_allocate(activity, PAGE_SIZE * sizeof(td_slice)), 0, false};
    struct td_binding_page page = {
        .cursor = *cursor, .limit = PAGE_SIZE, .now = td_activity_time(activity).wall, .skips_rest_of_address = true};
    struct td_error error;
    *count = 0;
    if (!found.addresses)
        return NULL;
    if (!td_location_list(td_activity_node(activity)->location, &page, add_address, &found, &error)) {
        td_activity_refuse(activity, "%s", error.message);
        return NULL;
    }
    *cursor = page.next[0] ? td_activity_copy(activity, td_slice_of(page.next)) : (td_slice){0};
    if (found.failed || (page.next[0] && !cursor->data))
        return NULL;
    *count = found.count;
    return found.addresses;
}

td_slice td_location_address(td_activity *activity, td_slice uri)
{
    char space[TD_ADDRESS_LENGTH_LIMIT];
    struct td_buffer address = TD_BUFFER_ON(space);
    td_slice copy =
        print_address(activity, uri, &address) ? td_activity_copy(activity, td_buffer_slice(&address)) : (td_slice){0};
    td_buffer_free(&address);
    return copy;
}

bool td_location_is_local(td_activity *activity, td_slice uri)
{
    struct td_uri parsed;
    return parse_uri(activity, uri, &parsed) && td_settings_is_ours(&td_activity_node(activity)->settings, &parsed);
}
