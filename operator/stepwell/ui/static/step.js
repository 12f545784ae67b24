// The panel beside the graph: one step or item, or else the run's own data.

import { use } from "./api.js";
import { h } from "./dom.js";
import * as parts from "./parts.js";
import { adjust, here, runLink } from "./route.js";

const { badge, count, duration, payload, shown, when } = parts;
const PHASES = ["Failed", "Running", "Retrying", "Waiting", "Deferred", "Pending", "Succeeded", "Cancelled", "Skipped"];

// Loaded again whenever the run changes.
export function useOfRun(run, name, fields, { cacheKey, every } = {}) {
  const options = { revision: run.revision, every, cacheKey: cacheKey && `${cacheKey} ${run.uid}` };
  return use(name, { ns: run.namespace, run: run.name, uid: run.uid, ...fields }, options);
}

const block = (title, ...body) => h("section.block", { "aria-label": title }, h("h3", null, title), body);
const childLink = (run, step) => step.run && h("a", { href: runLink(run.namespace, step.run) }, step.run);

function items(run, step, query) {
  const offset = parts.offsetOf(query.items);
  const source = useOfRun(
    run,
    "steps",
    { step: step.name, phase: query.phase, offset },
    { cacheKey: `items ${step.name}` },
  );
  const row = (item) =>
    h(
      "tr",
      { key: item.name },
      h("td.name", null, h("a", { href: here({ step: item.name }) }, `[${item.index}]`)),
      h("td", null, badge(item.phase)),
      h("td", null, duration(item)),
      h("td.message", { title: item.message }, childLink(run, item) || item.message),
    );
  const draw = (page) => [
    parts.pager("items", offset, page.total, "Pages of items"),
    page.items.length
      ? parts.table(["Item", "Phase", "Took", "Detail"], page.items.map(row))
      : h("p.muted", null, "No items match."),
  ];
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = here({ step: `${step.name}[${Number(new FormData(event.target).get("index"))}]` });
  };
  const { total, succeeded, failed, running } = step.items;
  const phases = [["", "All phases"], ...PHASES.map((phase) => [phase, phase])];
  return block(
    "Items",
    h(
      "p.muted",
      null,
      `${count(succeeded)} of ${count(total)} succeeded, ${count(failed)} failed, ${count(running)} under way`,
    ),
    h(
      "form.filters",
      { onsubmit },
      parts.select("Phase of items", query.phase, phases, (phase) => adjust({ phase, items: "" })),
      h("input", {
        name: "index",
        type: "number",
        min: 0,
        max: total - 1,
        required: true,
        "aria-label": "Go to item",
        placeholder: "Go to item",
      }),
    ),
    shown(source, draw),
  );
}

function attempts({ history }) {
  const line = (attempt) =>
    h(
      "li",
      null,
      h("strong", null, `Attempt ${attempt.attempt} `),
      h(
        "span.muted",
        null,
        when(attempt.startedAt),
        attempt.finishedAt && attempt.startedAt && `, took ${duration(attempt)}`,
      ),
      attempt.error && h("p.error", null, `${attempt.error.reason}: ${attempt.error.message}`),
    );
  return history.length > 0 && block("Attempts", h("ol.attempts", null, history.map(line)));
}

function logs(run, step) {
  const line = ({ at, level, text }) =>
    h(
      "span.line",
      { "data-level": level?.toLowerCase() },
      at && h("span.muted", { title: at }, `${at.slice(11, 19)} `),
      text,
      "\n",
    );
  const tail = (lines) =>
    h("pre.tail", { tabindex: 0, role: "region", "aria-label": "Log lines" }, h("span", null, lines.map(line)));
  const draw = ({ lines, isCut }) => [
    isCut && h("p.muted", null, `The last ${count(lines.length)} lines. "stepwell logs" gives more.`),
    lines.length ? tail(lines) : h("p.muted", null, "No log lines."),
  ];
  const options = { revision: `${step.phase} ${step.attempts}`, every: step.finishedAt ? 15000 : 2000 };
  return block(
    "Logs",
    shown(use("logs", { ns: run.namespace, run: run.name, uid: run.uid, step: step.name }, options), draw),
  );
}

export function stepPanel(run, query) {
  const source = run.startedAt ? useOfRun(run, "step", { step: query.step }) : {};
  const parent = source.data?.itemOf;
  const draw = (step) => [
    h(
      "div.block",
      null,
      parts.facts({
        Kind: [step.kind, step.action].filter(Boolean).join(" "),
        Started: when(step.startedAt),
        Duration: duration(step),
        Event: step.event,
        Reason: step.reason,
        Wakes: when(step.wakeAt),
        Deadline: step.deadline,
        Job: step.job,
        "Child run": childLink(run, step),
        "Approved by": step.approvedBy?.join(", "),
      }),
      step.message && h("p.said", null, step.message),
    ),
    step.items
      ? items(run, step, query)
      : [
          payload("Input", step.input),
          payload("Output", step.output),
          attempts(step),
          step.phase !== "Pending" && step.phase !== "Skipped" && logs(run, step),
        ],
  ];
  const back = h("a.aside", { href: here({ step: parent }) }, parent ? "All items" : "Close");
  return h(
    "section.card.panel",
    { key: query.step, "aria-label": `Step ${query.step}` },
    h(
      "header",
      null,
      h("h2", { tabindex: -1, "data-landing": true }, query.step),
      source.data && badge(source.data.phase),
      back,
    ),
    run.startedAt ? shown(source, draw) : h("p.block.muted", null, "The run has not started."),
  );
}

export function runPanel(run) {
  const draw = ({ published, input, output }) => [
    payload("Published state", published),
    payload("Input", input),
    payload("Output", output),
    run.program && logs(run, { name: "program", phase: run.phase, finishedAt: run.finishedAt }),
    h("p.block.muted", null, "Choose a step to see its input, output, attempts and logs."),
  ];
  return h(
    "section.card.panel",
    { "aria-label": "Run data" },
    h("header", null, h("h2", { tabindex: -1, "data-landing": true }, "Run data")),
    shown(useOfRun(run, "payloads"), draw),
  );
}
