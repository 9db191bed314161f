/* Prometheus's text format, for the files that make up GET /metrics. The controlling thread only. */
#ifndef TD_HTTP_ADMIN_METRICS_H
#define TD_HTTP_ADMIN_METRICS_H

#include "http/admin/forms.h"

/* Names are given without their "tandem_". */
void td_metric_begin(struct td_buffer *out, const char *name, const char *type, const char *help);

/* A family with one sample. */
void td_metric_add(struct td_buffer *out, const char *name, const char *type, const char *help, uint64_t value);

/* `labels` has names and values in turn, and ends with NULL. */
void td_metric_sample(struct td_buffer *out, const char *name, const char *const *labels, uint64_t value);
#define TD_LABELS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* The samples NAME_sum, in seconds, and NAME_count of a summary or histogram. */
void td_metric_times(struct td_buffer *out, const char *name, const char *const *labels, uint64_t milliseconds,
                     uint64_t count);

/* Calls, messages, queues and the process. */
void td_metrics_add_traffic(struct td_buffer *out, struct td_admin *admin);

#endif
