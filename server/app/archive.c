/* Bundles to and from archives. Nothing is ever written to disk. */
#include "app/bundle.h"

#include <archive.h>
#include <archive_entry.h>
#include <locale.h>
#include <stdio.h>
#define ZLIB_CONST
#include <zlib.h>

enum {
    ENTRY_LIMIT = 4 * TD_BUNDLE_FILE_LIMIT,
    TAR_LIMIT = 3 * TD_BUNDLE_UNPACKED_LIMIT, /* room for the files, the litter and the headers */
    READ_SIZE = 65536,
    GZIP_WINDOW = MAX_WBITS + 16, /* how zlib is told to expect a gzip header */
};

struct reader {
    struct archive *archive;
    struct td_bundle *bundle;
    struct td_buffer path, bytes;
    uint64_t skipped; /* bytes of litter: skipping them costs as much as reading */
    struct td_error *error;
};

/* libarchive converts names to the thread's locale, and gives up on those that the C locale cannot spell. */
static locale_t enter_utf8(void)
{
    locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    return utf8 ? uselocale(utf8) : (locale_t)0;
}

static void leave_utf8(locale_t former)
{
    if (former)
        freelocale(uselocale(former));
}

static bool fail_damaged(const struct reader *reader)
{
    const char *cause = archive_error_string(reader->archive);
    return td_fail(reader->error, TD_INVALID, "the archive cannot be unpacked: %s", cause ? cause : "it is damaged");
}

/* The size that an entry declares may be a lie, so the limit is held against what really comes out. */
static bool read_content(struct reader *reader)
{
    reader->bytes.length = 0;
    while (td_bundle_has_room(reader->bundle, reader->bytes.length, reader->error)) {
        if (!td_buffer_reserve(&reader->bytes, READ_SIZE))
            return td_fail_memory(reader->error);
        la_ssize_t count = archive_read_data(reader->archive, reader->bytes.data + reader->bytes.length, READ_SIZE);
        if (count <= 0)
            return count == 0 || fail_damaged(reader);
        reader->bytes.length += (size_t)count;
    }
    return false;
}

static bool read_entry(struct reader *reader, struct archive_entry *entry)
{
    reader->path.length = 0;
    if (!td_path_normalize(td_slice_of(archive_entry_pathname(entry)), &reader->path, reader->error))
        return false;
    td_slice path = td_buffer_slice(&reader->path);
    uint64_t size = (uint64_t)archive_entry_size(entry);
    if (archive_entry_filetype(entry) == AE_IFDIR || td_path_is_litter(path)) {
        reader->skipped += size;
        return td_bundle_has_room(&(struct td_bundle){0}, reader->skipped, reader->error);
    }
    if (!path.length)
        return td_fail(reader->error, TD_INVALID, "a file in the archive has no readable name");

    if (archive_entry_filetype(entry) == AE_IFLNK || archive_entry_hardlink(entry))
        td_fail(reader->error, TD_INVALID, "this is a link; an app has plain files only");
    else if (archive_entry_filetype(entry) != AE_IFREG)
        td_fail(reader->error, TD_INVALID, "this is a device, pipe or socket; an app has plain files only");
    else if (td_bundle_has_room(reader->bundle, size, reader->error) && read_content(reader))
        return td_bundle_add(reader->bundle, path, td_buffer_slice(&reader->bytes), reader->error);
    return td_error_locate(reader->error, td_buffer_text(&reader->path), 0);
}

static bool read_entries(struct reader *reader, td_slice bytes)
{
    /* Only the reader that goes by the zip's directory sees links, and notices that the end is missing. */
    if (archive_read_support_format_zip_seekable(reader->archive) != ARCHIVE_OK ||
        archive_read_support_format_tar(reader->archive) != ARCHIVE_OK ||
        archive_read_support_filter_gzip(reader->archive) != ARCHIVE_OK)
        return td_fail_memory(reader->error);
    if (!bytes.length || archive_read_open_memory(reader->archive, bytes.data, bytes.length) != ARCHIVE_OK)
        return td_fail(reader->error, TD_INVALID,
                       "this is not a whole zip or tar.gz archive; a Lua file needs the type text/x-lua, or a name "
                       "that ends in .lua");
    for (unsigned count = 0; count <= ENTRY_LIMIT; count++) {
        struct archive_entry *entry;
        int status = archive_read_next_header(reader->archive, &entry);
        if (status == ARCHIVE_EOF)
            return true;
        if (status != ARCHIVE_OK && status != ARCHIVE_WARN)
            return fail_damaged(reader);
        if (!read_entry(reader, entry))
            return false;
    }
    return td_fail(reader->error, TD_TOO_LARGE, "the archive has more than the limit of %d entries", ENTRY_LIMIT);
}

static bool begins_gzip_member(const z_stream *stream)
{
    return stream->avail_in >= 2 && stream->next_in[0] == 0x1f && stream->next_in[1] == 0x8b;
}

