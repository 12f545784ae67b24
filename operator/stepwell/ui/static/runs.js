// The list of runs.

import { use } from "./api.js";
import { h } from "./dom.js";
import * as parts from "./parts.js";
import { adjust, link, runLink } from "./route.js";

const { badge, button, count, duration, empty, when } = parts;
const PHASES = [
  "Failed",
  "Running",
  "Waiting",
  "Pending",
  "Suspended",
  "Compensating",
  "Succeeded",
  "Cancelled",
  "Skipped",
];
const filter = (changes) => adjust({ ...changes, offset: "", cursor: "" });

export function runTable(runs, hasNamespaces) {
  const row = (run) =>
    h(
      "tr",
      { key: run.uid },
      h("td.name", null, h("a", { href: runLink(run.namespace, run.name) }, run.name)),
      h("td", null, badge(run.phase)),
      hasNamespaces && h("td", null, run.namespace),
      h("td", null, run.workflow),
      h("td", null, run.progress),
      h("td", null, when(run.createdAt)),
      h("td", null, duration(run)),
      h("td.message", { title: run.message }, run.message),
    );
  const columns = ["Run", "Phase", hasNamespaces && "Namespace", "Workflow", "Steps", "Created", "Duration", "Message"];
  return parts.table(columns, runs.map(row));
}

function filters(ns, query) {
  const names = (use("workflows", { ns }, { every: 30000 }).data ?? []).map((workflow) => workflow.name);
  const workflows = [...new Set([...names, query.workflow].filter(Boolean))].sort().map((name) => [name, name]);
  const text = (name, label, placeholder, event) =>
    h("input", {
      type: "search",
      "aria-label": label,
      placeholder,
      value: query[name] ?? "",
      [event]: ({ target }) => filter({ [name]: target.value }),
    });
  return h(
    "div.filters",
    { role: "search" },
    text("name", "Name", "Filter by name  ( / )", "oninput"),
    text("labels", "Labels", "Labels, as in team=shop", "onchange"),
    parts.select("Workflow", query.workflow, [["", "All workflows"], ...workflows], (workflow) => filter({ workflow })),
    parts.select(
      "Source",
      query.deleted,
      [
        ["", "In the cluster"],
        ["1", "Deleted runs"],
      ],
      (deleted) => filter({ deleted }),
    ),
  );
}

function phaseChips(current, counts) {
  const total = counts && Object.values(counts).reduce((a, b) => a + b, 0);
  const chip = (phase, number) =>
    button(
      [phase && parts.mark(phase), phase || "All", " ", counts && h("b", null, count(number ?? 0))],
      () => filter({ phase }),
      {
        class: "chip",
        "data-phase": phase || null,
        "aria-pressed": phase === current,
      },
    );
  return h(
    "div.chips",
    { role: "group", "aria-label": "Phase" },
    chip("", total),
    PHASES.map((phase) => chip(phase, counts?.[phase])),
  );
}

function nothing(ns, query) {
  if (query.name || query.labels || query.workflow || query.phase || query.offset || query.cursor) {
    return empty("No runs match", h("a", { href: link("runs", { ns, deleted: query.deleted }) }, "Clear the filters"));
  }
  if (query.deleted) return empty("No deleted runs", "Runs come here when their retention ends.");
  return empty("No runs yet", h("a", { href: link("workflows", { ns }) }, "Choose a workflow"), " and start one.");
}

export function runsPage(ns, query) {
  const { name, labels, workflow, phase, deleted, cursor } = query;
  const offset = parts.offsetOf(query.offset);
  const asked = { ns, name, labels, workflow, phase, deleted, offset, cursor };
  const source = use("runs", asked, { every: deleted ? 15000 : 1000, cacheKey: `runs ${ns} ${deleted}` });
  const draw = (page) => {
    if (!page.items) return parts.loading(`Reading the runs: ${count(page.listed)} so far…`);
    const older = h(
      "nav.pager",
      { "aria-label": "Pages" },
      name && h("span", null, "The name filters this page only."),
      parts.pageButton("Newest", Boolean(cursor), { cursor: "" }),
      parts.pageButton("Older", Boolean(page.cursor), { cursor: page.cursor }),
    );
    return [
      parts.staleness(page.stale),
      page.items.length ? runTable(page.items, ns === "*") : nothing(ns, query),
      deleted ? older : parts.pager("offset", offset, page.total, "Pages"),
    ];
  };
  return [
    parts.heading("Runs"),
    filters(ns, query),
    phaseChips(phase ?? "", source.data?.counts),
    h("div.card", { "aria-busy": source.isBehind }, parts.shown(source, draw)),
  ];
}
