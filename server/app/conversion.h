/* The records of a backup, made fit for the kind of store that they are restored into (docs/store.md). Each function
 * replaces a batch that has only puts, and passes on what is fit already or is damaged. Any thread. */
#ifndef TD_APP_CONVERSION_H
#define TD_APP_CONVERSION_H

#include "store/store.h"

/* The server gets what all the nodes had. */
bool td_convert_for_one_server(struct td_batch *records, struct td_error *error);

/* What a single server had becomes the estate of a node that is gone, for the first one that starts. */
bool td_convert_for_cluster(struct td_batch *records, struct td_error *error);

#endif
