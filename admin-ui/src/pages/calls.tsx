import { path, send } from "../api";
import { party } from "../format";
import { Ask } from "../parts/form";
import { AppLink, Badge, LadderLink, Page, Time } from "../parts/layout";
import { ACTIONS, Listing } from "../parts/table";
import { here } from "../place";
import type { Call } from "../types";

/** The API's list, narrowed as this page's URL says; and the words for that. */
export function narrowed(list: string, ...names: string[]): [url: string, scope: string] {
  const given = [...here().query].filter(([name]) => names.includes(name));
  return given.length ? [`${list}?${new URLSearchParams(given)}`, ` of ${given.map((pair) => pair.join(" ")).join(", ")}`] : [list, ""];
}

export const HangUp = ({ call }: { call: Call }) => (
  <Ask verb="Hang up" title="Hang up this call?" isDestructive work={() => send("DELETE", path`calls/${call.id}`)}>
    <p>This ends 1 call, with all its legs: from {party(call.from)} to {party(call.to)}.</p>
  </Ask>
);

export function CallsPage() {
  const [url, scope] = narrowed("calls", "app", "revision");
  return (
    <Page title={`Calls${scope}`}>
      <div class="card">
        <Listing<Call> url={url} keyOf={({ id }) => id} searchLabel="Search calls in progress"
          empty={<>No call is in progress. Those that have ended or failed are in <a href="/ui/traces">the traces</a>.</>}
          columns={{
            From: ({ from }) => party(from),
            To: ({ to }) => party(to),
            State: ({ state }) => <Badge text={state} />,
            App: ({ app }) => <AppLink name={app} />,
            Began: ({ started }) => <Time at={started} />,
            [ACTIONS]: (call) => <div class="row last"><LadderLink callId={call.call_id}>Ladder</LadderLink><HangUp call={call} /></div>,
          }} />
      </div>
    </Page>
  );
}
