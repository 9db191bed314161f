// A trace as a ladder diagram: a column for each party, and a row for each event, which opens to show its message.
import { useState } from "preact/hooks";
import { clockTime } from "../format";
import type { Trace, TraceEvent } from "../types";
import { Badge, Code, toneOfStatus } from "./layout";

function Rung({ event, trace }: { event: TraceEvent; trace: Trace }) {
  const [isOpen, setOpen] = useState(false);
  const { source, target, kind, label, text } = event;
  const nameOf = (party: number) => trace.parties[party]?.name;
  const elapsed = (Date.parse(event.time) - Date.parse(trace.started)) / 1000;
  const leg = Math.max(trace.call_ids.indexOf(event.call_id ?? ""), 0) % 4;
  const style = { "--first": Math.min(source, target), "--span": Math.abs(target - source) };
  const words = (
    <span class={`words ${toneOfStatus(event.status ?? 0)}`}>
      {label}{kind === "http" && ` → ${event.status}`}{event.repeat && <small> again</small>}
      <span class="unseen"> from {nameOf(source)} to {nameOf(target)}</span>
    </span>
  );
  const arrow = `arrow ${kind} leg-${leg} ${target < source ? "left" : "right"}`;
  return (
    <li style={style}>
      <time dateTime={event.time} title={clockTime(event.time)}>{elapsed.toFixed(3)} s</time>
      {kind === "log" || kind === "note" ? <p class="aside"><Badge text={event.level ?? kind} /> {label}</p>
        : text ? <button class={arrow} title={label} aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>{words}</button>
        : <p class={arrow} title={label}>{words}</p>}
      {isOpen && <Code label={`${label}, in full`}>{text}</Code>}
    </li>
  );
}

export const Ladder = ({ trace }: { trace: Trace }) => (
  <div class="ladder" tabIndex={0} role="group" aria-label="The ladder" style={{ "--parties": trace.parties.length }}>
    <ol class="parties">
      {trace.parties.map(({ kind, name }, index) => <li key={index}><small>{kind}</small><b>{name}</b></li>)}
    </ol>
    <ol class="rungs">{trace.events.map((event, index) => <Rung key={index} event={event} trace={trace} />)}</ol>
  </div>
);
