import { useState } from "preact/hooks";
import { path, send } from "../api";
import { count, number, pretty, ruleInWords } from "../format";
import { useAction, useMayWrite, usePolled, useSetting } from "../hooks";
import { Deploy } from "../parts/deploy";
import { Area, Ask, Form } from "../parts/form";
import { AppLink, Badge, Card, Facts, Page, Time, Trouble } from "../parts/layout";
import { ACTIONS, Listing, Table } from "../parts/table";
import { go } from "../place";
import type { App, Version } from "../types";
import { LogLines } from "./logs";

const revisionOf = ({ revision, version }: Version): string => (version ? `${revision} (${version})` : `${revision}`);

export const AppsPage = () => (
  <Page title="Apps">
    <Deploy />
    <div class="card">
      <Listing<App> url="apps" searchLabel="Search apps"
        empty={<>No app is deployed. Drop one above; <code>tandem new</code> makes one to start from.</>}
        columns={{
          App: ({ name }) => <AppLink name={name} />,
          State: ({ state }) => <Badge text={state} />,
          Description: (app) => app.error?.message ?? app.description,
          Revision: revisionOf,
          Calls: ({ calls }) => number(calls),
          Deployed: ({ deployed }) => <Time at={deployed} />,
        }} />
    </div>
  </Page>
);

function Undeploy({ app }: { app: App }) {
  const [ends, setEnds] = useState(false);
  const url = path`apps/${app.name}`;
  return (
    <Ask verb="Undeploy" title={`Undeploy ${app.name}?`} isDestructive onOpen={() => setEnds(false)}
      work={async () => (await send("DELETE", `${url}?force=${ends}`), go("/ui/apps"))}>
      <p>It takes no new requests. This {ends ? "ends" : "does not end"} its {count(app.calls, "call")} in progress.</p>
      <label class="row">
        <input type="checkbox" checked={ends} onChange={() => setEnds(!ends)} />Hang up its calls
      </label>
    </Ask>
  );
}

const Versions = ({ name }: { name: string }) => (
  <Card title="Versions">
    <Listing<Version> url={path`apps/${name}/versions`} keyOf={({ revision }) => revision} empty="None is kept." columns={{
      Revision: revisionOf,
      State: ({ state }) => <Badge text={state} />,
      Calls: ({ calls, revision }) => (calls ? <a href={path`/ui/calls?app=${name}&revision=${revision}`}>{number(calls)}</a> : "0"),
      Deployed: ({ deployed }) => <Time at={deployed} />,
      [ACTIONS]: ({ state, revision }) => state !== "active" && (
        <Ask label={`Roll back to ${revision}`} verb="Roll back" title={`Roll ${name} back to revision ${revision}?`}
          work={() => send("POST", path`apps/${name}/rollback`, { revision })}>
          <p>New requests go to that revision. No call is ended.</p>
        </Ask>
      ),
    }} />
  </Card>
);

function Parameters({ name }: { name: string }) {
  const url = path`apps/${name}/params`;
  const { data, problem, reload } = useSetting<object>(url);
  const [typed, setTyped] = useState<string>();
  const action = useAction();
  async function save() {
    await send("PUT", url, typed, data?.guard).finally(reload);
    setTyped(undefined);
    return "The app runs with the new parameters.";
  }
  return (
    <Card title="Parameters">
      <Trouble problem={problem} />
      {data && (
        <Form action={action} work={save}>
          <Area label="As JSON" value={typed ?? pretty(data.value)} onChange={setTyped} />
          <div class="row"><button class="primary" disabled={action.busy || typed === undefined}>Save parameters</button></div>
        </Form>
      )}
    </Card>
  );
}

export function AppPage({ id: name }: { id: string }) {
  const { data: app, problem } = usePolled<App>(path`apps/${name}`);
  const mayWrite = useMayWrite();
  return (
    <Page title={name} actions={app && <Undeploy app={app} />}>
      <Trouble problem={problem ?? app?.error} />
      {app && (
        <>
          <div class="card">
            {app.description && <p>{app.description}</p>}
            <Facts of={{
              State: <Badge text={app.state} />,
              Revision: revisionOf(app),
              Runtime: app.runtime,
              Calls: <a href={path`/ui/calls?app=${name}`}>{count(app.calls, "call")}</a>,
              Sessions: <a href={path`/ui/sessions?app=${name}`}>Show them</a>,
              Negotiator: <a href="/ui/concurrency">{app.negotiator}</a>,
              Upgrade: app.upgrade,
              Takes: app.match && ruleInWords(app.match),
            }} />
          </div>
          <Versions name={name} />
          <div class="tiles">
            <Deploy app={name} />
            {mayWrite && <Parameters name={name} />}
          </div>
          <Card title="Log"><LogLines app={name} /></Card>
          {!!app.handlers?.length && (
            <Card title="Handlers">
              <Table items={app.handlers} columns={{
                Kind: ({ kind }) => kind,
                For: ({ name, path }) => [name, path].join(" "),
                Place: ({ file, line }) => file && `${file}:${line}`,
              }} />
            </Card>
          )}
        </>
      )}
    </Page>
  );
}
