#include "cli/data_folder.h"

#include "base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum { TOKEN_WORDS = 4, TOKEN_FILE_LIMIT = 4096, ADDRESS_SIZE = 80 };

#define TOKEN_FILE "admin-token"
#define ADDRESS_FILE "admin-address"

bool td_data_path(const struct td_options *options, const char *name, struct td_file_path *path, struct td_error *error)
{
    return td_file_path_join(path, td_option_text(options, TD_OPTION_DATA), name, error);
}

/* The last folder is private, since it will hold keys and password hashes. */
static bool make_folders_for(struct td_file_path file, struct td_error *error)
{
    for (char *slash = strchr(file.text + 1, '/'), *next; slash; slash = next) {
        next = strchr(slash + strspn(slash, "/"), '/');
        *slash = '\0';
        if (mkdir(file.text, next ? 0755 : 0700) != 0 && errno != EEXIST)
            return td_fail_on_file(error, "make the folder", file.text);
        *slash = '/';
    }
    return true;
}

int td_data_claim(const struct td_options *options, struct td_error *error)
{
    struct td_file_path path;
    if (!td_data_path(options, ADDRESS_FILE, &path, error) || !make_folders_for(path, error))
        return -1;
    int claim = open(path.text, O_RDWR | O_CREAT | O_CLOEXEC, 0644);
    if (claim < 0) {
        td_fail_on_file(error, "write", path.text);
        return -1;
    }
    if (fcntl(claim, F_OFD_SETLK, &(struct flock){.l_type = F_WRLCK}) == 0 && ftruncate(claim, 0) == 0)
        return claim;
    if (errno == EAGAIN || errno == EACCES)
        td_fail(error, TD_CONFLICT, "another server is using the data folder %s",
                td_option_text(options, TD_OPTION_DATA));
    else
        td_fail_on_file(error, "lock", path.text);
    close(claim);
    return -1;
}

static bool write_all(int descriptor, const struct td_buffer *text)
{
    return write(descriptor, text->data, text->length) == (ssize_t)text->length;
}

bool td_data_publish(int claim, const struct td_address *admin, bool is_secure, struct td_error *error)
{
    char space[ADDRESS_SIZE];
    struct td_buffer text = TD_BUFFER_ON(space);
    td_buffer_add(&text, is_secure ? TD_S("https://") : TD_S(""));
    td_address_print(admin, &text);
    td_buffer_add_byte(&text, '\n');
    return write_all(claim, &text) || td_fail_on_file(error, "write", ADDRESS_FILE);
}

bool td_data_find_admin(const struct td_options *options, struct td_address *admin, bool *is_secure)
{
    struct td_file_path path;
    int file = td_data_path(options, ADDRESS_FILE, &path, NULL) ? open(path.text, O_RDONLY | O_CLOEXEC) : -1;
    if (file < 0)
        return false;
    /* Once its server has gone, the port may be anyone's, and the token must not be sent there. */
    struct flock lock = {.l_type = F_RDLCK};
    char text[ADDRESS_SIZE] = "";
    bool is_live =
        fcntl(file, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK && read(file, text, sizeof text - 1) > 0;
    close(file);
    text[strcspn(text, "\n")] = '\0';
    return is_live && td_option_address(td_option_skip_scheme(text, is_secure), admin, NULL);
}

/* By way of a draft, so that a crash never leaves half a token. */
static bool write_secret(const char *path, const char *draft, const struct td_buffer *text, struct td_error *error)
{
    unlink(draft);
    int file = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file < 0)
        return td_fail_on_file(error, "write", draft);
    bool is_written = (write_all(file, text) && fsync(file) == 0 && rename(draft, path) == 0) ||
                      td_fail_on_file(error, "write", path);
    close(file);
    return is_written;
}

bool td_data_generate_token(const struct td_options *options, struct td_error *error)
{
    struct td_file_path path, draft;
    if (!td_data_path(options, TOKEN_FILE, &path, error) || !td_data_path(options, TOKEN_FILE ".new", &draft, error))
        return false;
    if (td_option_text(options, TD_OPTION_ADMIN_TOKEN) || access(path.text, F_OK) == 0)
        return true;
    uint64_t words[TOKEN_WORDS];
    if (RAND_bytes((unsigned char *)words, sizeof words) != 1)
        return td_fail(error, TD_UNAVAILABLE, "the system gave no random bytes for the admin token");
    char space[2 * sizeof words + 1];
    struct td_buffer text = TD_BUFFER_ON(space);
    for (unsigned i = 0; i < TOKEN_WORDS; i++)
        td_buffer_add_hex(&text, words[i], 16);
    td_buffer_add_byte(&text, '\n');
    return write_secret(path.text, draft.text, &text, error);
}

static bool read_token(const char *path, struct td_buffer *token, struct td_error *error)
{
    struct td_buffer bytes = {0}, text = {0};
    bool was_read =
        td_file_read(path, TOKEN_FILE_LIMIT, &bytes, error) && td_text_decode(td_buffer_slice(&bytes), &text, error);
    td_buffer_add(token, td_slice_trim(td_buffer_slice(&text)));
    td_buffer_free(&bytes);
    td_buffer_free(&text);
    if (!was_read)
        return td_fail(error, error->code, "no admin token: %s; set TANDEM_ADMIN_TOKEN, or give the server's --data",
                       error->message);
    if (!token->length)
        return td_fail_at(error, path, 1, "the token is empty; delete the file to get a new one");
    return td_option_table[TD_OPTION_ADMIN_TOKEN].check(td_buffer_text(token), error) ||
           td_error_locate(error, path, 1);
}

bool td_data_token(const struct td_options *options, struct td_buffer *token, struct td_error *error)
{
    const char *given = td_option_text(options, TD_OPTION_ADMIN_TOKEN);
    struct td_file_path path;
    if (given)
        td_buffer_add(token, td_slice_of(given));
    else if (!td_data_path(options, TOKEN_FILE, &path, error) || !read_token(path.text, token, error))
        return false;
    return !token->failed || td_fail_memory(error);
}
