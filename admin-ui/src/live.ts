// The server's stream of events. EventSource cannot send the login's proof, so it is read with fetch.
import { createContext } from "preact";
import { useEffect, useState } from "preact/hooks";
import { news, open } from "./api";
import type { Sample } from "./types";

const HISTORY_LIMIT = 300; // samples, one a second
const RETRY_TIME = 2000; // milliseconds

export interface Live {
  samples: Sample[];
  isLost: boolean;
}

export const LiveContext = createContext<Live>({ samples: [], isLost: false });

async function follow(signal: AbortSignal, onEvent: (name: string, data: string) => void) {
  const reader = (await open("events", { signal })).body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read; (read = await reader?.read()) && !read.done; ) {
    const events = (rest + read.value).split("\n\n");
    rest = events.pop() ?? "";
    for (const event of events) onEvent(/^event: ?(.*)$/m.exec(event)?.[1] ?? "", /^data: ?(.*)$/m.exec(event)?.[1] ?? "");
  }
}

export function useLive(): Live {
  const [live, setLive] = useState<Live>({ samples: [], isLost: false });
  useEffect(() => {
    const end = new AbortController();

    function onEvent(name: string, data: string) {
      if (name === "history") setLive({ samples: JSON.parse(data), isLost: false });
      if (name === "sample")
        setLive(({ samples }) => ({ samples: [...samples, JSON.parse(data)].slice(-HISTORY_LIMIT), isLost: false }));
      if (name === "change") news.dispatchEvent(new Event("change"));
    }

    void (async () => {
      while (!end.signal.aborted) {
        await follow(end.signal, onEvent).catch(() => undefined);
        setLive((former) => ({ ...former, isLost: true }));
        await new Promise((resolve) => setTimeout(resolve, RETRY_TIME));
      }
    })();
    return () => end.abort();
  }, []);
  return live;
}
