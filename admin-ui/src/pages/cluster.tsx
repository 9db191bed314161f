import { number } from "../format";
import { usePolled } from "../hooks";
import { Badge, Card, Facts, Page, Time, Trouble, Warnings } from "../parts/layout";
import { Table } from "../parts/table";
import type { Cluster } from "../types";

export function ClusterPage() {
  const { data, problem } = usePolled<Cluster>("cluster");
  return (
    <Page title="Cluster">
      <Trouble problem={problem} />
      {data && !data.clustered && (
        <p class="card empty">
          <span>This server stands alone. Start several with <code>--store redis://HOST:PORT</code>, and they serve each other’s calls.</span>
        </p>
      )}
      {data?.redis && (
        <>
          <Card title="Nodes">
            <Table items={data.nodes} columns={{
              Node: ({ name, self }) => <>{name} {self && <Badge text="this one" />}</>,
              State: ({ state }) => <Badge text={state} />,
              Calls: ({ calls }) => calls !== undefined && number(calls),
              SIP: ({ sip }) => sip,
              Version: ({ version }) => version,
              Heartbeat: ({ seen }) => <Time at={seen} />,
            }} />
          </Card>
          <Card title="Redis">
            <Facts of={{
              State: <Badge text={data.redis.connected ? "connected" : "disconnected"} />,
              URL: data.redis.url,
              Server: data.redis.address,
              Cause: data.redis.error,
            }} />
            <Warnings of={data.redis.warnings.map((message) => ({ message }))} />
          </Card>
        </>
      )}
    </Page>
  );
}
