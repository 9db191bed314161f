#include "app/bundle.h"
#include "support/check.h"

#include <archive.h>
#include <archive_entry.h>
#include <ftw.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum format { ZIP, TAR_GZ, FORMAT_COUNT };

struct item {
    const char *path, *text;
    unsigned type; /* a plain file if 0 */
    const char *hard_link;
    size_t zeros;    /* in place of a text */
    unsigned copies; /* further ones, numbered */
};

#define ITEMS(...) ((const struct item[]){__VA_ARGS__, {0}})
#define FILE_OF(file_path, content)            \
    {                                          \
        .path = (file_path), .text = (content) \
    }

static la_ssize_t collect(struct archive *archive, void *context, const void *bytes, size_t length)
{
    (void)archive;
    td_buffer_add(context, (td_slice){bytes, length});
    return (la_ssize_t)length;
}

static void write_item(struct archive *archive, const struct item *item, const char *path)
{
    static const char zeros[65536];
    td_slice text = td_slice_of(item->text);
    struct archive_entry *entry = archive_entry_new();
    archive_entry_set_pathname(entry, path);
    archive_entry_set_mode(entry, (item->type ? item->type : AE_IFREG) | 0644);
    archive_entry_set_size(entry, (la_int64_t)(text.length + item->zeros));
    if (item->type == AE_IFLNK)
        archive_entry_set_symlink(entry, "elsewhere");
    if (item->hard_link)
        archive_entry_set_hardlink(entry, item->hard_link);
    assert_int_equal(archive_write_header(archive, entry), ARCHIVE_OK);
    if (text.length)
        archive_write_data(archive, text.data, text.length);
    for (size_t written = 0; written < item->zeros; written += sizeof zeros)
        archive_write_data(archive, zeros, sizeof zeros);
    archive_entry_free(entry);
}

static struct td_buffer make_archive(enum format format, const struct item *items)
{
    struct td_buffer bytes = {0};
    assert_non_null(setlocale(LC_CTYPE, "C.UTF-8"));
    struct archive *archive = archive_write_new();
    if (format == ZIP) {
        archive_write_set_format_zip(archive);
    } else {
        archive_write_set_format_pax_restricted(archive);
        archive_write_add_filter_gzip(archive);
    }
    archive_write_set_bytes_in_last_block(archive, 1);
    archive_write_open(archive, &bytes, NULL, collect, NULL);
    for (; items->path; items++) {
        write_item(archive, items, items->path);
        for (unsigned i = 0; i < items->copies; i++) {
            char path[64];
            snprintf(path, sizeof path, "%s%u", items->path, i);
            write_item(archive, items, path);
        }
    }
    archive_write_free(archive);
    assert_non_null(setlocale(LC_CTYPE, "C"));
    return bytes;
}

/* Frees the bundle. */
static void assert_holds(struct td_bundle *bundle, const char *expected)
{
    struct td_buffer list = {0};
    for (size_t i = 0; i < bundle->count; i++)
        td_buffer_printf(&list, "%s=%.*s;", bundle->files[i].path, TD_SLICE_ARGS(bundle->files[i].bytes));
    assert_slice_equal(td_buffer_slice(&list), expected);
    td_buffer_free(&list);
    td_bundle_free(bundle);
}

static void assert_unpacks(const struct item *items, const char *expected)
{
    for (enum format format = ZIP; format < FORMAT_COUNT; format++) {
        struct td_buffer bytes = make_archive(format, items);
        struct td_bundle bundle = {0};
        struct td_error error;
        if (!td_bundle_read_archive(&bundle, td_buffer_slice(&bytes), &error))
            fail_msg("%s", error.message);
        assert_holds(&bundle, expected);
        td_buffer_free(&bytes);
    }
}

static void assert_refused_as(enum format format, const struct item *items, const char *cause)
{
    struct td_buffer bytes = make_archive(format, items);
    struct td_bundle bundle = {0};
    struct td_error error;
    assert_false(td_bundle_read_archive(&bundle, td_buffer_slice(&bytes), &error));
    assert_slice_contains(td_slice_of(error.message), cause);
    td_bundle_free(&bundle);
    td_buffer_free(&bytes);
}

static void assert_refused(const struct item *items, const char *cause)
{
    assert_refused_as(ZIP, items, cause);
    assert_refused_as(TAR_GZ, items, cause);
}

