import { useState } from "preact/hooks";
import { shortName } from "../../../pages/address";
import { request, useEvents } from "../../../pages/http";
import { Icon } from "../../../pages/icon";
import { startPage, StreamNotice, useAction } from "../../../pages/page";
import { Steps } from "../../../pages/steps";

interface Wish {
  callee: string;
  state: "offered" | "waiting" | "calling" | "connected" | "failed" | "expired";
}

const WISH = `wish${location.search}`; // the link's query names the session

function Progress({ state, name }: { state: Wish["state"]; name: string }) {
  switch (state) {
    case "offered":
      return <p class="muted">When {name} is free, your phone rings. Answer it, and you are put through.</p>;
    case "waiting":
      return <Steps steps={[`Waiting until ${name} is free. You can close this page.`]} />;
    case "calling":
      return <Steps steps={[`${name} is free`, "Calling you both, your phone first"]} />;
    case "connected":
      return <Steps steps={[`${name} is free`, "You have been connected"]} outcome="done" />;
    case "failed":
      return <Steps steps={[`${name} is free`, "One of you was not reached"]} outcome="failed" />;
    case "expired":
      return <Steps steps={[`${name} did not become free in time`]} outcome="failed" />;
  }
}

void startPage("phone", ({ me: { user } }) => {
  const [wish, setWish] = useState<Wish>();
  const stream = useEvents(WISH, { wish: setWish });
  const { run, problem } = useAction();

  if (stream === "gone") {
    return (
      <section class="card narrow">
        <h2>{location.search ? "This link has expired, or is not yours" : "Nothing to call back"}</h2>
        <p class="muted">When a call of yours is not taken, your phone gets a message with a link.</p>
      </section>
    );
  }
  if (!wish) return <StreamNotice state={stream} />;

  const name = shortName(wish.callee, user);
  const isUnderWay = wish.state === "waiting" || wish.state === "calling";
  const toggle = () => run(() => request(isUnderWay ? "DELETE" : "POST", WISH));
  return (
    <section class="card narrow">
      <h2>Your call to {name}</h2>
      <Progress state={wish.state} name={name} />
      <StreamNotice state={stream} />
      {problem}
      {wish.state !== "connected" && (
        <button class={isUnderWay ? "" : "good"} onClick={toggle}>
          <Icon name={isUnderWay ? "cross" : "phone"} />{isUnderWay ? "Cancel" : "Call me back"}
        </button>
      )}
    </section>
  );
});
