/* The media type of a file, by the end of its name. Any thread. */
#ifndef TD_HTTP_MEDIA_TYPE_H
#define TD_HTTP_MEDIA_TYPE_H

#include "base/slice.h"

const char *td_media_type_of(td_slice path);

#endif
