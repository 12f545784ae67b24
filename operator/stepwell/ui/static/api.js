// Talks to `stepwell ui`. A view asks for data as it draws, and the data is kept fresh for as long as it keeps asking.

import { redraw } from "./dom.js";
import { adjust, queryOf, route } from "./route.js";

const RETRY_MS = 3000;
const sources = new Map();
const asked = new Set();

// Local storage belongs to this port alone, and lets a link open in a new tab.
export function takeSecret() {
  const { secret } = route().query;
  if (!secret) return;
  localStorage.setItem("secret", secret);
  adjust({ secret: "" });
  refresh();
}

async function call(path, options = {}) {
  const headers = { Authorization: `Bearer ${localStorage.getItem("secret")}`, "Content-Type": "application/json" };
  let response;
  try {
    response = await fetch(`/api/${path}`, { ...options, headers });
  } catch {
    throw { kind: "stopped", message: "Run `stepwell ui` again, and open the link that it prints." };
  }
  const answer = await response.json().catch(() => ({ message: `The server answered ${response.status}.` }));
  if (!response.ok) throw answer;
  return answer;
}

export async function send(verb, body) {
  const answer = await call(verb, { method: "POST", body: JSON.stringify(body) });
  refresh();
  return answer;
}

// Gives {data, error}. It loads again when `revision` changes, and `every` so many ms, which may depend on the data.
// Within one `cacheKey`, the last answer stays on show until the next comes.
export function use(name, fields = {}, { every = Infinity, revision, cacheKey } = {}) {
  const path = `${name}?${queryOf(fields)}`;
  const key = cacheKey ?? path;
  if (!sources.has(key)) sources.set(key, {});
  const source = sources.get(key);
  asked.add(key);
  const pause = source.error ? RETRY_MS : typeof every === "function" ? every(source.data) : every;
  const isDue = !document.hidden && Date.now() - source.at >= pause;
  if (source.path !== path || (!source.loading && (isDue || source.isOld || source.revision !== revision))) {
    load(source, path, revision);
  }
  return source;
}

async function load(source, path, revision) {
  source.loading?.abort();
  const loading = new AbortController();
  const isNew = source.path !== path;
  Object.assign(source, { path, revision, loading, isOld: false, isBehind: isNew });
  let outcome;
  try {
    outcome = { data: await call(path, { signal: loading.signal }), error: null };
  } catch (error) {
    const isPassing = !isNew && ["unavailable", "stopped"].includes(error.kind);
    outcome = { data: isPassing ? source.data : undefined, error };
  }
  if (loading.signal.aborted) return;
  Object.assign(source, outcome, { at: Date.now(), loading: null, isBehind: false });
  redraw();
}

export function refresh() {
  for (const source of sources.values()) source.isOld = true;
  redraw();
}

export function forgetUnused() {
  for (const [key, source] of sources) {
    if (asked.has(key)) continue;
    source.loading?.abort();
    sources.delete(key);
  }
  asked.clear();
}
