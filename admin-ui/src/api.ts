// Requests to the admin API. A login is a cookie and a proof, which other sites and ports cannot read.
import type { Login } from "./types";

const PROOF = "tandem-proof";

/** A refusal, in the server's words. Its status is 0 if the server could not be reached. */
export class Problem extends Error {
  constructor(message: string, readonly status = 0, readonly file?: string, readonly line?: number) {
    super(message);
  }
}

/** Fires "logout", and "change" whenever something may have changed on the server. */
export const news = new EventTarget();

export const hasProof = (): boolean => localStorage.getItem(PROOF) !== null;
const proof = (): Record<string, string> => ({ "Tandem-Proof": localStorage.getItem(PROOF) ?? "" });

/** path`users/${name}`: each value stays one segment, or one parameter. */
export const path = (parts: TemplateStringsArray, ...values: (string | number)[]): string =>
  String.raw(parts, ...values.map(encodeURIComponent));

function forgetLogin() {
  localStorage.removeItem(PROOF);
  news.dispatchEvent(new Event("logout"));
}

function problemOf(status: number, body: string): Problem {
  if (status === 401 && hasProof()) forgetLogin();
  try {
    const { detail, file, line } = JSON.parse(body);
    return new Problem(detail, status, file, line);
  } catch {
    return new Problem(status ? `The server has answered ${status}.` : "The server cannot be reached.", status);
  }
}

export async function open(url: string, init: RequestInit = {}): Promise<Response> {
  const response = await fetch(`/api/v1/${url}`, { ...init, headers: { ...proof(), ...init.headers } }).catch(() => {
    throw problemOf(0, "");
  });
  if (!response.ok) throw problemOf(response.status, await response.text());
  return response;
}

export const get = async <Reply>(url: string): Promise<Reply> => (await open(url)).json();

/** A string goes as it is, and anything else as JSON. */
export async function send<Reply = void>(method: string, url: string, body?: unknown, headers = {}): Promise<Reply> {
  const response = await open(url, {
    method,
    body: typeof body === "string" ? body : JSON.stringify(body),
    headers: { ...(body === undefined ? {} : { "Content-Type": "application/json" }), ...headers },
  });
  news.dispatchEvent(new Event("change"));
  return response.status === 204 ? (undefined as Reply) : response.json();
}

/** fetch cannot tell how much of a body has gone, so this takes the older way. */
export function upload<Reply>(url: string, file: Blob, type: string, onProgress: (share: number) => void) {
  return new Promise<Reply>((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("PUT", `/api/v1/${url}`);
    for (const header of Object.entries({ ...proof(), "Content-Type": type })) request.setRequestHeader(...header);
    request.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
    request.onloadend = () => {
      news.dispatchEvent(new Event("change"));
      if (request.status >= 200 && request.status < 300) resolve(JSON.parse(request.responseText));
      else reject(problemOf(request.status, request.responseText));
    };
    request.send(file);
  });
}

export async function download(url: string, name: string): Promise<void> {
  const href = URL.createObjectURL(await (await open(url)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  URL.revokeObjectURL(href);
}

export async function logIn(token: string, operator: string): Promise<Login> {
  if (!/^[!-~]+$/.test(token)) throw new Problem("A token is printable ASCII without spaces.");
  const name = encodeURIComponent(operator);
  const headers = { Authorization: `Bearer ${token}`, ...(name && { "Tandem-Operator": name }) };
  const login = await send<Login>("POST", "login", undefined, headers);
  localStorage.setItem(PROOF, login.proof ?? "");
  return login;
}

export const logOut = (): Promise<void> => send("DELETE", "login").finally(forgetLogin);
