/* An app's archive. No file may lead out of the app's folder, and what is stored must read back. */
#include "fuzz.h"

#include "app/descriptor.h"

static void require_inside(const char *path)
{
    for (td_slice rest = td_slice_of(path); rest.data;) {
        td_slice segment = td_slice_cut(&rest, '/');
        REQUIRE(segment.length && !td_slice_equal(segment, TD_S("..")));
    }
}

FUZZ(input)
{
    struct td_bundle bundle = {0}, again = {0};
    struct td_buffer packed = {0};
    struct td_error error;
    if (td_bundle_read_archive(&bundle, input, &error)) {
        for (size_t i = 0; i < bundle.count; i++)
            require_inside(bundle.files[i].path);
        struct td_descriptor *descriptor = td_descriptor_find(&bundle, &error);
        if (descriptor && td_bundle_pack(&bundle, &packed, &error))
            REQUIRE(td_bundle_read_archive(&again, td_buffer_slice(&packed), &error) && again.count == bundle.count);
        td_descriptor_free(descriptor);
    }
    td_buffer_free(&packed);
    td_bundle_free(&again);
    td_bundle_free(&bundle);
}
