// Who is online, who has written, and a field for anyone else.
import { useEffect, useState } from "preact/hooks";
import { fullAddress, shortName } from "../../../pages/address";
import { request } from "../../../pages/http";
import { Icon } from "../../../pages/icon";
import type { Phone } from "./phone";

const REFRESH_TIME = 3000; // milliseconds

// Asking also tells a page whose login is over, which then shows the form again.
function useOnline(): string[] {
  const [online, setOnline] = useState<string[]>([]);
  useEffect(() => {
    const refresh = () => {
      if (!document.hidden) request<string[]>("GET", "online").then(setOnline, () => setOnline([]));
    };
    refresh();
    const timer = setInterval(refresh, REFRESH_TIME);
    return () => clearInterval(timer);
  }, []);
  return online;
}

export function People({ phone, chosen, choose }: { phone: Phone; chosen?: string; choose: (peer: string) => void }) {
  const { user } = phone.settings;
  const online = new Set(useOnline());
  const [typed, setTyped] = useState("");
  const people = [...new Set([...online, ...phone.conversations.keys()])].filter((peer) => peer !== user).sort();

  function open(): string | undefined {
    if (!typed.trim()) return undefined;
    const peer = fullAddress(typed, user);
    choose(peer);
    setTyped("");
    return peer;
  }

  function dial(event: Event) {
    event.preventDefault();
    const peer = open();
    if (peer) void phone.dial(peer, false);
  }

  return (
    <section class="card people" aria-label="People">
      <form class="row" onSubmit={dial}>
        <input aria-label="Name or number" placeholder="Name or number" autocapitalize="none" autocomplete="off"
          value={typed} onInput={(event) => setTyped(event.currentTarget.value)} />
        <button class="good" aria-label="Dial" title="Dial" disabled={!phone.canDial}><Icon name="phone" /></button>
        <button type="button" aria-label="Open chat" title="Open chat" onClick={open}><Icon name="chat" /></button>
      </form>
      {people.length === 0 && <p class="muted">Nobody else is online. Log in as another user in a private window.</p>}
      <ul>
        {people.map((peer) => {
          const unread = peer === chosen ? 0 : (phone.conversations.get(peer)?.unread ?? 0);
          return (
            <li key={peer}>
              <button aria-current={peer === chosen} onClick={() => choose(peer)}>
                <span class={online.has(peer) ? "dot on" : "dot"} />
                <span class="grow">{shortName(peer, user)}</span>
                {online.has(peer) && <small> online</small>}
                {unread > 0 && <span class="count"> {unread}<span class="unseen"> unread</span></span>}
              </button>
            </li>
          );
        })}
      </ul>
    </section>
  );
}