TEST(an_enclosing_folder_and_litter_are_taken_off)
{
    const char *expected = "app.json=A;lib/Zoë.lua=B;";
    assert_unpacks(ITEMS(FILE_OF("lib/Zoë.lua", "B"), FILE_OF("app.json", "A")), expected);
    assert_unpacks(ITEMS({.path = "./", .type = AE_IFDIR}, FILE_OF("./app.json", "A"), FILE_OF("./lib//Zoë.lua", "B")),
                   expected);
    assert_unpacks(ITEMS(FILE_OF("pbx\\app.json", "A"), FILE_OF("pbx\\lib\\Zoë.lua", "B")), expected);
    assert_unpacks(ITEMS({.path = "pbx/", .type = AE_IFDIR}, FILE_OF("pbx/app.json", "A"),
                         FILE_OF("pbx/lib/Zoë.lua", "B"), FILE_OF("__MACOSX/pbx/._app.json", "x"),
                         FILE_OF("._pbx", "x"), FILE_OF("pbx/.DS_Store", "x"), FILE_OF("pbx/.git/HEAD", "x")),
                   expected);
}

TEST(web_inf_is_not_an_enclosing_folder)
{
    assert_unpacks(ITEMS(FILE_OF("WEB-INF/sip.xml", "A"), FILE_OF("WEB-INF/classes/a.lua", "")),
                   "WEB-INF/classes/a.lua=;WEB-INF/sip.xml=A;");
}

TEST(a_path_that_leaves_the_folder_is_refused)
{
    assert_refused(ITEMS(FILE_OF("../x.lua", "x")), "\"../x.lua\" has \"..\"");
    assert_refused(ITEMS(FILE_OF("a/../../x.lua", "x")), "has \"..\"");
    assert_refused(ITEMS(FILE_OF("a\\..\\..\\x.lua", "x")), "has \"..\"");
    assert_refused(ITEMS(FILE_OF("/x.lua", "x")), "is absolute");
    assert_refused(ITEMS(FILE_OF("C:\\x.lua", "x")), "is absolute");
    assert_refused(ITEMS(FILE_OF("a\nb", "x")), "control character");
}

TEST(only_plain_files_are_taken_and_each_once)
{
    assert_refused(ITEMS({.path = "main.lua", .type = AE_IFLNK}), "a link");
    assert_refused_as(TAR_GZ, ITEMS(FILE_OF("a", "x"), {.path = "b", .hard_link = "a"}), "a link");
    assert_refused_as(TAR_GZ, ITEMS({.path = "a", .type = AE_IFCHR}), "a device");
    assert_refused(ITEMS(FILE_OF("a.lua", "x"), FILE_OF("./a.lua", "y")), "two files");
    assert_refused(ITEMS(FILE_OF(".DS_Store", "x")), "no files");
}

TEST(an_archive_past_a_limit_is_refused)
{
    assert_refused_as(ZIP, ITEMS(FILE_OF("a", "x"), {.path = "b", .zeros = TD_BUNDLE_UNPACKED_LIMIT}),
                      "limit of 64 MiB");
    assert_refused_as(TAR_GZ, ITEMS({.path = "a", .copies = TD_BUNDLE_FILE_LIMIT}), "limit of 4096 files");
    char path[TD_BUNDLE_PATH_LIMIT + 2] = {0};
    memset(path, 'a', TD_BUNDLE_PATH_LIMIT + 1);
    assert_refused(ITEMS(FILE_OF(path, "x")), "limit of 240 bytes");
}

TEST(an_archive_that_is_cut_short_never_gives_part_of_an_app)
{
    for (enum format format = ZIP; format < FORMAT_COUNT; format++) {
        struct td_buffer bytes =
            make_archive(format, ITEMS(FILE_OF("app.json", "{}"), FILE_OF("main.lua", "return 1")));
        for (size_t length = 0; length <= bytes.length; length++) {
            struct td_bundle bundle = {0};
            if (td_bundle_read_archive(&bundle, (td_slice){bytes.data, length}, NULL))
                assert_holds(&bundle, "app.json={};main.lua=return 1;");
            else
                assert_true(length < bytes.length);
            td_bundle_free(&bundle);
        }
        td_buffer_free(&bytes);
    }
}

