import { path, send } from "../api";
import { number } from "../format";
import { useAction, useMayWrite, usePolled } from "../hooks";
import { ContractDiagram } from "../parts/contract";
import { Select } from "../parts/form";
import { AppLink, Badge, Card, LadderLink, Outcome, Page, Trouble } from "../parts/layout";
import { CallRatePlot, LatencyPlot, Plot } from "../parts/plot";
import { Listing } from "../parts/table";
import type { App, List, Lock, Resource } from "../types";

const NEGOTIATORS = {
  szumo: "takes all at once, and holds nothing while it waits",
  ordered: "takes resources one by one, in a global order",
  gatekeeper: "lets one claim at a time collect its resources",
};

const MODELS = {
  reactors: "handlers run on the worker that owns the call",
  pool: "a fixed pool of threads runs them",
  threads: "each gets a thread",
  staged: "each app has a queue and threads of its own",
  auto: "on the worker, until a handler proves slow",
};

const NO_CHOICE = "its default";

interface SwapProps {
  title: string;
  url: string;
  field: string;
  choices: Record<string, string>;
}

function Swap({ title, url, field, choices }: SwapProps) {
  const { data, problem } = usePolled<Record<string, string>>(url);
  const action = useAction();
  const swap = (name: string) => action.run(async () => (await send("PUT", url, { [field]: name }), `${title}: now ${name}.`));
  return (
    <Card title={title}>
      <fieldset class="choices" aria-label={title} disabled={!useMayWrite()}>
        {Object.entries(choices).map(([name, meaning]) => (
          <div class="row" key={name}>
            <button aria-pressed={data?.[field] === name} onClick={() => swap(name)}>{name}</button>
            <small>{meaning}</small>
          </div>
        ))}
      </fieldset>
      <Trouble problem={problem} />
      <Outcome of={action} />
    </Card>
  );
}

function AppContract({ summary, locks }: { summary: App; locks: Lock[] }) {
  const contract = usePolled<App>(path`apps/${summary.name}`).data?.contract;
  const action = useAction();
  const url = path`apps/${summary.name}/negotiator`;
  const choose = (name: string) => action.run(() => (name === NO_CHOICE ? send("DELETE", url) : send("PUT", url, { name })));
  return (
    <li class="stack">
      <fieldset class="row ends wraps" disabled={!useMayWrite()}>
        <h3 class="heading"><AppLink name={summary.name} /> <Badge text={summary.negotiator} /></h3>
        <Select label={`Negotiator of ${summary.name}`} options={[NO_CHOICE, ...Object.keys(NEGOTIATORS)]} onChange={choose}
          value={summary.negotiator_source === "operator" ? summary.negotiator : NO_CHOICE} />
      </fieldset>
      <Outcome of={action} />
      {contract ? <ContractDiagram contract={contract} locks={locks} />
        : <small>It has no contract: the handlers of one application session run one at a time.</small>}
    </li>
  );
}

function Contracts() {
  const apps = usePolled<List<App>>("apps").data?.items;
  const locks = usePolled<List<Lock>>("locks?limit=1000").data?.items ?? [];
  return (
    <Card title="Contracts">
      {apps?.length === 0 && <p class="empty">No app is deployed. <a href="/ui/apps">Deploy one</a>.</p>}
      <ul class="divided">
        {apps?.map((app) => <AppContract key={app.name} summary={app} locks={locks.filter((lock) => lock.app === app.name)} />)}
      </ul>
    </Card>
  );
}

const resources = (list: Resource[]): string =>
  list.map(({ kind, name, modes }) => `${kind}${name ? ` ${name}` : ""} (${modes.join(", ")})`).join("; ");

export const ConcurrencyPage = () => (
  <Page title="Concurrency">
    <div class="tiles">
      <Swap title="Negotiator" url="negotiator" field="name" choices={NEGOTIATORS} />
      <Swap title="Execution model" url="execution" field="model" choices={MODELS} />
    </div>
    <div class="tiles">
      <CallRatePlot />
      <LatencyPlot />
      <Plot title="Locks per second" series={{ granted: ({ rates }) => rates.lock_holds, "waited for": ({ rates }) => rates.lock_waits }} />
      <Plot title="CPU, % of a core" series={{ used: ({ cpu }) => cpu * 100 }} />
    </div>
    <Card title="Who holds and who waits">
      <Listing<Lock> url="locks" empty="Nothing is held now. A handler shows here while it holds a resource or waits for one." columns={{
        App: ({ app }) => <AppLink name={app} />,
        State: ({ state, waiting }) => <>{state} <Badge text={waiting ? "waits" : "holds"} /></>,
        Holds: ({ holds }) => resources(holds),
        "Waits for": (lock) => resources(lock.waits_for),
        Since: ({ milliseconds }) => `${number(milliseconds)} ms`,
        Call: (lock) => <LadderLink callId={lock.call_id} />,
      }} />
    </Card>
    <Contracts />
  </Page>
);
