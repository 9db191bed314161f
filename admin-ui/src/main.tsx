// The frame around every page: the login, the navigation, and the search that leads to a call's ladder.
import { render, type ComponentType } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { get, hasProof, logOut, news, path } from "./api";
import { LoginContext } from "./hooks";
import { LiveContext, useLive } from "./live";
import { AppPage, AppsPage } from "./pages/apps";
import { CallsPage } from "./pages/calls";
import { CertificatePage, CertificatesPage } from "./pages/certificates";
import { ChangesPage } from "./pages/changes";
import { ClusterPage } from "./pages/cluster";
import { ConcurrencyPage } from "./pages/concurrency";
import { LoginPage } from "./pages/login";
import { LogsPage } from "./pages/logs";
import { OverviewPage } from "./pages/overview";
import { RegistrationPage, RegistrationsPage } from "./pages/registrations";
import { RouterPage } from "./pages/router";
import { SessionPage, SessionsPage } from "./pages/sessions";
import { TracePage, TracesPage } from "./pages/traces";
import { UsersPage } from "./pages/users";
import { Badge, Page } from "./parts/layout";
import { go, usePlace } from "./place";
import type { List, Login } from "./types";
import "./style.css";

const SECTIONS = new Map<string, [name: string, list: ComponentType, item?: ComponentType<{ id: string }>]>([
  ["", ["Overview", OverviewPage]],
  ["calls", ["Calls", CallsPage]],
  ["traces", ["Traces", TracesPage, TracePage]],
  ["apps", ["Apps", AppsPage, AppPage]],
  ["router", ["Router", RouterPage]],
  ["concurrency", ["Concurrency", ConcurrencyPage]],
  ["sessions", ["Sessions", SessionsPage, SessionPage]],
  ["registrations", ["Registrations", RegistrationsPage, RegistrationPage]],
  ["users", ["Users", UsersPage]],
  ["certificates", ["Certificates", CertificatesPage, CertificatePage]],
  ["cluster", ["Cluster", ClusterPage]],
  ["logs", ["Log", LogsPage]],
  ["changes", ["Changes", ChangesPage]],
]);

const NoPage = () => <Page title="No such page"><p>Go to <a href="/ui/">the overview</a>.</p></Page>;

/** A recent call; or else a call that is up but has outlived its trace; or else any request, such as a registration. */
async function placeOf(search: string): Promise<string> {
  const query = path`search=${search}`;
  for (const list of [`traces?${query}`, `calls?${query}`, `traces?method=*&${query}`]) {
    const [first, second] = (await get<List<{ id: string }>>(`${list}&limit=2`).catch(() => undefined))?.items ?? [];
    if (first) return second || list.startsWith("calls") ? `/ui/${list}` : path`/ui/traces/${first.id}`;
  }
  return `/ui/traces?${query}`;
}

function FindCall() {
  const input = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => {
    function onKey(event: KeyboardEvent) {
      if (event.key !== "/" || (event.target as Element).closest("input, textarea, select, dialog")) return;
      event.preventDefault();
      input.current?.select();
    }
    addEventListener("keydown", onKey);
    return () => removeEventListener("keydown", onKey);
  }, []);

  return (
    <form role="search" class="find" onSubmit={(event) => (event.preventDefault(), void placeOf(input.current?.value.trim() ?? "").then(go))}>
      <input ref={input} type="search" aria-label="Find a call" aria-keyshortcuts="/" placeholder="Find a call by user, number or Call-ID" />
    </form>
  );
}

function Frame({ login }: { login: Login }) {
  const [section = "", id] = usePlace().segments;
  const live = useLive();
  const main = useRef<HTMLElement>(null);
  // With the page, and not a frame later: by then the operator may have put the focus somewhere.
  useLayoutEffect(() => {
    document.querySelector("nav [aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [section, id]);
  const [, All = NoPage, Item = NoPage] = SECTIONS.get(section) ?? [];
  const state = live.isLost ? "disconnected" : live.samples.at(-1)?.state;
  return (
    <div class="frame">
      <header>
        <a class="brand" href="/ui/"><img src="/ui/icon.svg" alt="" />Tandem</a>
        <FindCall />
        <div class="row">
          <span role="status">{state && <Badge text={state} />}</span>
          {login.role === "read-only" && <Badge text="read-only" />}
          <button class="quiet" onClick={() => void logOut().catch(() => undefined)}>Log out</button>
        </div>
      </header>
      <nav aria-label="Pages">
        {[...SECTIONS].map(([key, [name]]) => <a key={key} href={`/ui/${key}`} aria-current={key === section ? "page" : undefined}>{name}</a>)}
      </nav>
      <main ref={main} tabIndex={-1}>
        <LoginContext.Provider value={login}>
          <LiveContext.Provider value={live}>{id === undefined ? <All /> : <Item key={id} id={id} />}</LiveContext.Provider>
        </LoginContext.Provider>
      </main>
    </div>
  );
}

function Admin() {
  const [login, setLogin] = useState<Login | null | undefined>(hasProof() ? undefined : null);
  useEffect(() => {
    news.addEventListener("logout", () => setLogin(null));
    if (hasProof()) get<Login>("login").then(setLogin, () => setLogin(null));
  }, []);
  return login ? <Frame login={login} /> : login === null && <LoginPage onLogin={setLogin} />;
}

render(<Admin />, document.body);