TEST(an_archive_with_a_flipped_bit_never_gives_other_files)
{
    for (enum format format = ZIP; format < FORMAT_COUNT; format++) {
        struct td_buffer bytes =
            make_archive(format, ITEMS(FILE_OF("app.json", "{}"), FILE_OF("main.lua", "return 31415926535")));
        for (size_t bit = 0; bit < 8 * bytes.length; bit++) {
            struct td_bundle bundle = {0};
            ((unsigned char *)bytes.data)[bit / 8] ^= 1U << bit % 8;
            if (td_bundle_read_archive(&bundle, td_buffer_slice(&bytes), NULL)) {
                /* A zip's checksums leave out its directory, and so the names. */
                const struct td_file *code = td_bundle_find(&bundle, "main.lua");
                if (format == TAR_GZ)
                    assert_holds(&bundle, "app.json={};main.lua=return 31415926535;");
                else if (code)
                    assert_slice_equal(code->bytes, "return 31415926535");
            }
            td_bundle_free(&bundle);
            ((unsigned char *)bytes.data)[bit / 8] ^= 1U << bit % 8;
        }
        td_buffer_free(&bytes);
    }
}

static void write_file(const char *path, const char *text)
{
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    fputs(text, file);
    fclose(file);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

TEST(any_name_that_is_taken_can_be_read_back_from_the_store)
{
    char longest[TD_BUNDLE_PATH_LIMIT + 1] = {0};
    memset(longest, 'z', TD_BUNDLE_PATH_LIMIT);
    const char *const names[] = {"c:notes", "\uFEFF/a", longest};
    for (size_t i = 0; i < TD_COUNT(names); i++) {
        struct td_bundle bundle = {0}, again = {0};
        struct td_buffer packed = {0};
        assert_true(td_bundle_add(&bundle, TD_S("app.json"), TD_S("A"), NULL) &&
                    td_bundle_add(&bundle, td_slice_of(names[i]), TD_S("B"), NULL) && td_bundle_finish(&bundle, NULL));
        assert_true(td_bundle_pack(&bundle, &packed, NULL));
        assert_true(td_bundle_read_archive(&again, td_buffer_slice(&packed), NULL));
        assert_non_null(td_bundle_find(&again, names[i]));
        td_buffer_free(&packed);
        td_bundle_free(&again);
        td_bundle_free(&bundle);
    }
}

TEST(a_folder_packs_and_unpacks_to_the_same_files)
{
    char folder[] = "/tmp/tandem-bundle-XXXXXX";
    assert_non_null(mkdtemp(folder));
    assert_int_equal(chdir(folder) | mkdir("pbx", 0700) | mkdir("pbx/web", 0700) | mkdir("pbx/.git", 0700), 0);
    write_file("pbx/app.json", "A");
    write_file("pbx/web/Zoë.html", "B");
    write_file("pbx/.git/HEAD", "x");
    write_file("hello.lua", "C");
    struct td_bundle bundle = {0};
    struct td_buffer packed = {0};
    struct td_error error;

    assert_true(td_bundle_read_path(&bundle, "pbx/", &error) && td_bundle_pack(&bundle, &packed, &error));
    assert_holds(&bundle, "app.json=A;web/Zoë.html=B;");
    assert_true(td_bundle_read_archive(&bundle, td_buffer_slice(&packed), &error));
    assert_holds(&bundle, "app.json=A;web/Zoë.html=B;");
    assert_true(td_bundle_read_path(&bundle, "./hello.lua", &error));
    assert_holds(&bundle, "app.json={\"main\": \"hello.lua\"};hello.lua=C;");

    assert_int_equal(symlink("../hello.lua", "pbx/main.lua"), 0);
    assert_false(td_bundle_read_path(&bundle, "pbx", &error));
    assert_string_equal(error.file, "pbx/main.lua");
    td_bundle_free(&bundle);
    td_buffer_free(&packed);
    assert_int_equal(nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_enclosing_folder_and_litter_are_taken_off),
        cmocka_unit_test(web_inf_is_not_an_enclosing_folder),
        cmocka_unit_test(a_path_that_leaves_the_folder_is_refused),
        cmocka_unit_test(only_plain_files_are_taken_and_each_once),
        cmocka_unit_test(an_archive_past_a_limit_is_refused),
        cmocka_unit_test(an_archive_that_is_cut_short_never_gives_part_of_an_app),
        cmocka_unit_test(an_archive_with_a_flipped_bit_never_gives_other_files),
        cmocka_unit_test(any_name_that_is_taken_can_be_read_back_from_the_store),
        cmocka_unit_test(a_folder_packs_and_unpacks_to_the_same_files),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
