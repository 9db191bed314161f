// A page's requests. When the login is over, they lead to the server's login page, which leads back.
import { useEffect, useState } from "preact/hooks";

export const here = (): string => location.pathname + location.search + location.hash;

/** What the server knows of the user who has logged in. */
export interface Me {
  user: string;
  websocket: string | null;
  ice_servers: RTCIceServer[];
}

/** Throws with the server's own words, if it gave any. */
export async function request<Reply = void>(method: string, url: string, body?: object): Promise<Reply> {
  const content = body && { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  const response = await fetch(url, { method, ...content }).catch((cause: unknown) => {
    throw new Error("The server cannot be reached.", { cause });
  });
  if (response.status === 401) location.assign(`/.tandem/login?next=${encodeURIComponent(here())}`);
  const reply = await response.json().catch(() => undefined);
  if (!response.ok) throw new Error(reply?.error ?? reply?.detail ?? `The server has answered ${response.status}.`);
  return reply;
}

export type StreamState = "opening" | "open" | "lost" | "gone";

const RETRY_TIME = 2000; // milliseconds

/**
 * Follows a stream of server-sent events, with a handler for each name. It is "gone" once its URL gives 404.
 * EventSource gives up on any error status, even the 503 of a restart, so the retries are ours.
 */
export function useEvents<Events>(url: string, handlers: { [Name in keyof Events]: (data: Events[Name]) => void }) {
  const [state, setState] = useState<StreamState>("opening");
  useEffect(() => {
    const probe = new AbortController();
    let source: EventSource;
    let timer: number;

    async function recover() {
      source.close();
      setState("lost");
      const response = await fetch(url, { signal: probe.signal }).catch(() => undefined);
      void response?.body?.cancel();
      if (probe.signal.aborted) return;
      if (response?.status === 401) location.reload();
      else if (response?.status === 404) setState("gone");
      else timer = setTimeout(open, RETRY_TIME);
    }

    function open() {
      source = new EventSource(url);
      source.onopen = () => setState("open");
      source.onerror = recover;
      for (const name in handlers) source.addEventListener(name, ({ data }) => handlers[name](JSON.parse(data)));
    }

    open();
    return () => {
      probe.abort();
      clearTimeout(timer);
      source.close();
    };
  }, [url]);
  return state;
}
