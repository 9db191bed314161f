import { useEffect, useMemo, useReducer, useState } from "preact/hooks";
import { shortName } from "../../../pages/address";
import { Composer, Lines } from "../../../pages/chat";
import { Icon } from "../../../pages/icon";
import { startPage } from "../../../pages/page";
import { CallPanel } from "./call-panel";
import { People } from "./people";
import { Phone, type Settings } from "./phone";
import "./style.css";

function Conversation({ phone, peer }: { phone: Phone; peer: string }) {
  const name = shortName(peer, phone.settings.user);
  const conversation = phone.conversations.get(peer);
  if (conversation) conversation.unread = 0;
  function send(text: string) {
    phone.write(peer, text);
    return true;
  }

  return (
    <section class="card" aria-label="Conversation">
      <div class="row wraps">
        <h2 class="grow">{name}</h2>
        <button disabled={!phone.canDial} onClick={() => phone.dial(peer, false)}><Icon name="phone" />Call</button>
        <button disabled={!phone.canDial} onClick={() => phone.dial(peer, true)}><Icon name="video" />Video</button>
      </div>
      <Lines lines={conversation?.lines ?? []} whenEmpty={`Call ${name}, or write below.`} />
      <Composer send={send} />
    </section>
  );
}

function Webphone({ settings }: { settings: Settings }) {
  const [, redraw] = useReducer((count: number) => count + 1, 0);
  const phone = useMemo(() => new Phone(settings, () => redraw(undefined)), []);
  const [chosen, choose] = useState<string>();
  const { call } = phone;

  useEffect(() => {
    const stop = () => phone.stop();
    const resume = ({ persisted }: PageTransitionEvent) => persisted && location.reload();
    phone.start();
    addEventListener("pagehide", stop);
    addEventListener("pageshow", resume);
    return () => {
      removeEventListener("pagehide", stop);
      removeEventListener("pageshow", resume);
      stop();
    };
  }, [phone]);

  // Until the user has chosen, the first who calls or writes is shown.
  const first = call?.peer ?? [...phone.conversations.keys()][0];
  useEffect(() => choose((peer) => peer ?? first), [first]);
  useEffect(() => {
    document.title = call?.stage === "incoming" ? `${call.name} is calling` : "Web phone";
  }, [call?.stage]);

  return (
    <>
      <p class="row wraps state" role="status">
        <span class={phone.isOnline ? "dot on" : "dot"} />
        <strong>{phone.status}</strong>
        <span>{phone.notice}</span>
      </p>
      {call && <CallPanel call={call} answer={(video) => phone.answer(video)} />}
      <div class="columns">
        <People phone={phone} chosen={chosen} choose={choose} />
        {chosen ? <Conversation key={chosen} phone={phone} peer={chosen} /> : (
          <p class="card muted hint">Choose someone to call or write to.</p>
        )}
      </div>
    </>
  );
}

void startPage("phone", ({ me: { user, websocket, ice_servers } }) => {
  if (!websocket) return <p class="card problem">The server has no WebSocket listener that this page can use.</p>;
  return <Webphone settings={{ user, socket: websocket, iceServers: ice_servers }} />;
});
