#include "cli/password.h"

#include "service/users.h"

#include <openssl/evp.h>
#include <stdio.h>
#include <unistd.h>

bool td_read_password(struct td_buffer *password, struct td_error *error)
{
    /* One byte more than the server takes, so that a password that is too long is refused, and not cut. */
    char line[TD_PASSWORD_LIMIT + 2] = "";
    if (isatty(STDIN_FILENO) ? EVP_read_pw_string(line, sizeof line - 1, "Password: ", true) != 0
                             : !fgets(line, sizeof line, stdin))
        line[0] = '\0';
    td_buffer_add(password, (td_slice){line, strcspn(line, "\r\n")});
    OPENSSL_cleanse(line, sizeof line);
    if (password->failed)
        return td_fail_memory(error);
    return password->length ||
           td_fail(error, TD_INVALID, "no password: give it as a line of standard input, or with --password");
}
