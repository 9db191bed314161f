// What the pages read of the admin API's replies. http/admin/openapi.json is their definition.
export interface List<Item> {
  items: Item[];
  total: number;
  next: string | null;
}

export interface Notice {
  message: string;
  file?: string;
  line?: number;
}

export interface Login {
  role: "admin" | "read-only";
  operator: string | null;
  proof?: string;
}

export interface Status {
  state: string;
  version: string;
  started: string;
  store: string;
  domains: string[];
  listeners: { transport: string; address: string; advertised: string }[];
  workers: number;
  apps: number;
  users: number;
  calls: number;
}

export interface Sample {
  time: string;
  state: string;
  negotiator: string;
  execution: string;
  calls: number;
  registrations: number;
  sessions: number;
  connections: number;
  memory: number;
  cpu: number;
  rates: Record<"requests" | "calls" | "answered" | "failed" | "lock_holds" | "lock_waits", number>;
  failures: Record<string, number>;
  latency: Record<"p50" | "p95" | "p99", number> | null;
  lock_wait: number | null;
}

export interface Change {
  id: string;
  time: string;
  operator: string | null;
  via: string;
  address: string;
  method: string;
  path: string;
  status: number;
  result: object;
}

export interface Version {
  state: string;
  revision: number;
  version: string | null;
  deployed: string;
  sessions: number;
  calls: number;
}

export interface App extends Version {
  name: string;
  description: string | null;
  runtime: string | null;
  error?: Notice;
  negotiator: string;
  negotiator_source: string;
  upgrade?: string;
  match?: object | null;
  contract?: Contract | null;
  handlers?: { kind: string; name?: string; path?: string; file?: string; line?: number }[];
}

export interface Contract {
  states: States;
  initial: { state: string; when?: object }[];
}

export type States = Record<string, { needs: { path: string; mode: string; when?: object }[]; states?: States }>;

export interface Resource {
  kind: string;
  name: string | null;
  modes: string[];
}

export interface Lock {
  app: string;
  state: string | null;
  call_id: string | null;
  waiting: boolean;
  milliseconds: number;
  holds: Resource[];
  waits_for: Resource[];
}

export interface Step {
  name?: string;
  region?: string;
  subscriber?: string;
}

export interface Chain {
  description?: string;
  criteria?: object;
  applications: Step[];
}

export interface Router {
  chains: Chain[];
  warnings?: Notice[];
}

export interface Explanation {
  chain: { index: number; description: string | null } | null;
  visits: { app: string | null; routes: string[]; reason: string }[];
  skipped: { app: string | null; reason: string }[];
}

export interface User {
  id: string;
  roles: string[];
}

export interface Registration {
  id: string;
  user: string;
  contact: string;
  expires: string;
  q: number;
  transport: string | null;
  source: string | null;
  path: string | null;
  call_id: string;
  user_agent: string | null;
}

export interface Call {
  id: string;
  call_id: string;
  from: string;
  to: string;
  app: string;
  state: string;
  started: string;
}

export interface SessionSummary {
  id: string;
  app: string;
  key: string | null;
  last_used: string;
  expires: string | null;
}

export interface Session extends SessionSummary {
  calls: number;
  timers: { name: string; remaining: number; every: number; info: unknown }[];
  sessions: { call_id: string | null; data: unknown }[];
  data: unknown;
  truncated: boolean;
}

export interface Certificate {
  name: string;
  source: string;
  fallback: boolean;
  subject: string;
  issuer: string;
  hosts: string[];
  not_before: string;
  not_after: string;
  self_signed: boolean;
  key: string;
  fingerprint: string;
  pem?: string;
}

export interface Cluster {
  clustered: boolean;
  redis?: { url: string; connected: boolean; address?: string; error?: string; warnings: string[] };
  nodes: { id: string; name: string; self: boolean; state: string; seen: string; version?: string; sip?: string;
    calls?: number }[];
}

export interface TraceSummary {
  id: string;
  call_ids: string[];
  method: string;
  from: string;
  to: string;
  state: string;
  status: number | null;
  reason: string | null;
  apps: string[];
  started: string;
  partial: boolean;
}

export interface Trace extends TraceSummary {
  parties: { kind: string; name: string }[];
  events: TraceEvent[];
  truncated: boolean;
}

export interface TraceEvent {
  time: string;
  kind: "sip" | "hop" | "http" | "log" | "note";
  call_id: string | null;
  source: number;
  target: number;
  label: string;
  status?: number;
  text?: string;
  transport?: string;
  repeat?: boolean;
  level?: string;
}

export interface LogLine {
  time: string;
  level: string;
  app: string | null;
  call_id: string | null;
  text: string;
}
