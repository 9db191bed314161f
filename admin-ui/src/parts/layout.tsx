// The small pieces that every page is made of.
import type { ComponentChildren } from "preact";
import { useEffect, useId } from "preact/hooks";
import { path, type Problem } from "../api";
import { relativeTime } from "../format";
import type { Action } from "../hooks";
import type { Notice } from "../types";

interface Titled {
  title: string;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

export function Page({ title, actions, children }: Titled) {
  useEffect(() => void (document.title = `${title} · Tandem`), [title]);
  return (
    <>
      <div class="row wraps"><h1 class="heading">{title}</h1>{actions}</div>
      {children}
    </>
  );
}

export function Card({ title, actions, children }: Titled) {
  const id = useId();
  return (
    <section class="card" aria-labelledby={id}>
      <div class="row wraps"><h2 id={id} class="heading">{title}</h2>{actions}</div>
      {children}
    </section>
  );
}

/** Those without a value are left out. */
export function Facts({ of }: { of: Record<string, ComponentChildren> }) {
  const known = Object.entries(of).filter(([, value]) => value || value === 0);
  return <dl class="facts">{known.map(([name, value]) => <div key={name}><dt>{name}</dt><dd>{value}</dd></div>)}</dl>;
}

const TONES: Record<string, string> = {
  active: "good", ready: "good", confirmed: "good", answered: "good", connected: "good", holds: "good",
  draining: "warning", starting: "warning", early: "warning", ringing: "warning", waits: "warning", warning: "warning",
  failed: "bad", dead: "bad", error: "bad", expired: "bad", disconnected: "bad",
};

export const Badge = ({ text, tone = TONES[text] }: { text: string; tone?: string }) =>
  <span class={`badge ${tone ?? ""}`}>{text}</span>;

export const toneOfStatus = (status: number): string =>
  status === 401 || status === 407 || status < 200 ? "" : status < 300 ? "good" : status < 400 ? "warning" : "bad";

export const Time = ({ at }: { at: string }) =>
  <time dateTime={at} title={new Date(at).toLocaleString()}>{relativeTime(at)}</time>;

export const AppLink = ({ name }: { name: string | null }) => (name ? <a href={path`/ui/apps/${name}`}>{name}</a> : null);

export const LadderLink = ({ callId, children }: { callId: string | null; children?: ComponentChildren }) =>
  callId ? <a href={path`/ui/traces/${callId}`}>{children ?? callId}</a> : null;

export const located = ({ file, line, message }: Notice): string =>
  (file ? `${file}${line ? `:${line}` : ""}: ` : line ? `Line ${line}: ` : "") + message;

export const Trouble = ({ problem }: { problem?: Problem | Notice }) =>
  problem ? <p class="notice bad" role="alert">{located(problem)}</p> : null;

export const Warnings = ({ of = [] }: { of?: Notice[] }) =>
  <>{of.map((warning) => <p class="notice warning" key={warning}>{located(warning)}</p>)}</>;

export const Outcome = ({ of }: { of: Action }) =>
  of.success ? <p class="notice good" role="status">{of.success}</p> : <Trouble problem={of.problem} />;

export const Code = ({ label, children }: { label: string; children: ComponentChildren }) =>
  <pre tabIndex={0} role="group" aria-label={label}>{children}</pre>;
