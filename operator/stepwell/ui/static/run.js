// One run: why it is where it is, its graph or timeline, and what can be done to it.

import { runActions } from "./actions.js";
import { use } from "./api.js";
import { gateCard } from "./approvals.js";
import { h } from "./dom.js";
import { graph } from "./graph.js";
import { badge, copyButton, count, duration, facts, heading, shown, tabs, when } from "./parts.js";
import { here, link, runLink, workflowLink } from "./route.js";
import { runPanel, stepPanel, useOfRun } from "./step.js";
import { timeline } from "./timeline.js";

const GATES = 2;
const stepLink = ({ name }) => here({ step: name, phase: "", items: "" });

function explanation(run) {
  const finding = ({ step, text }) =>
    h("li", null, step && [h("a", { href: stepLink({ name: step }) }, step), " "], text);
  const command = ({ command, why }) =>
    h(
      "li",
      null,
      h("span.muted", null, why),
      h("div.row", null, h("code", null, command), copyButton(command, "the command")),
    );
  const draw = ({ heading, findings, commands }) => [
    h("p.summary", null, heading),
    findings.length > 0 && h("ul.findings", null, findings.map(finding)),
    commands.length > 0 &&
      h("details", null, h("summary", null, "Commands that move it on"), h("ul.commands", null, commands.map(command))),
  ];
  const source = useOfRun(run, "explain", {}, { every: run.finishedAt ? Infinity : 5000 });
  return h("section.card.why", { "aria-label": "Explanation", "data-phase": run.phase }, shown(source, draw));
}

function about(run) {
  const ns = run.namespace;
  const other = (name) => name && h("a", { href: runLink(ns, name) }, name);
  const labels = Object.entries(run.labels)
    .filter(([key]) => !key.startsWith("stepwell.dev/"))
    .map((pair) => pair.join("="));
  const children = link("runs", { ns, labels: `stepwell.dev/parent=${run.name}`, deleted: run.archived && "1" });
  return facts({
    Workflow: h("a", { href: workflowLink(ns, run.workflow) }, run.workflow),
    Version: run.version,
    Steps: run.progress,
    Started: when(run.startedAt),
    Duration: duration(run),
    "Started by": run.startedBy,
    Metadata: run.metadata && Object.entries(run.metadata).map((pair) => h("span.tag", {}, pair.join("="))),
    Parent: other(run.parent),
    "Replay of": other(run.replayOf),
    Children: run.steps.some((step) => step.kind === "workflow" || step.run) && h("a", { href: children }, "See all"),
    Labels: labels.length > 0 && labels.map((text) => h("a.tag", { href: link("runs", { ns, labels: text }) }, text)),
  });
}

function steps(run, query) {
  const view = query.view === "timeline" ? "timeline" : "graph";
  const href = (node) => (node.phase ? stepLink(node) : null);
  return h(
    "section.card",
    { "aria-label": "Progress" },
    h(
      "header",
      null,
      tabs("View", view, ["Graph", "Timeline"], (name) => here({ view: name })),
    ),
    view === "graph"
      ? shown(useOfRun(run, "graph"), (data) => graph(data, href, query.step))
      : timeline(run, query, stepLink),
  );
}

export function runPage(ns, name, query) {
  const source = use("run", { ns, run: name }, { every: (run) => (run?.finishedAt ? 15000 : 1000) });
  const { data } = source;
  const gates = ({ approvals }) => [
    approvals.slice(0, GATES).map(gateCard),
    approvals.length > GATES &&
      h("a", { href: link("approvals", { ns }) }, `${count(approvals.length - GATES)} more in the inbox`),
  ];
  const draw = (run) => [
    about(run),
    h(
      "div.split",
      null,
      h("div.stack", null, explanation(run), steps(run, query)),
      h("div.stack", null, gates(run), query.step ? stepPanel(run, query) : runPanel(run)),
    ),
  ];
  const beside = data && [
    h("span", { role: "status" }, badge(data.phase)),
    data.archived && h("span.tag", null, "Deleted from the cluster"),
    h("div.actions", null, runActions(data)),
  ];
  return [heading(name, beside), shown(source, draw)];
}
