// The control API.

import { byId, field, onSubmit } from "./dom.js";

const login = byId("login", HTMLDialogElement);
const loginForm = byId("login-form", HTMLFormElement);
onSubmit(loginForm, () => {
  sessionStorage.setItem("token", field(loginForm, "token").value.trim());
  login.close();
});

/**
 * Throws the server's own words if it refuses.
 * @param {string} method @param {string} path @param {unknown} [body] @param {AbortSignal} [signal]
 */
export async function send(method, path, body, signal) {
  const token = sessionStorage.getItem("token");
  const headers = new Headers(token ? { authorization: `Bearer ${token}` } : {});
  if (body !== undefined) headers.set("content-type", body instanceof Blob ? "text/csv" : "application/json");
  const content = body instanceof Blob ? body : JSON.stringify(body);
  const response = await fetch(`api/v1/${path}`, { method, headers, body: content, signal });
  if (response.status === 401 && token === sessionStorage.getItem("token") && !login.open) login.showModal();
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

/** @template T @param {string} path @returns {Promise<T>} */
export async function get(path) {
  return (await send("GET", path)).json();
}

/** @param {unknown} error */
export function causeOf(error) {
  return error instanceof Error ? error.message : String(error);
}

let toastTimer = 0;

/** Runs what the operator asked for, and tells how it went. @param {() => Promise<string | void>} action */
export async function attempt(action) {
  const [kind, words] = await action().then((said) => ["", said], (error) => ["error", causeOf(error)]);
  const toast = Object.assign(byId("toast"), { className: kind, textContent: words, hidden: !words });
  window.clearTimeout(toastTimer);
  toastTimer = window.setTimeout(() => (toast.hidden = true), kind ? 10_000 : 3000);
}

/**
 * Reads the event stream until it ends. EventSource cannot send a token, so this uses fetch.
 * @param {number} from @param {(event: NetworkEvent) => void} take @param {AbortSignal} signal
 */
export async function follow(from, take, signal) {
  const response = await send("GET", `events?from=${from}`, undefined, signal);
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let unread = ""; reader; ) {
    const { value, done } = await reader.read();
    if (done) return;
    const lines = (unread + value).split("\n");
    unread = lines.pop() ?? "";
    for (const line of lines) if (line.startsWith("data:")) take(JSON.parse(line.slice(5)));
  }
}
