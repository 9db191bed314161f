import { download, path } from "../api";
import { party } from "../format";
import { useAction, usePolled } from "../hooks";
import { Ladder } from "../parts/ladder";
import { AppLink, Badge, Card, Facts, LadderLink, Outcome, Page, Time, toneOfStatus, Trouble } from "../parts/layout";
import { Listing } from "../parts/table";
import { here, setQuery } from "../place";
import type { Call, List, Trace, TraceSummary } from "../types";
import { HangUp, narrowed } from "./calls";

const Result = ({ state, status, reason }: TraceSummary) =>
  status && status >= 300 ? <><Badge text={`${status}`} tone={toneOfStatus(status)} /> {reason}</> : <Badge text={state} />;

function Filter({ name, value, children }: { name: string; value: string; children: string }) {
  const isOn = here().query.get(name) === value;
  return <button aria-pressed={isOn} onClick={() => setQuery({ [name]: isOn ? "" : value, cursor: "" })}>{children}</button>;
}

export function TracesPage() {
  return (
    <Page title="Traces" actions={(
      <>
        <Filter name="state" value="failed">Only failures</Filter>
        <Filter name="method" value="*">All methods</Filter>
      </>
    )}>
      <div class="card">
        <Listing<TraceSummary> url={narrowed("traces", "state", "method", "app")[0]} searchLabel="Search recent calls"
          empty="There is none yet. Make a call, and its messages show here."
          columns={{
            Request: ({ id, method }) => <LadderLink callId={id}>{method || "unknown"}</LadderLink>,
            From: ({ from }) => party(from),
            To: ({ to }) => party(to),
            Result: (trace) => <Result {...trace} />,
            Apps: ({ apps }) => apps.join(", "),
            Began: ({ started }) => <Time at={started} />,
          }} />
      </div>
    </Page>
  );
}

function HangUpIfUp({ trace }: { trace: Trace }) {
  const call = usePolled<List<Call>>(path`calls?search=${trace.id}`).data?.items.find((each) => trace.call_ids.includes(each.call_id));
  return call ? <HangUp call={call} /> : null;
}

export function TracePage({ id }: { id: string }) {
  const url = path`traces/${id}`;
  const { data: trace, problem } = usePolled<Trace>(url);
  const action = useAction();
  const save = () => action.run(() => download(`${url}?format=pcap`, `${id.replace(/[^\w@.-]/g, "_")}.pcap`));
  return (
    <Page title="Ladder" actions={trace && (
      <>
        {["trying", "ringing", "answered", "unknown"].includes(trace.state) && <HangUpIfUp trace={trace} />}
        <button onClick={save}>Download pcap</button>
      </>
    )}>
      <Trouble problem={problem} />
      <Outcome of={action} />
      {trace && (
        <>
          <div class="card">
            <Facts of={{
              From: party(trace.from),
              To: party(trace.to),
              Result: <Result {...trace} />,
              Began: <Time at={trace.started} />,
              Apps: trace.apps.length > 0 && <span class="row wraps">{trace.apps.map((app) => <AppLink key={app} name={app} />)}</span>,
              Legs: trace.call_ids.map((callId, leg) => <div key={callId} class={`leg leg-${leg % 4}`}><code>{callId}</code></div>),
            }} />
          </div>
          {trace.partial && <p class="notice warning">Its beginning is no longer kept.</p>}
          <Card title="Messages" actions={<small>Choose a message to read it. Dashed arrows stay inside the server.</small>}>
            <Ladder trace={trace} />
          </Card>
          {trace.truncated && <p class="notice warning">The trace is too long to show in full.</p>}
        </>
      )}
    </Page>
  );
}
