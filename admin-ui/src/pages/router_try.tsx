import { useState } from "preact/hooks";
import { send } from "../api";
import { useAction, usePolled } from "../hooks";
import { Area, Form } from "../parts/form";
import { AppLink, Badge, Card } from "../parts/layout";
import { Table } from "../parts/table";
import type { Explanation, Status } from "../types";

const exampleFor = (domain: string): string =>
  `INVITE sip:bob@${domain} SIP/2.0\nFrom: <sip:alice@${domain}>\nTo: <sip:bob@${domain}>`;

function Explained({ chain, visits, skipped }: Explanation) {
  const rows = [...visits.map((visit, index) => ({ ...visit, order: index + 1 })), ...skipped.map((app) => ({ ...app, order: 0 }))];
  return (
    <>
      <p role="status">
        {chain ? `Chain ${chain.index + 1}${chain.description ? ` (${chain.description})` : ""} takes it` : "No chain takes it"}
        {visits.length ? `. It visits ${visits.map(({ app, routes }) => app ?? routes.join(", ")).join(", then ")}.` : ", and it visits no app."}
      </p>
      {rows.length > 0 && (
        <Table items={rows} columns={{
          Turn: ({ order }) => <Badge text={order ? `${order}` : "skipped"} tone={order ? "good" : ""} />,
          App: ({ app }) => <AppLink name={app} />,
          Reason: ({ reason }) => reason,
        }} />
      )}
    </>
  );
}

export function TryRequest() {
  const domain = usePolled<Status>("status").data?.domains[0] ?? "example.com";
  const [typed, setTyped] = useState<string>();
  const [explanation, setExplanation] = useState<Explanation>();
  const action = useAction();
  const request = typed ?? exampleFor(domain);
  async function explain() {
    setExplanation(undefined);
    setExplanation(await send<Explanation>("POST", "router/explain", request, { "Content-Type": "message/sip" }));
  }
  return (
    <Card title="Try a request">
      <Form action={action} work={explain}>
        <Area label="SIP request" value={request} onChange={setTyped} />
        <div class="row"><button class="primary">Try</button><small>It meets the saved chains. Nothing is sent, and no app runs.</small></div>
      </Form>
      {explanation && <Explained {...explanation} />}
    </Card>
  );
}
