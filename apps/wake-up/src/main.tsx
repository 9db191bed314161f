import { useState } from "preact/hooks";
import { request, useEvents } from "../../../pages/http";
import { Icon } from "../../../pages/icon";
import { startPage, StreamNotice, useAction } from "../../../pages/page";

interface Alarm {
  at?: number;
  ringing?: boolean;
}

const NAPS = [1, 20, 60]; // minutes

// To the next such time of day, in the browser's time zone.
function secondsUntil(time: string): number {
  const [hours = 0, minutes = 0] = time.split(":").map(Number);
  const next = new Date();
  if (next.setHours(hours, minutes, 0, 0) <= Date.now()) next.setDate(next.getDate() + 1);
  return (next.getTime() - Date.now()) / 1000;
}

function describe({ at, ringing }: Alarm): string {
  if (ringing) return "Your phone is ringing";
  if (!at) return "No call is set";
  // The request's own delay must not make 07:30 look like 07:29.
  const time = new Date((at + 1) * 1000).toLocaleString([], { weekday: "long", hour: "numeric", minute: "2-digit" });
  return `Your phone rings on ${time}`;
}

void startPage("clock", () => {
  const [alarm, setAlarm] = useState<Alarm>();
  const [time, setTime] = useState("07:00");
  const stream = useEvents("alarm", { alarm: setAlarm });
  const { run, problem } = useAction();
  const set = (after: number) => run(() => request("PUT", "alarm", { after }));

  function submit(event: Event) {
    event.preventDefault();
    void set(secondsUntil(time));
  }

  return (
    <section class="card narrow">
      <div role="status"><h2>{alarm ? describe(alarm) : "Loading…"}</h2></div>
      <StreamNotice state={stream} />
      <form class="row ends" onSubmit={submit}>
        <label class="grow">
          Time
          <input type="time" required value={time} onInput={(event) => setTime(event.currentTarget.value)} />
        </label>
        <button class="primary"><Icon name="clock" />Wake me</button>
      </form>
      <div class="row">
        {NAPS.map((minutes) => (
          <button key={minutes} class="grow" onClick={() => set(minutes * 60)}>In {minutes} min</button>
        ))}
      </div>
      {problem}
      {(alarm?.at || alarm?.ringing) && (
        <button onClick={() => run(() => request("DELETE", "alarm"))}><Icon name="cross" />Cancel the call</button>
      )}
    </section>
  );
});
