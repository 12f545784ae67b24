// The list of workflows, and one workflow.

import { start } from "./actions.js";
import { use } from "./api.js";
import { h } from "./dom.js";
import { graph } from "./graph.js";
import { badge, button, card, empty, facts, heading, loading, payload, shown, table, warning } from "./parts.js";
import { adjust, link, workflowLink } from "./route.js";
import { runTable } from "./runs.js";

const RECENT = 8;
const readiness = ({ ready }) => (ready ? badge("Succeeded", "Ready") : badge("Failed", "Not ready"));
const runsOf = ({ namespace, name }) => link("runs", { ns: namespace, workflow: name });

export function workflowsPage(ns, { name = "" }) {
  const row = (workflow) =>
    h(
      "tr",
      { key: `${workflow.namespace}/${workflow.name}` },
      h("td.name", null, h("a", { href: workflowLink(workflow.namespace, workflow.name) }, workflow.name)),
      h("td", null, readiness(workflow)),
      ns === "*" && h("td", null, workflow.namespace),
      h("td", null, workflow.program ? "program" : workflow.stepCount),
      h("td", null, workflow.triggers.join(", ")),
      h("td.message", { title: workflow.description }, workflow.description),
      h("td", null, h("a", { href: runsOf(workflow), "aria-label": `Runs of ${workflow.name}` }, "Runs")),
    );
  const draw = (all) => {
    const found = all.filter((workflow) => workflow.name.includes(name.toLowerCase()));
    if (!all.length) return empty("No workflows here", "Apply one with kubectl, or choose another namespace.");
    if (!found.length) return empty("No workflows match", "Try a shorter name.");
    return table(
      ["Workflow", "Status", ns === "*" && "Namespace", "Steps", "Triggers", "Description", "Runs"],
      found.map(row),
    );
  };
  const oninput = ({ target }) => adjust({ name: target.value });
  return [
    heading("Workflows"),
    h(
      "div.filters",
      { role: "search" },
      h("input", { type: "search", "aria-label": "Name", placeholder: "Filter by name  ( / )", value: name, oninput }),
    ),
    h("div.card", null, shown(use("workflows", { ns }, { every: 5000 }), draw)),
  ];
}

function recent(workflow) {
  const draw = ({ items }) =>
    !items ? loading() : items.length ? runTable(items.slice(0, RECENT)) : empty("No runs yet", "Start the first one.");
  return shown(use("runs", { ns: workflow.namespace, workflow: workflow.name }, { every: 2000 }), draw);
}

export function workflowPage(ns, name) {
  const source = use("workflow", { ns, workflow: name }, { every: 5000 });
  const { data } = source;
  const steps = ({ program, spec }) =>
    program
      ? empty(`The program ${program}`, "Its code decides the steps. Each run shows those that it took.")
      : shown(use("workflow-graph", { ns, workflow: name }, { revision: spec }), (drawn) => graph(drawn));
  const draw = (workflow) => [
    workflow.description && h("p.lead", null, workflow.description),
    !workflow.ready && workflow.message && warning(workflow.message),
    facts({
      Namespace: ns,
      Version: workflow.version,
      Triggers: workflow.triggers.join(", "),
      Runs: h("a", { href: runsOf(workflow) }, "See all"),
    }),
    h("div.split", null, card("Graph", steps(workflow)), card("Definition", payload("Spec", workflow.spec))),
    card("Recent runs", recent(workflow)),
  ];
  const starter =
    data &&
    h(
      "div.actions",
      null,
      button("Start a run", () => start(data), { class: "primary" }),
    );
  return [heading(name, data && readiness(data), starter), shown(source, draw)];
}
