/* The data folder, where a server leaves its admin token and address for the client commands. These block. */
#ifndef TD_CLI_DATA_FOLDER_H
#define TD_CLI_DATA_FOLDER_H

#include "base/file.h"
#include "cli/options.h"

bool td_data_path(const struct td_options *options, const char *name, struct td_file_path *path,
                  struct td_error *error);

/* Makes the folder if it is missing. Returns a descriptor that keeps other servers out until it is closed; or -1. */
int td_data_claim(const struct td_options *options, struct td_error *error);

/* Notes the admin address, for as long as the claim lasts. */
bool td_data_publish(int claim, const struct td_address *admin, bool is_secure, struct td_error *error);

/* False if no running server has published one in this folder. */
bool td_data_find_admin(const struct td_options *options, struct td_address *admin, bool *is_secure);

/* Writes a new token into the folder, unless the settings or the folder have one. */
bool td_data_generate_token(const struct td_options *options, struct td_error *error);

/* Appends the token of the settings, or else that of the folder. */
bool td_data_token(const struct td_options *options, struct td_buffer *token, struct td_error *error);

#endif
