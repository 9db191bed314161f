// How pages keep themselves current, and run what the operator asks for.
import { createContext } from "preact";
import { useContext, useEffect, useState } from "preact/hooks";
import { get, news, open, Problem } from "./api";
import type { Login } from "./types";

const POLL_TIME = 1500; // milliseconds between a reply and the next question

export const LoginContext = createContext<Login>({ role: "read-only", operator: null });
export const useMayWrite = (): boolean => useContext(LoginContext).role === "admin";

export interface Polled<Reply> {
  data?: Reply;
  problem?: Problem;
}

/** Asks again and again while the page can be seen, and at once after a change. What has gone is not asked for again. */
export function usePolled<Reply>(url: string): Polled<Reply> {
  const [state, setState] = useState<Polled<Reply> & { url?: string }>({});
  useEffect(() => {
    let timer: number;
    let turn = 0;

    async function ask() {
      clearTimeout(timer);
      if (document.hidden) return;
      const mine = ++turn;
      const reply = await get<Reply>(url).then((data) => ({ data }), (problem: Problem) => ({ problem }));
      if (mine !== turn) return;
      setState((former) => ({ url, data: former.url === url ? former.data : undefined, ...reply }));
      if (!("problem" in reply) || reply.problem.status !== 404) timer = setTimeout(ask, POLL_TIME);
    }

    void ask();
    news.addEventListener("change", ask);
    document.addEventListener("visibilitychange", ask);
    return () => {
      turn++;
      clearTimeout(timer);
      news.removeEventListener("change", ask);
      document.removeEventListener("visibilitychange", ask);
    };
  }, [url]);
  return state.url?.split("?")[0] === url.split("?")[0] ? state : {};
}

/** A setting that is being edited: read once, with the ETag that keeps a save from undoing someone else's. */
export function useSetting<Value>(url: string) {
  const [state, setState] = useState<Polled<{ value: Value; guard: object }>>({});
  async function reload() {
    const response = await open(url);
    setState({ data: { value: await response.json(), guard: { "If-Match": response.headers.get("ETag") ?? "*" } } });
  }
  useEffect(() => void reload().catch((problem: Problem) => setState({ problem })), [url]);
  return { ...state, reload };
}

export interface Action {
  busy: boolean;
  problem?: Problem;
  success?: string;
  /** The work may return a sentence that says what it has done. */
  run(work: () => Promise<unknown>): void;
}

export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, "run">>({ busy: false });
  function run(work: () => Promise<unknown>) {
    setState({ busy: true });
    work().then(
      (result) => setState({ busy: false, success: typeof result === "string" ? result : undefined }),
      (error: Error) => setState({ busy: false, problem: error instanceof Problem ? error : new Problem(error.message) }));
  }
  return { ...state, run };
}
