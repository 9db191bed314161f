/* The security constraints and the login of a sip.xml. */
#include "app/sip_xml.h"

/* Gives the index of a child's text, in any case; `choice` is left alone if the child is missing. */
static bool read_choice(struct td_sip_xml *reader, const struct td_xml *child, const char *const *words,
                        unsigned *choice)
{
    if (!child)
        return true;
    for (*choice = 0; words[*choice]; ++*choice)
        if (td_slice_equal_fold(td_slice_of(child->text), td_slice_of(words[*choice])))
            return true;
    return td_fail_unknown(reader->error, child->name, td_slice_of(child->text), words) ||
           td_error_locate(reader->error, NULL, child->line);
}

/* The texts of all children with this name; NULL after a failure. */
static const char **read_names(struct td_sip_xml *reader, const struct td_xml *element, const char *name)
{
    const char **names = td_arena_allocate(&reader->descriptor->arena, (TD_NAMES_LIMIT + 1) * sizeof *names);
    if (!names) {
        td_fail_memory(reader->error);
        return NULL;
    }
    size_t count = 0;
    for (const struct td_xml *child = element->children; child; child = child->next) {
        if (!td_xml_is(child, name))
            continue;
        if (count == TD_NAMES_LIMIT || !*child->text) {
            td_fail_at(reader->error, NULL, child->line, "<%s> takes up to %d of <%s>, none of them empty",
                       element->name, TD_NAMES_LIMIT, name);
            return NULL;
        }
        names[count++] = child->text;
    }
    return names;
}

static bool read_collection(struct td_sip_xml *reader, const struct td_xml *element, struct td_constraint constraint)
{
    struct td_descriptor *descriptor = reader->descriptor;
    if (!td_sip_xml_check(reader, element, TD_NAMES("resource-name", "servlet-name", "sip-method")))
        return false;
    const char **modules = read_names(reader, element, "servlet-name");
    const char **methods = modules ? read_names(reader, element, "sip-method") : NULL;
    if (!methods)
        return false;
    for (const struct td_xml *child = element->children; child; child = child->next) {
        if (td_xml_is(child, "servlet-name") && !td_descriptor_module(descriptor, child->text))
            td_warn(descriptor->warnings, descriptor->file, child->line,
                    "the servlet \"%s\" is not declared, so this protects nothing", child->text);
        if (td_xml_is(child, "sip-method") &&
            !td_check_method(child->text, descriptor->file, child->line, descriptor->warnings, reader->error))
            return false;
    }
    constraint.modules = *modules ? modules : NULL;
    constraint.methods = *methods ? methods : NULL;
    return td_descriptor_add_constraint(descriptor, constraint, reader->error) ||
           td_error_locate(reader->error, NULL, element->line);
}

bool td_sip_xml_read_constraint(struct td_sip_xml *reader, const struct td_xml *element)
{
    const struct td_xml *users = td_xml_child(element, "auth-constraint");
    const struct td_xml *data = td_xml_child(element, "user-data-constraint");
    unsigned guarantee = 0;
    if (!td_sip_xml_check(
            reader, element,
            TD_NAMES("resource-collection", "proxy-authentication", "auth-constraint", "user-data-constraint")) ||
        (users && !td_sip_xml_check(reader, users, TD_NAMES("role-name"))) ||
        (data && !td_sip_xml_check(reader, data, TD_NAMES("transport-guarantee"))) ||
        (data && !read_choice(reader, td_xml_child(data, "transport-guarantee"),
                              TD_NAMES("NONE", "INTEGRAL", "CONFIDENTIAL"), &guarantee)))
        return false;
    struct td_constraint constraint = {
        .roles = users ? read_names(reader, users, "role-name") : NULL,
        .needs_secure_transport = guarantee != 0,
        .challenge = td_xml_child(element, "proxy-authentication") ? TD_CHALLENGE_AS_PROXY : TD_CHALLENGE_AS_UAS};
    if (users && !constraint.roles)
        return false;
    if (!td_xml_child(element, "resource-collection"))
        return td_fail_at(reader->error, NULL, element->line, "<security-constraint> needs a <resource-collection>");
    for (const struct td_xml *child = element->children; child; child = child->next)
        if (td_xml_is(child, "resource-collection") && !read_collection(reader, child, constraint))
            return false;
    return true;
}

static bool read_identity_assertion(struct td_sip_xml *reader, const struct td_xml *element)
{
    unsigned is_asserted = 0;
    unsigned is_required = 0;
    if (!td_sip_xml_check(reader, element, TD_NAMES("identity-assertion-scheme", "identity-assertion-support")) ||
        !read_choice(reader, td_xml_child(element, "identity-assertion-scheme"),
                     TD_NAMES("Identity", "P-Asserted-Identity"), &is_asserted) ||
        !read_choice(reader, td_xml_child(element, "identity-assertion-support"), TD_NAMES("SUPPORTED", "REQUIRED"),
                     &is_required))
        return false;
    if (is_asserted && is_required)
        return td_fail_at(reader->error, NULL, element->line,
                          "requiring P-Asserted-Identity is not supported by this version of Tandem");
    if (is_required)
        return td_descriptor_add_constraint(reader->descriptor, (struct td_constraint){.needs_identity = true},
                                            reader->error) ||
               td_error_locate(reader->error, NULL, element->line);
    td_warn(reader->descriptor->warnings, reader->descriptor->file, element->line,
            "an identity that is only SUPPORTED does not stand in for a login; handlers can ask for it");
    return true;
}

bool td_sip_xml_read_login(struct td_sip_xml *reader, const struct td_xml *element)
{
    if (!td_sip_xml_check(reader, element, TD_NAMES("auth-method", "realm-name", "identity-assertion")))
        return false;
    const struct td_xml *method = td_xml_child(element, "auth-method");
    if (method && !td_slice_equal_fold(td_slice_of(method->text), TD_S("DIGEST")))
        return td_fail_at(reader->error, NULL, method->line,
                          "the auth-method \"%s\" is not supported by this version of Tandem; DIGEST is", method->text);
    const struct td_xml *realm = td_xml_child(element, "realm-name");
    if (realm)
        td_warn(reader->descriptor->warnings, reader->descriptor->file, realm->line,
                "<realm-name> is not used: a user's realm is their domain");
    const struct td_xml *assertion = td_xml_child(element, "identity-assertion");
    return !assertion || read_identity_assertion(reader, assertion);
}
