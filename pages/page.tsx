// The frame of a bundled app's page: its title, who has logged in, and a way out.
import { type FunctionComponent, render } from "preact";
import { useState } from "preact/hooks";
import { here, type Me, request, type StreamState } from "./http";
import { Icon, type IconName } from "./icon";
import "./style.css";

const Problem = ({ text }: { text: string }) => <p class="problem" role="alert">{text}</p>;

async function logOut() {
  await request("POST", "/.tandem/logout");
  location.assign(`/.tandem/login?next=${encodeURIComponent(here())}`);
}

function Bar({ icon, me }: { icon: IconName; me: Me }) {
  const { run, problem } = useAction();
  return (
    <header class="bar">
      <h1><Icon name={icon} />{document.title}</h1>
      {problem}
      <p class="row">
        <span class="muted">{me.user}</span>
        <button class="quiet" onClick={() => run(logOut)}>Log out</button>
      </p>
    </header>
  );
}

export async function startPage(icon: IconName, Content: FunctionComponent<{ me: Me }>): Promise<void> {
  const me = await request<Me>("GET", "/.tandem/me").catch((error: Error) => error);
  if (me instanceof Error) return render(<main><Problem text={me.message} /></main>, document.body);
  render(<><Bar icon={icon} me={me} /><main><Content me={me} /></main></>, document.body);
}

/** `run` says whether the action has worked. `problem` shows why the latest one has not. */
export function useAction() {
  const [message, setMessage] = useState("");
  async function run(action: () => Promise<unknown>): Promise<boolean> {
    setMessage("");
    try {
      await action();
      return true;
    } catch (error) {
      setMessage((error as Error).message);
      return false;
    }
  }
  return { run, problem: message ? <Problem text={message} /> : null };
}

export function StreamNotice({ state }: { state: StreamState }) {
  return state === "lost" ? <p class="muted" role="status">Reconnecting…</p> : null;
}
