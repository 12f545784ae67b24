// The small pieces that every view is made of.

import { use } from "./api.js";
import { h } from "./dom.js";
import { adjust } from "./route.js";

const MARKS = {
  Succeeded: "M3.5 8.5l3 3 6-7",
  Failed: "M4 4l8 8M12 4l-8 8",
  Running: "M5 3.5v9l7.5-4.5z",
  Waiting: "M8 2.5a5.5 5.5 0 100 11 5.5 5.5 0 000-11M8 5.5V8l2 1",
  Suspended: "M5.5 4v8M10.5 4v8",
  Retrying: "M12.5 9A4.6 4.6 0 1111.5 5M12.5 2.5v3h-3",
  Compensating: "M6 3L3 6l3 3M3 6h6.5a3.5 3.5 0 010 7H7",
  Deferred: "M3 8h.1M8 8h.1M13 8h.1",
  Cancelled: "M4 4h8v8H4z",
  Skipped: "M4 8h8",
  Pending: "M8 4a4 4 0 100 8 4 4 0 000-8",
};
const TITLES = {
  forbidden: "You are not allowed to see this",
  missing: "Not found",
  unavailable: "The cluster did not answer",
  stopped: "stepwell ui has stopped",
  locked: "This page is locked",
};

export const count = (number) => number.toLocaleString("en");

export const mark = (phase) =>
  h("svg.mark", { viewBox: "0 0 16 16", "aria-hidden": true }, h("path", { d: MARKS[phase] ?? MARKS.Pending }));

export const badge = (phase, text = phase) => h("span.badge", { "data-phase": phase }, mark(phase), text);

export function span(ms) {
  const seconds = Math.max(0, ms) / 1000;
  if (seconds < 1) return `${Math.round(seconds * 1000)}ms`;
  if (seconds < 60) return `${seconds < 10 ? Number(seconds.toFixed(1)) : Math.floor(seconds)}s`;
  const [days, hours, minutes] = [seconds / 86400, (seconds / 3600) % 24, (seconds / 60) % 60].map(Math.floor);
  return days ? `${days}d ${hours}h` : hours ? `${hours}h ${minutes}m` : `${minutes}m ${Math.floor(seconds % 60)}s`;
}

export const endOf = ({ finishedAt }) => (finishedAt ? Date.parse(finishedAt) : Date.now());
export const duration = (thing) => (thing.startedAt ? span(endOf(thing) - Date.parse(thing.startedAt)) : "");

export function when(time) {
  if (!time) return null;
  const ago = Date.now() - Date.parse(time);
  const apart = span(Math.round(Math.abs(ago) / 1000) * 1000);
  const text = Math.abs(ago) < 2000 ? "just now" : ago > 0 ? `${apart.split(" ")[0]} ago` : `in ${apart}`;
  return h("time", { datetime: time, title: time }, text);
}

export const empty = (title, ...text) => h("div.state", null, h("strong", null, title), h("p", null, text));
export const loading = (text = "Loading…") => h("div.state.loading", { role: "status" }, text);
export const warning = (...text) => h("p.warning", { role: "alert" }, text);
export const staleness = (why) => why && warning("This may be out of date. Trying again. ", why);

export function problem({ kind, message }) {
  const title = TITLES[kind] ?? "That did not work";
  return h("div.state.problem", { role: "alert" }, h("strong", null, title), h("p", null, message));
}

// Draws data once it is there, and otherwise says why not.
export function shown({ data, error }, draw) {
  const body = data === undefined ? (error ? problem(error) : loading()) : draw(data);
  return [data !== undefined && staleness(error?.message), body];
}

export const button = (text, onclick, props) => h("button", { type: "button", onclick, ...props }, text);

export const card = (title, ...body) =>
  h("section.card", { "aria-label": title }, h("header", null, h("h2", null, title)), body);

export const heading = (title, ...rest) => h("div.heading", null, h("h1", { tabindex: -1 }, title), rest);

export function facts(entries) {
  const pair = ([name, value]) => value && h("div", null, h("dt", null, name), h("dd", null, value));
  return h("dl.facts", null, Object.entries(entries).map(pair));
}

export function table(columns, rows) {
  const head = h(
    "tr",
    null,
    columns.map((name) => name && h("th", { scope: "col" }, name)),
  );
  return h("div.scroll", null, h("table", null, h("thead", null, head), h("tbody", null, rows)));
}

export function toast(text) {
  const element = document.getElementById("toast");
  element.textContent = text;
  clearTimeout(toast.timer);
  toast.timer = setTimeout(() => (element.textContent = ""), 5000);
}

export function copyButton(text, what) {
  const copy = () =>
    navigator.clipboard.writeText(text).then(
      () => toast("Copied"),
      () => toast("Could not copy"),
    );
  return button("Copy", copy, { class: "quiet", "aria-label": `Copy ${what}` });
}

export function payload(title, text) {
  if (text === undefined) return null;
  const head = h("div.row", null, h("h3", null, title), copyButton(text, title.toLowerCase()));
  return h("div.block", null, head, h("pre", { tabindex: 0, role: "region", "aria-label": title }, text));
}

// A disabled button would drop the focus, so these only say that they are.
export const pageButton = (text, isOn, changes) =>
  button(text, () => isOn && adjust(changes), { "aria-disabled": !isOn });

export function pager(name, offset, total, label) {
  const size = use("settings").data.pageSize;
  if (total <= size && !offset) return null;
  const last = Math.max(0, Math.ceil(total / size) - 1) * size;
  const to = (text, isOn, place) => pageButton(text, isOn, { [name]: place });
  return h(
    "nav.pager",
    { "aria-label": label },
    h(
      "span",
      null,
      `${count(Math.min(offset + 1, total))}–${count(Math.min(offset + size, total))} of ${count(total)}`,
    ),
    to("First", offset > 0, 0),
    to("Previous", offset > 0, Math.min(last, Math.max(0, offset - size))),
    to("Next", offset < last, offset + size),
    to("Last", offset < last, last),
  );
}

export const offsetOf = (text) => Math.max(0, parseInt(text) || 0);

export function select(label, value, options, choose) {
  const choices = options.map(([id, text]) => h("option", { key: id, value: id }, text));
  return h(
    "select",
    { "aria-label": label, value: value ?? "", onchange: (event) => choose(event.target.value) },
    choices,
  );
}

export const tabs = (label, current, names, href) =>
  h(
    "nav.tabs",
    { "aria-label": label },
    names.map((name) =>
      h("a", { href: href(name.toLowerCase()), "aria-current": name.toLowerCase() === current }, name),
    ),
  );
