import { useState } from "preact/hooks";
import { path, send } from "../api";
import { count, duration, pretty } from "../format";
import { useMayWrite, usePolled } from "../hooks";
import { Area, Ask } from "../parts/form";
import { AppLink, Card, Code, Facts, LadderLink, Page, Time, Trouble } from "../parts/layout";
import { Listing, Table } from "../parts/table";
import { go } from "../place";
import type { Session, SessionSummary } from "../types";
import { narrowed } from "./calls";

export function SessionsPage() {
  const [url, scope] = narrowed("sessions", "app");
  if (!useMayWrite())
    return <Page title="Sessions"><p class="notice">Sessions may hold secrets. Log in with the admin token to see them.</p></Page>;
  return (
    <Page title={`Sessions${scope}`}>
      <div class="card">
        <Listing<SessionSummary> url={url} searchLabel="Search sessions"
          empty="There is no application session. One begins with a call, or when an app keeps data under a key."
          columns={{
            Session: ({ id, key }) => <a href={path`/ui/sessions/${id}`}>{key ?? id}</a>,
            App: ({ app }) => <AppLink name={app} />,
            "Last used": (session) => <Time at={session.last_used} />,
            Expires: ({ expires }) => (expires ? <Time at={expires} /> : "not yet"),
          }} />
      </div>
    </Page>
  );
}

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Only what the operator has changed (RFC 7396), so that the app's writes to the rest meanwhile stay. */
function mergePatch(before: unknown, after: unknown): unknown {
  if (!isObject(before) || !isObject(after)) return after;
  const keys = Object.keys({ ...before, ...after }).filter((key) => pretty(before[key]) !== pretty(after[key]));
  return Object.fromEntries(keys.map((key) => [key, mergePatch(before[key], after[key] ?? null)]));
}

function EditData({ session }: { session: Session }) {
  const [before, setBefore] = useState<unknown>();
  const [typed, setTyped] = useState("");
  return (
    <Ask label="Edit" verb="Save" title="Edit the session’s data"
      onOpen={() => (setBefore(session.data), setTyped(pretty(session.data)))}
      work={async () => send("PATCH", path`sessions/${session.id}`, { data: mergePatch(before, JSON.parse(typed)) })}>
      <Area label="As JSON" value={typed} onChange={setTyped} />
    </Ask>
  );
}

export function SessionPage({ id }: { id: string }) {
  const { data: session, problem } = usePolled<Session>(path`sessions/${id}`);
  return (
    <Page title={`Session ${session?.key ?? id}`} actions={session && !problem && (
      <Ask verb="End session" title="End this session?" isDestructive
        work={async () => (await send("DELETE", path`sessions/${id}`), go("/ui/sessions"))}>
        <p>This ends {count(session.calls, "call")}, and removes the session’s data and timers.</p>
      </Ask>
    )}>
      <Trouble problem={problem} />
      {session && (
        <>
          <div class="card">
            <Facts of={{
              App: <AppLink name={session.app} />,
              Id: session.id,
              "Last used": <Time at={session.last_used} />,
              Expires: session.expires && <Time at={session.expires} />,
            }} />
          </div>
          <Card title="Data" actions={!session.truncated && <EditData session={session} />}>
            <Code label="Data">{pretty(session.data)}</Code>
            {session.truncated && <small>It is too large to show in full.</small>}
          </Card>
          {session.sessions.length > 0 && (
            <Card title="SIP sessions">
              <Table items={session.sessions} columns={{
                "Call-ID": (each) => <LadderLink callId={each.call_id} />,
                Data: ({ data }) => <code>{JSON.stringify(data)}</code>,
              }} />
            </Card>
          )}
          {session.timers.length > 0 && (
            <Card title="Timers">
              <Table items={session.timers} columns={{
                Name: ({ name }) => name,
                Fires: ({ remaining }) => `in ${duration(remaining)}`,
                Repeats: ({ every }) => (every ? `every ${duration(every)}` : "no"),
                Info: ({ info }) => info !== null && <code>{JSON.stringify(info)}</code>,
              }} />
            </Card>
          )}
        </>
      )}
    </Page>
  );
}
