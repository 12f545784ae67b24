// All that decides what is shown is in the address, so every view can be linked to.

import { redraw } from "./dom.js";

export function route() {
  const [path, ...query] = location.hash.replace(/^#\/?/, "").split("?");
  const [section, ns, name] = path.split("/");
  return {
    path,
    section: section || "runs",
    ns,
    name,
    query: Object.fromEntries(new URLSearchParams(query.join("?"))),
  };
}

export function queryOf(fields) {
  return String(new URLSearchParams(Object.entries(fields).filter(([, value]) => value)));
}

export function link(path, fields = {}) {
  const query = queryOf(fields);
  return `#/${path}${query && "?"}${query}`;
}

const pathOf = (...parts) => parts.map(encodeURIComponent).join("/");
export const runLink = (ns, name, fields) => link(pathOf("runs", ns, name), fields);
export const workflowLink = (ns, name) => link(pathOf("workflows", ns, name));
export const here = (changes) => link(route().path, { ...route().query, ...changes });

// Without a new entry in the browser's history.
export function adjust(changes) {
  history.replaceState(null, "", here(changes));
  redraw();
}
