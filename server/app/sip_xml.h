/* What the files that read a sip.xml share. Failures go to the reader's error, with a line. One thread at a time. */
#ifndef TD_APP_SIP_XML_H
#define TD_APP_SIP_XML_H

#include "app/descriptor.h"
#include "app/xml.h"

struct td_sip_xml {
    struct td_descriptor *descriptor;
    const struct td_xml *main_servlet;
    json_t *java_only; /* the names of such elements, as keys */
    struct td_error *error;
};

#define TD_NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Refuses a child that is not known, and one that is there twice though it should be single. */
bool td_sip_xml_check(struct td_sip_xml *reader, const struct td_xml *element, const char *const *known);

/* <security-constraint>, once the servlets have been read, and <login-config>. */
bool td_sip_xml_read_constraint(struct td_sip_xml *reader, const struct td_xml *element);
bool td_sip_xml_read_login(struct td_sip_xml *reader, const struct td_xml *element);

#endif
