import { useContext } from "preact/hooks";
import { send } from "../api";
import { count, mebibytes, number } from "../format";
import { usePolled } from "../hooks";
import { LiveContext } from "../live";
import { Ask } from "../parts/form";
import { Badge, Card, Facts, Page, Time, Trouble } from "../parts/layout";
import { CallRatePlot, LatencyPlot, Plot } from "../parts/plot";
import type { Sample, Status } from "../types";

const CODE_LIMIT = 6;

/** The codes that were most frequent, each with its rate. */
function failureSeries(samples: Sample[]): Record<string, (sample: Sample) => number> {
  const sums = new Map<string, number>();
  for (const { failures } of samples)
    for (const [code, rate] of Object.entries(failures)) sums.set(code, (sums.get(code) ?? 0) + rate);
  const codes = [...sums].sort(([, left], [, right]) => right - left).slice(0, CODE_LIMIT);
  if (!codes.length) return { any: ({ rates }) => rates.failed };
  return Object.fromEntries(codes.map(([code]) => [code, ({ failures }: Sample) => failures[code] ?? 0]));
}

function NextStep({ status }: { status: Status }) {
  if (!status.apps) return <p class="notice">No app is running, so no call is served. <a href="/ui/apps">Deploy one</a>.</p>;
  if (!status.users) return <p class="notice">Phones need a user to register as. <a href="/ui/users">Add one</a>.</p>;
  return null;
}

export function OverviewPage() {
  const { samples } = useContext(LiveContext);
  const { data: status, problem } = usePolled<Status>("status");
  const latest = samples.at(-1);
  const figures = [
    ["calls", "Calls", latest?.calls],
    ["registrations", "Registrations", latest?.registrations],
    ["sessions", "Sessions", latest?.sessions],
    ["apps", "Apps", status?.apps],
  ] as const;
  return (
    <Page title="Overview">
      <Trouble problem={problem} />
      {status && <NextStep status={status} />}
      <div class="figures">
        {figures.map(([page, name, value]) => (
          <a key={page} class="card" href={`/ui/${page}`}>{name}<b>{value === undefined ? "–" : number(value)}</b></a>
        ))}
      </div>
      <div class="tiles">
        <Plot title="Calls in progress" series={{ calls: ({ calls }) => calls }} />
        <CallRatePlot />
        <Plot title="Failures per second, by code" series={failureSeries(samples)} />
        <LatencyPlot />
        <Plot title="Requests per second" series={{ received: ({ rates }) => rates.requests }} />
        <Plot title="Memory, MiB" series={{ resident: ({ memory }) => mebibytes(memory) }} />
      </div>
      {status && (
        <Card title="Server" actions={status.state === "ready" && (
          <Ask verb="Drain" title="Drain this server?" isDestructive work={() => send("POST", "drain", {})}>
            <p>
              It refuses new calls, and exits when its {count(status.calls, "call")} in progress have ended or the drain
              timeout has passed. It cannot be started from here.
            </p>
          </Ask>
        )}>
          <Facts of={{
            State: <Badge text={status.state} />,
            Version: status.version,
            Started: <Time at={status.started} />,
            Store: status.store,
            Workers: status.workers,
            CPU: latest && `${number(Math.round(latest.cpu * 100))} % of a core`,
            Connections: latest?.connections,
            Domains: status.domains.join(", "),
            Listeners: status.listeners.map(({ transport, address }) => `${transport} ${address}`).join(", "),
          }} />
        </Card>
      )}
    </Page>
  );
}
