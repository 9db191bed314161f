// A conversation, and the field to write in. What people wrote is only ever given to the page as text.
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Icon } from "./icon";

export interface Line {
  id: number;
  author: string;
  text: string;
  time: Date;
  isOwn: boolean;
  problem?: string;
}

const LINK = /(https?:\/\/[^\s<>"]*[^\s<>".,;:!?)])/;
const MAX_LENGTH = 1000;

// Splitting at a group puts the links at the odd places.
function withLinks(text: string) {
  const link = (url: string) => <a href={url} target="_blank" rel="noreferrer">{url}</a>;
  return text.split(LINK).map((part, index) => (index % 2 ? link(part) : part));
}

export function Lines({ lines, whenEmpty }: { lines: Line[]; whenEmpty: string }) {
  const box = useRef<HTMLDivElement>(null);
  const isAtEnd = useRef(true);
  useLayoutEffect(() => {
    if (isAtEnd.current || lines.at(-1)?.isOwn) box.current?.scrollTo(0, box.current.scrollHeight);
  }, [lines.at(-1)?.id]);
  const noteScroll = ({ currentTarget: { scrollTop, clientHeight, scrollHeight } }: { currentTarget: HTMLElement }) => {
    isAtEnd.current = scrollTop + clientHeight > scrollHeight - 40;
  };

  return (
    <div class="lines" role="log" aria-label="Messages" tabIndex={0} ref={box} onScroll={noteScroll}>
      {lines.length === 0 && <p class="muted">{whenEmpty}</p>}
      <ol>
        {lines.map(({ id, author, text, time, isOwn, problem }) => (
          <li key={id} class={isOwn && !problem ? "own" : ""}>
            <small><bdi>{isOwn ? "You" : author}</bdi> · {time.toLocaleTimeString([], { timeStyle: "short" })}</small>
            <p>{withLinks(text)}</p>
            {problem && <small class="problem">Not delivered: {problem}</small>}
          </li>
        ))}
      </ol>
    </div>
  );
}

/** If `send` says that it has not taken the text, that goes back into the field. */
export function Composer({ send }: { send: (text: string) => boolean | Promise<boolean> }) {
  const [text, setText] = useState("");
  async function submit(event: Event) {
    event.preventDefault();
    if (!text.trim()) return;
    setText("");
    if (!(await send(text))) setText((typed) => text + typed);
  }

  return (
    <form class="row" onSubmit={submit}>
      <input aria-label="Message" placeholder="Write a message" autocomplete="off" maxLength={MAX_LENGTH} value={text}
        onInput={(event) => setText(event.currentTarget.value)} />
      <button class="primary" aria-label="Send"><Icon name="send" /></button>
    </form>
  );
}
