import { useState } from "preact/hooks";
import { fullAddress, shortName, uriOf } from "../../../pages/address";
import { request, useEvents } from "../../../pages/http";
import { Icon } from "../../../pages/icon";
import { startPage, StreamNotice, useAction } from "../../../pages/page";
import { failureOf } from "../../../pages/status";
import { Steps } from "../../../pages/steps";

/** The caller and the callee each have the SIP status that their phone gave last. */
interface Call {
  to: string;
  caller?: number;
  callee?: number;
  ended?: boolean;
}

const STORED = "click-to-dial"; // the URL of the tab's call, so that a reload goes on following it

const focus = (element: HTMLElement | null) => element?.focus();
const hasFailed = (status = 0) => status >= 300 && status !== 487; // 487 comes of hanging up

function stepsOf({ caller = 0, callee = 0, ended }: Call, name: string): string[] {
  if (hasFailed(caller)) return [`Your phone was not reached: ${failureOf(caller)}`];
  const steps = ["Calling your phone"];
  if (caller >= 200 && caller < 300) {
    steps[0] = "You have answered";
    if (hasFailed(callee)) return [...steps, `${name} was not reached: ${failureOf(callee)}`];
    if (callee >= 200 && callee < 300) steps.push(`Connected to ${name}`);
    else steps.push(callee >= 180 && callee < 200 ? `The phone of ${name} is ringing` : `Calling ${name}`);
  } else if (caller >= 180 && caller < 200) {
    steps[0] = "Your phone is ringing";
  }
  return ended ? [...steps, "The call has ended"] : steps;
}

function Progress({ url, user, close }: { url: string; user: string; close: () => void }) {
  const [call, setCall] = useState<Call>();
  const stream = useEvents(url, { call: setCall });
  const { run, problem } = useAction();
  const end = () => run(() => request("DELETE", url));
  const name = call ? shortName(call.to, user) : "";
  const isFailure = hasFailed(call?.caller) || hasFailed(call?.callee);
  const isOver = isFailure || call?.ended || stream === "gone";
  const steps = call ? stepsOf({ ...call, ended: isOver }, name) : [isOver ? "The call has ended" : "Loading"];

  return (
    <section class="card narrow">
      <h2>{call ? `Call to ${name}` : "Your call"}</h2>
      <Steps steps={steps} outcome={isFailure ? "failed" : isOver ? "done" : undefined} />
      <StreamNotice state={stream} />
      {problem}
      <button class={isOver ? "primary" : "bad"} ref={focus} onClick={isOver ? close : end}>
        <Icon name={isOver ? "phone" : "hang-up"} />{isOver ? "New call" : "End call"}
      </button>
    </section>
  );
}

void startPage("phone", ({ me: { user } }) => {
  const [url, setUrl] = useState(sessionStorage.getItem(STORED) ?? "");
  const [to, setTo] = useState(new URLSearchParams(location.search).get("to") ?? "");
  const [isWaiting, setIsWaiting] = useState(false);
  const { run, problem } = useAction();

  function follow(call: string) {
    sessionStorage.setItem(STORED, call);
    setUrl(call);
  }

  async function dial(event: Event) {
    event.preventDefault();
    if (isWaiting) return;
    setIsWaiting(true);
    await run(async () => {
      const { call } = await request<{ call: string }>("POST", "calls", { to: uriOf(fullAddress(to, user)) });
      follow(call);
    });
    setIsWaiting(false);
  }

  if (url) return <Progress url={url} user={user} close={() => follow("")} />;
  return (
    <form class="card narrow" onSubmit={dial}>
      <h2>Whom do you want to call?</h2>
      <p class="muted">Your own phone rings first. When you answer, theirs does.</p>
      <label>
        Name or number
        <input required ref={focus} autocapitalize="none" value={to}
          onInput={(event) => setTo(event.currentTarget.value)} />
      </label>
      {problem}
      <button class="good"><Icon name="phone" />Call</button>
    </form>
  );
});
