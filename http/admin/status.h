/* The counts that the status and the metrics both give. The controlling thread only. */
#ifndef TD_HTTP_ADMIN_STATUS_H
#define TD_HTTP_ADMIN_STATUS_H

#include "http/admin/forms.h"

enum { TD_FIGURE_COUNT = 16 };

enum td_figure_type { TD_GAUGE, TD_COUNTER /* since the start */ };

struct td_figures {
    struct {
        const char *name, *help;
        uint64_t value;
        enum td_figure_type type;
    } figure[TD_FIGURE_COUNT];
};

/* It waits for each worker. */
struct td_figures td_admin_figures(const struct td_admin *admin);

/* As GET /status gives it. NULL without memory. */
json_t *td_admin_status(const struct td_admin *admin);

#endif