/* A gzip file may have several members, and padding behind the last (RFC 1952 §2.2). */
static bool inflate_members(z_stream *stream, struct td_error *error)
{
    Bytef discarded[READ_SIZE / 4];
    for (size_t size = 0; size <= TAR_LIMIT; size += sizeof discarded - stream->avail_out) {
        stream->next_out = discarded;
        stream->avail_out = sizeof discarded;
        int status = inflate(stream, Z_NO_FLUSH);
        if (status == Z_STREAM_END && !begins_gzip_member(stream))
            return true;
        if (status == Z_STREAM_END)
            status = inflateReset(stream);
        if (status == Z_MEM_ERROR)
            return td_fail_memory(error);
        if (status != Z_OK)
            return td_fail(error, TD_INVALID, "the archive is damaged: %s",
                           stream->msg ? stream->msg : "its end is missing");
    }
    return td_fail(error, TD_TOO_LARGE, "the archive unpacks to more than the limit of %d MiB",
                   TD_BUNDLE_UNPACKED_LIMIT >> 20);
}

/* Only gzip's checksum guards the files of a tar.gz, and libarchive does not look at it. */
static bool check_gzip(td_slice bytes, struct td_error *error)
{
    z_stream stream = {.next_in = (const Bytef *)bytes.data, .avail_in = (uInt)bytes.length};
    if (!begins_gzip_member(&stream))
        return true;
    if (inflateInit2(&stream, GZIP_WINDOW) != Z_OK)
        return td_fail_memory(error);
    bool is_sound = inflate_members(&stream, error);
    inflateEnd(&stream);
    return is_sound;
}

static void take_off_enclosing_folder(struct td_bundle *bundle)
{
    const char *first = bundle->files[0].path;
    const char *slash = strchr(first, '/');
    if (!slash || td_bundle_find(bundle, TD_SIP_XML))
        return;
    /* The files are sorted, so what the first and the last share, all do. */
    size_t length = (size_t)(slash + 1 - first);
    if (strncmp(first, bundle->files[bundle->count - 1].path, length) != 0)
        return;
    for (size_t i = 0; i < bundle->count; i++)
        bundle->files[i].path += length;
}

bool td_bundle_read_archive(struct td_bundle *bundle, td_slice bytes, struct td_error *error)
{
    if (bytes.length > TD_BUNDLE_PACKED_LIMIT)
        return td_fail(error, TD_TOO_LARGE, "the archive is larger than the limit of %d MiB",
                       TD_BUNDLE_PACKED_LIMIT >> 20);
    if (!check_gzip(bytes, error))
        return false;
    locale_t former = enter_utf8();
    struct reader reader = {.archive = archive_read_new(), .bundle = bundle, .error = error};
    bool was_read = reader.archive ? read_entries(&reader, bytes) : td_fail_memory(error);
    archive_read_free(reader.archive);
    leave_utf8(former);
    td_buffer_free(&reader.path);
    td_buffer_free(&reader.bytes);
    if (!was_read || !td_bundle_finish(bundle, error))
        return false;
    take_off_enclosing_folder(bundle);
    return true;
}

static la_ssize_t write_to_buffer(struct archive *archive, void *context, const void *bytes, size_t length)
{
    (void)archive;
    struct td_buffer *out = context;
    td_buffer_add(out, (td_slice){bytes, length});
    return out->failed ? -1 : (la_ssize_t)length;
}

static bool write_file(struct archive *archive, const struct td_file *file)
{
    struct archive_entry *entry = archive_entry_new();
    if (!entry)
        return false;
    /* So that no name is read back as a drive letter or a byte-order mark. */
    char path[sizeof "./" + TD_BUNDLE_PATH_LIMIT];
    snprintf(path, sizeof path, "./%s", file->path);
    archive_entry_set_pathname(entry, path);
    archive_entry_set_filetype(entry, AE_IFREG);
    archive_entry_set_perm(entry, 0644);
    archive_entry_set_size(entry, (la_int64_t)file->bytes.length);
    bool was_written =
        archive_write_header(archive, entry) >= ARCHIVE_WARN &&
        archive_write_data(archive, file->bytes.data, file->bytes.length) == (la_ssize_t)file->bytes.length;
    archive_entry_free(entry);
    return was_written;
}

static bool write_files(struct archive *archive, const struct td_bundle *bundle, struct td_buffer *out)
{
    if (archive_write_set_format_gnutar(archive) != ARCHIVE_OK ||
        archive_write_add_filter_gzip(archive) != ARCHIVE_OK ||
        archive_write_set_filter_option(archive, "gzip", "timestamp", NULL) != ARCHIVE_OK ||
        archive_write_set_bytes_in_last_block(archive, 1) != ARCHIVE_OK ||
        archive_write_open(archive, out, NULL, write_to_buffer, NULL) != ARCHIVE_OK)
        return false;
    for (size_t i = 0; i < bundle->count; i++)
        if (!write_file(archive, &bundle->files[i]))
            return false;
    return archive_write_close(archive) == ARCHIVE_OK;
}

bool td_bundle_pack(const struct td_bundle *bundle, struct td_buffer *out, struct td_error *error)
{
    size_t start = out->length;
    locale_t former = enter_utf8();
    struct archive *archive = archive_write_new();
    bool was_packed = archive && write_files(archive, bundle, out);
    archive_write_free(archive);
    leave_utf8(former);
    if (!was_packed)
        return td_fail_memory(error);
    /* What is packed is stored, and must be readable again. */
    if (out->length - start > TD_BUNDLE_PACKED_LIMIT)
        return td_fail(error, TD_TOO_LARGE, "the app packs to more than the limit of %d MiB",
                       TD_BUNDLE_PACKED_LIMIT >> 20);
    return true;
}
