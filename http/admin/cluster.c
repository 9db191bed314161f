/* The route that shows the cluster. */
#include "cluster/cluster.h"
#include "http/admin/forms.h"

void td_admin_get_cluster(void *context, struct td_http_exchange *exchange)
{
    struct td_cluster *cluster = td_admin_node(context)->settings.cluster;
    td_http_respond_json(exchange, 200,
                         cluster ? td_cluster_report(cluster) : json_pack("{s:b, s:[]}", "clustered", false, "nodes"));
}
