import { useState } from "preact/hooks";
import { shortName } from "../../../pages/address";
import { Composer, type Line, Lines } from "../../../pages/chat";
import { request, useEvents } from "../../../pages/http";
import { startPage, StreamNotice, useAction } from "../../../pages/page";

interface Said {
  from: string;
  text: string;
  time: number;
}

const MAX_LINES = 500;
const NAME_RULE = "Up to 64 letters, digits, dots, hyphens and underscores";

const name = new URLSearchParams(location.search).get("room") || "lobby";
const url = `rooms/${encodeURIComponent(name)}`;
let lineCount = 0;

void startPage("chat", ({ me: { user } }) => {
  const [address, setAddress] = useState("");
  const [lines, setLines] = useState<Line[]>([]);
  const { run, problem } = useAction();

  const lineOf = ({ from, text, time }: Said): Line => (
    { id: ++lineCount, author: shortName(from, user), text, time: new Date(time * 1000), isOwn: from === user }
  );
  const stream = useEvents(url, {
    room(room: { address: string; lines: Said[] }) {
      setAddress(room.address);
      setLines(room.lines.map(lineOf));
    },
    line: (said: Said) => setLines((before) => [...before, lineOf(said)].slice(-MAX_LINES)),
  });

  return (
    <section class="card">
      <div class="row wraps">
        <div class="heading">
          <h2>{name}</h2>
          {address && <small>Phones write to sip:{address}</small>}
        </div>
        <form class="row">
          <input name="room" aria-label="Another room" placeholder="Another room" required autocapitalize="none"
            pattern="[\w.\-]{1,64}" title={NAME_RULE} />
          <button>Open</button>
        </form>
      </div>
      {stream === "gone" ? <p class="problem" role="alert">{NAME_RULE} make a room's name.</p> : (
        <>
          <Lines lines={lines} whenEmpty="Nobody has written yet. Say hello." />
          <StreamNotice state={stream} />
          {problem}
          <Composer send={(text) => run(() => request("POST", url, { text }))} />
        </>
      )}
    </section>
  );
});
