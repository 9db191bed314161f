/* The routes of users. A password goes in, and neither it nor its hashes ever come out. */
#include "http/admin/forms.h"

#include "base/base64.h"
#include "service/users.h"

static json_t *describe(const struct td_user *user)
{
    json_t *roles = json_array();
    for (size_t i = 0; i < user->role_count; i++)
        roles = td_report_append(roles, td_http_json_text(td_slice_of(user->roles[i])));
    return json_pack("{s:o, s:o}", "id", td_http_json_text(td_slice_of(user->name)), "roles", roles);
}

struct listing {
    struct td_page page;
    struct td_buffer last; /* the cursor to what follows the page's last user */
    bool has_more;
    size_t total;
};

static bool has_text(const struct td_user *user, td_slice text)
{
    bool has = td_search_text(text, td_slice_of(user->name));
    for (size_t i = 0; !has && i < user->role_count; i++)
        has = td_search_text(text, td_slice_of(user->roles[i]));
    return has;
}

static void add_user(void *context, const struct td_user *user)
{
    struct listing *listing = context;
    if (listing->has_more || !has_text(user, listing->page.search))
        return;
    listing->has_more = json_array_size(listing->page.items) == listing->page.limit;
    if (listing->has_more)
        return;
    td_page_add(&listing->page, describe(user));
    listing->last.length = 0;
    td_base64_encode(td_slice_of(user->name), &listing->last);
}

static void count_user(void *context, const struct td_user *user)
{
    struct listing *listing = context;
    listing->total += has_text(user, listing->page.search);
}

static void respond_with_page(struct td_users *users, td_slice after, struct listing *listing,
                              struct td_http_exchange *exchange)
{
    bool searches = listing->page.search.length > 0;
    td_users_list(users, after, searches ? SIZE_MAX : listing->page.limit + 1, add_user, listing);
    if (searches)
        td_users_list(users, (td_slice){0}, SIZE_MAX, count_user, listing);
    td_page_respond(&listing->page, exchange, searches ? listing->total : td_users_count(users),
                    listing->has_more ? td_buffer_slice(&listing->last) : TD_S(""));
}

void td_admin_list_users(void *context, struct td_http_exchange *exchange)
{
    char after_space[TD_USER_NAME_LIMIT + 8], last_space[2 * TD_USER_NAME_LIMIT];
    struct td_buffer after = TD_BUFFER_ON(after_space);
    struct listing listing = {.last = TD_BUFFER_ON(last_space)};
    if (!td_page_begin(&listing.page, exchange))
        return;
    if (td_base64_decode(listing.page.cursor, &after) && !after.failed)
        respond_with_page(td_admin_node(context)->users, after.length ? td_buffer_slice(&after) : (td_slice){0},
                          &listing, exchange);
    else
        td_page_refuse_cursor(&listing.page, exchange);
    td_buffer_free(&after);
    td_buffer_free(&listing.last);
}

static void respond_with_user(struct td_users *users, struct td_http_exchange *exchange, unsigned status)
{
    const struct td_user *user = td_users_find(users, td_slice_of(exchange->captures[0]));
    if (!user) {
        td_http_refuse(exchange, 404, "there is no user \"%s\"", exchange->captures[0]);
        return;
    }
    td_http_respond_json(exchange, status, describe(user));
    td_user_release(user);
}

void td_admin_get_user(void *context, struct td_http_exchange *exchange)
{
    respond_with_user(td_admin_node(context)->users, exchange, 200);
}

/* The options point into the body and into `roles`. */
static bool read_user(const struct td_json_file *body, struct td_user_options *options,
                      const char *roles[TD_ROLE_LIMIT], struct td_error *error)
{
    const json_t *password = json_object_get(body->root, "password"), *list = json_object_get(body->root, "roles");
    if (password && !json_is_string(password))
        return td_fail_at(error, NULL, td_json_key_line(body, body->root, "password"),
                          "\"password\" must be a string, not %s", td_json_type_name(password));
    options->password = td_json_slice(password);
    options->roles = roles;
    options->role_count = json_array_size(list);
    bool is_good = !list || (json_is_array(list) && options->role_count <= TD_ROLE_LIMIT);
    for (size_t i = 0; is_good && i < options->role_count; i++) {
        roles[i] = json_string_value(json_array_get(list, i));
        is_good = roles[i] != NULL;
    }
    return is_good || td_fail_at(error, NULL, td_json_key_line(body, body->root, "roles"),
                                 "\"roles\" must be a list of at most %d strings", TD_ROLE_LIMIT);
}

void td_admin_put_user(void *context, struct td_http_exchange *exchange)
{
    struct td_users *users = td_admin_node(context)->users;
    struct td_json_file body;
    if (!td_admin_read_object(exchange, (const char *const[]){"password", "roles", NULL}, &body))
        return;
    struct td_user_options options = {.name = td_slice_of(exchange->captures[0])};
    const char *roles[TD_ROLE_LIMIT];
    struct td_error error;
    bool created;
    if (read_user(&body, &options, roles, &error) && td_users_put(users, &options, &created, &error))
        respond_with_user(users, exchange, created ? 201 : 200);
    else
        td_http_fail(exchange, 0, &error);
    td_json_free(&body);
}

void td_admin_delete_user(void *context, struct td_http_exchange *exchange)
{
    struct td_error error;
    if (td_users_delete(td_admin_node(context)->users, td_slice_of(exchange->captures[0]), &error))
        td_http_respond(exchange, 204, NULL, TD_S(""));
    else
        td_http_fail(exchange, 0, &error);
}
