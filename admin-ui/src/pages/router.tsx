import { useState } from "preact/hooks";
import { Problem, send } from "../api";
import { pretty, ruleInWords } from "../format";
import { useAction, useMayWrite, usePolled, useSetting } from "../hooks";
import { Area, Field, Form, Select } from "../parts/form";
import { Card, Page, Trouble, Warnings } from "../parts/layout";
import type { App, Chain, List, Notice, Router, Step } from "../types";
import { TryRequest } from "./router_try";

const REGIONS = ["NEUTRAL", "ORIGINATING", "TERMINATING"];

/** A chain whose criteria are text, since they are not JSON at every keystroke. */
type Draft = Omit<Chain, "criteria"> & { criteria: string };

const draftOf = (chain: Chain): Draft => ({ ...chain, criteria: chain.criteria ? JSON.stringify(chain.criteria) : "" });

function chainOf({ criteria, description, applications }: Draft, index: number): Chain {
  try {
    return { description: description || undefined, criteria: criteria.trim() ? JSON.parse(criteria) : undefined, applications };
  } catch {
    throw new Problem(`The criteria of chain ${index + 1} are not JSON.`);
  }
}

function describe(criteria: string): string {
  try {
    return criteria.trim() ? `Takes a request if ${ruleInWords(JSON.parse(criteria))}.` : "Takes every request.";
  } catch {
    return "This is no rule yet.";
  }
}

interface Entry<Item> {
  list: Item[];
  index: number;
  onChange(list: Item[]): void;
}

const changed = <Item,>({ list, index, onChange }: Entry<Item>) => (change: Partial<Item>) =>
  onChange(list.map((item, at) => (at === index ? { ...item, ...change } : item)));

function Order<Item>({ name, list, index, onChange }: Entry<Item> & { name: string }) {
  const others = list.filter((_, at) => at !== index);
  const moveTo = (at: number) => () => onChange([...others.slice(0, at), list[index] as Item, ...others.slice(at)]);
  return (
    <div class="row">
      <button type="button" aria-label={`Move ${name} up`} disabled={index === 0} onClick={moveTo(index - 1)}>↑</button>
      <button type="button" aria-label={`Move ${name} down`} disabled={index === others.length} onClick={moveTo(index + 1)}>↓</button>
      <button type="button" aria-label={`Remove ${name}`} class="risky" onClick={() => onChange(others)}>Remove</button>
    </div>
  );
}

function StepEditor({ apps, ...entry }: Entry<Step> & { apps: string[] }) {
  const { name = "", region = "NEUTRAL", subscriber = "", ...others } = entry.list[entry.index] as Step;
  const change = changed(entry);
  const extras = Object.entries(others).filter(([, value]) => String(value) && value !== "NO_ROUTE");
  return (
    <li class="row ends wraps">
      <Select label={`App ${entry.index + 1}`} value={name} options={apps} onChange={(name) => change({ name })} />
      <Select label="Region" value={region} options={REGIONS} onChange={(region) => change({ region })} />
      <Field label="Subscriber" value={subscriber} placeholder="by its region" onChange={(text) => change({ subscriber: text || undefined })} />
      <Order name={`app ${entry.index + 1}`} {...entry} />
      {extras.length > 0 && <small>{extras.map(([key, value]) => `${key}: ${value}`).join("; ")}</small>}
    </li>
  );
}

function ChainEditor({ apps, ...entry }: Entry<Draft> & { apps: string[] }) {
  const { description = "", criteria, applications } = entry.list[entry.index] as Draft;
  const change = changed(entry);
  const setSteps = (applications: Step[]) => change({ applications });
  return (
    <fieldset class="chain">
      <legend>Chain {entry.index + 1}</legend>
      <div class="row ends wraps">
        <Field label="Description" value={description} onChange={(description) => change({ description })} />
        <Order name={`chain ${entry.index + 1}`} {...entry} />
      </div>
      <Field label="Criteria" value={criteria} placeholder='{"equal": {"request.method": "INVITE"}}' onChange={(criteria) => change({ criteria })} />
      <small>{describe(criteria)}</small>
      <ol class="stack">
        {applications.map((_, index) => <StepEditor key={index} apps={apps} list={applications} index={index} onChange={setSteps} />)}
      </ol>
      <div><button type="button" onClick={() => setSteps([...applications, { name: apps[0] }])}>Add an app</button></div>
    </fieldset>
  );
}

function Chains() {
  const { data, problem, reload } = useSetting<Router>("router");
  const deployed = usePolled<List<App>>("apps?limit=1000");
  const apps = deployed.data?.items.map(({ name }) => name);
  const [edited, setEdited] = useState<Draft[] | string>();
  const [warnings, setWarnings] = useState<Notice[]>();
  const action = useAction();
  const mayWrite = useMayWrite();
  if (!data || !apps) return <Trouble problem={problem ?? deployed.problem} />;

  const draft = edited ?? data.value.chains.map(draftOf);
  const text = () => (typeof draft === "string" ? draft : pretty({ chains: draft.map(chainOf) }));
  async function put(query: string) {
    const type = /^\s*[{[]/.test(text()) ? "application/json" : "text/plain";
    const router = await send<Router>("PUT", `router${query}`, text(), { ...data?.guard, "Content-Type": type });
    setWarnings(router.warnings);
    return router;
  }
  const discard = async () => (await reload(), setEdited(undefined));
  const save = async () => (await put(""), await discard(), "The router uses these chains now.");
  const switchView = async () => setEdited(typeof draft === "string" ? (await put("?dry_run=true")).chains.map(draftOf) : text());

  return (
    <Card title="Chains" actions={mayWrite && (
      <button onClick={() => action.run(switchView)}>{typeof draft === "string" ? "Edit as a form" : "Edit as text"}</button>
    )}>
      <Form action={action} work={save}>
        <fieldset class="stack" disabled={!mayWrite}>
          {typeof draft === "string"
            ? <Area label="JSON, or the properties format" value={draft} onChange={setEdited} />
            : draft.map((_, index) => <ChainEditor key={index} apps={apps} list={draft} index={index} onChange={setEdited} />)}
          {draft.length === 0 && <p class="empty">Without chains, a request goes to the apps that match it, by their priority. Add a chain to choose yourself.</p>}
        </fieldset>
        {mayWrite && (
          <div class="row wraps">
            {typeof draft !== "string" && (
              <button type="button" onClick={() => setEdited([...draft, { criteria: "", applications: [{ name: apps[0] }] }])}>Add a chain</button>
            )}
            <span class="grow" />
            <button type="button" disabled={edited === undefined} onClick={() => action.run(discard)}>Discard</button>
            <button type="button" disabled={edited === undefined}
              onClick={() => action.run(async () => (await put("?dry_run=true"), "It would be accepted."))}>Check only</button>
            <button class="primary" disabled={edited === undefined || action.busy}>Save</button>
          </div>
        )}
      </Form>
      <Warnings of={warnings} />
    </Card>
  );
}

export const RouterPage = () => <Page title="Router"><Chains /><TryRequest /></Page>;
