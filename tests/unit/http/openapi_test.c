/* The OpenAPI document against the table of routes, in both directions. */
#include "base/embedded.h"
#include "http/admin/routes.h"
#include "support/check.h"

extern const struct td_embedded td_admin_description[];

static json_t *read_document(void)
{
    json_t *document = json_loads(td_admin_description->bytes.data, JSON_REJECT_DUPLICATES, NULL);
    assert_non_null(document);
    return document;
}

static json_t *operation_of(const json_t *document, const struct td_http_route *route)
{
    char method[8] = "";
    for (size_t i = 0; route->method[i]; i++)
        method[i] = td_lower(route->method[i]);
    json_t *operation = json_object_get(json_object_get(json_object_get(document, "paths"), route->pattern), method);
    if (!operation)
        fail_msg("%s %s is not in the document", route->method, route->pattern);
    return operation;
}

static const char *text_at(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static bool is_listed(const char *const *list, const char *name)
{
    while (list && *list && strcmp(*list, name) != 0)
        list++;
    return list && *list;
}

TEST(the_document_has_each_route_and_no_other)
{
    json_t *document = read_document(), *item;
    size_t routes = 0, operations = 0;
    for (; td_admin_routes[routes].method; routes++)
        operation_of(document, &td_admin_routes[routes]);
    const char *path;
    json_object_foreach (json_object_get(document, "paths"), path, item)
        operations += json_object_size(item) - (json_object_get(item, "parameters") != NULL);
    assert_int_equal(operations, routes);
    json_decref(document);
}

TEST(it_has_the_query_parameters_of_each_route_and_no_others)
{
    json_t *document = read_document();
    const json_t *shared = json_object_get(json_object_get(document, "components"), "parameters");
    for (const struct td_http_route *route = td_admin_routes; route->method; route++) {
        const json_t *parameters = json_object_get(operation_of(document, route), "parameters");
        size_t count = 0;
        for (size_t i = 0; i < json_array_size(parameters); i++) {
            const json_t *parameter = json_array_get(parameters, i);
            if (text_at(parameter, "$ref"))
                parameter = json_object_get(shared, strrchr(text_at(parameter, "$ref"), '/') + 1);
            if (strcmp(text_at(parameter, "in"), "query") != 0)
                continue;
            if (!is_listed(route->query, text_at(parameter, "name")))
                fail_msg("%s %s does not take %s", route->method, route->pattern, text_at(parameter, "name"));
            count++;
        }
        if (route->query && route->query[count])
            fail_msg("%s %s takes more than the document says", route->method, route->pattern);
    }
    json_decref(document);
}

TEST(it_has_a_body_where_a_route_takes_one_and_of_types_that_it_takes)
{
    json_t *document = read_document(), *content;
    for (const struct td_http_route *route = td_admin_routes; route->method; route++) {
        json_t *body = json_object_get(operation_of(document, route), "requestBody");
        if (!body != !route->body_limit)
            fail_msg("%s %s and the document differ on a body", route->method, route->pattern);
        const char *type;
        json_object_foreach (json_object_get(body, "content"), type, content)
            if (!is_listed(route->media_types, type))
                fail_msg("%s %s does not take %s", route->method, route->pattern, type);
    }
    json_decref(document);
}

TEST(it_names_the_token_that_each_route_needs)
{
    json_t *document = read_document();
    for (const struct td_http_route *route = td_admin_routes; route->method; route++) {
        const char *access = td_admin_route_writes(route) || route->flags & TD_ROUTE_SECRET ? "admin" : "read-only";
        if (route->flags & TD_ROUTE_PUBLIC)
            access = "public";
        if (!td_slice_equal(td_slice_of(text_at(operation_of(document, route), "x-access")), td_slice_of(access)))
            fail_msg("the x-access of %s %s must be %s", route->method, route->pattern, access);
    }
    json_decref(document);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_document_has_each_route_and_no_other),
        cmocka_unit_test(it_has_the_query_parameters_of_each_route_and_no_others),
        cmocka_unit_test(it_has_a_body_where_a_route_takes_one_and_of_types_that_it_takes),
        cmocka_unit_test(it_names_the_token_that_each_route_needs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
