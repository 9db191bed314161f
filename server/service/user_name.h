/* What a user's name, password and roles may be, and the one spelling of a name. Any thread. */
#ifndef TD_SERVICE_USER_NAME_H
#define TD_SERVICE_USER_NAME_H

#include "service/users.h"

struct td_user_name {
    char text[TD_USER_NAME_LIMIT];
};

/* The name with its domain as an address of record has it, written into `space`. Empty if it cannot be a user's. */
td_slice td_user_name_normalize(td_slice name, struct td_user_name *space);

bool td_user_options_check(const struct td_user_options *options, struct td_error *error);

#endif
