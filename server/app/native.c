#include "app/native.h"

#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* Where TD_NATIVE_APP puts the API's version. */
#define VERSION_SECTION ".tandem_api"

struct library {
    void *handle;
    int descriptor;
    char path[32];
};

static bool is_inside(td_slice file, uint64_t offset, uint64_t size)
{
    return offset <= file.length && size <= file.length - offset;
}

static bool copy_from(td_slice file, uint64_t offset, void *object, size_t size)
{
    if (!is_inside(file, offset, size))
        return false;
    memcpy(object, file.data + offset, size);
    return true;
}

static bool read_section(td_slice file, const ElfW(Ehdr) * header, unsigned index, ElfW(Shdr) * section)
{
    return copy_from(file, header->e_shoff + index * sizeof *section, section, sizeof *section);
}

/* Mapping a segment that the file has lost would end the server with SIGBUS. */
static bool is_whole(td_slice file, const ElfW(Ehdr) * header)
{
    for (unsigned i = 0; i < header->e_phnum; i++) {
        ElfW(Phdr) segment;
        if (!copy_from(file, header->e_phoff + i * sizeof segment, &segment, sizeof segment) ||
            !is_inside(file, segment.p_offset, segment.p_filesz))
            return false;
    }
    return is_inside(file, header->e_shoff, header->e_shnum * sizeof(ElfW(Shdr)));
}

static bool find_version(td_slice file, const ElfW(Ehdr) * header, uint32_t *version)
{
    ElfW(Shdr) names;
    ElfW(Shdr) section;
    if (!read_section(file, header, header->e_shstrndx, &names))
        return false;
    for (unsigned i = 0; i < header->e_shnum && read_section(file, header, i, &section); i++) {
        char name[sizeof VERSION_SECTION];
        if (copy_from(file, names.sh_offset + section.sh_name, name, sizeof name) &&
            memcmp(name, VERSION_SECTION, sizeof name) == 0)
            return copy_from(file, section.sh_offset, version, sizeof *version);
    }
    return false;
}

/* The version is read from the bytes: dlopen would run constructors, or stumble over a newer API's symbols, first. */
static bool check_file(td_slice file, struct td_error *error)
{
    extern const ElfW(Ehdr) __ehdr_start; /* NOLINT: the linker's name for the server's own header */
    ElfW(Ehdr) header;
    uint32_t version;
    if (!copy_from(file, 0, &header, sizeof header) || memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
        return td_fail(error, TD_INVALID, "this is not an ELF shared object");
    if (memcmp(header.e_ident, __ehdr_start.e_ident, EI_VERSION) != 0 || header.e_machine != __ehdr_start.e_machine)
        return td_fail(error, TD_INVALID, "the shared object was built for another kind of processor");
    if (!is_whole(file, &header))
        return td_fail(error, TD_INVALID, "the shared object is cut short");
    if (!find_version(file, &header, &version))
        return td_fail(error, TD_INVALID,
                       "the shared object has no API version: its source must say TD_NATIVE_APP(...)");
    if (version < 1 || version > TD_API_VERSION)
        return td_fail(error, TD_INVALID, "the app was built for API version %u, and this server has version %d",
                       version, TD_API_VERSION);
    return true;
}

static bool write_all(int descriptor, td_slice bytes)
{
    for (size_t done = 0; done < bytes.length;) {
        ssize_t count = write(descriptor, bytes.data + done, bytes.length - done);
        if (count < 0 && errno != EINTR)
            return false;
        done += count > 0 ? (size_t)count : 0;
    }
    return true;
}

static bool open_library(struct library *library, const char *name, td_slice file, struct td_error *error)
{
    char text[128];
    library->descriptor = memfd_create(name, MFD_CLOEXEC);
    if (library->descriptor < 0 || !write_all(library->descriptor, file))
        return td_fail(error, TD_UNAVAILABLE, "the shared object cannot be copied into memory: %s",
                       strerror_r(errno, text, sizeof text));
    snprintf(library->path, sizeof library->path, "/proc/self/fd/%d", library->descriptor);

    /* Binding now makes a missing symbol fail the deploy, and not a call. */
    library->handle = dlopen(library->path, RTLD_NOW | RTLD_LOCAL);
    if (library->handle)
        return true;
    td_slice cause = td_slice_of(dlerror());
    if (td_slice_starts_with(cause, td_slice_of(library->path)))
        td_slice_cut(&cause, ' ');
    return td_fail(error, TD_INVALID, "the shared object cannot be loaded: %.*s", TD_SLICE_ARGS(cause));
}

static void unload(void *instance)
{
    struct library *library = instance;
    void *survivor = NULL;
    if (library->handle) {
        dlclose(library->handle);
        survivor = dlopen(library->path, RTLD_NOW | RTLD_NOLOAD);
    }
    /* dlopen knows objects by their path. One that cannot be unloaded, as with some C++, must keep its descriptor, or
     * the next version would get the same path and with it the old code. */
    if (!survivor && library->descriptor >= 0)
        close(library->descriptor);
    free(library);
}

static bool run_part(td_app *app, const struct library *library, const struct td_part *part, struct td_error *error)
{
    const char *name = part->source ? part->source : "td_native_loader";
    void *symbol = dlsym(library->handle, name);
    Dl_info origin;
    /* dlsym searches the object's dependencies too, where a module named "open" would find libc's. */
    if (!symbol || !dladdr(symbol, &origin) || strcmp(origin.dli_fname, library->path) != 0)
        return td_fail(error, TD_INVALID, "the shared object exports no \"%s\", which the module \"%s\" needs", name,
                       part->module);
    td_loader *loader;
    memcpy(&loader, part->source ? (void *)&symbol : symbol, sizeof loader);
    td_app_enter_part(app, part);
    return !loader || loader(app) ||
           td_fail(error, TD_INVALID, "the loader of the module \"%s\" returned false", part->module);
}

static void *load(td_app *app, const struct td_load *code, struct td_error *error)
{
    td_slice file = td_app_file(app, code->library);
    if (!check_file(file, error))
        return NULL;
    struct library *library = calloc(1, sizeof *library);
    if (!library) {
        td_fail_memory(error);
        return NULL;
    }
    if (!open_library(library, td_app_name(app), file, error)) {
        unload(library);
        return NULL;
    }
    /* Code that has run may have asked to be called at unload, so even after a failure the library stays until then. */
    for (size_t i = 0; i < code->part_count; i++)
        if (!run_part(app, library, &code->parts[i], error))
            break;
    return library;
}

const struct td_runtime td_native_runtime = {.load = load, .unload = unload};
