// A run's steps against time.

import { h } from "./dom.js";
import { duration, empty, endOf, mark, offsetOf, pager, shown, span } from "./parts.js";
import { useOfRun } from "./step.js";

export function timeline(run, query, href) {
  const offset = offsetOf(query.offset);
  const start = Date.parse(run.startedAt ?? run.createdAt);
  const length = Math.max(1, endOf(run) - start);
  const share = (ms) => `${Math.min(100, Math.max(0, (100 * ms) / length))}%`;
  const bar = (step) => {
    const began = Date.parse(step.startedAt);
    return h("span.bar", { style: { left: share(began - start), width: share(endOf(step) - began) } });
  };
  const row = (step) =>
    h(
      "a.lane",
      { key: step.name, href: href(step), "data-phase": step.phase, "aria-current": step.name === query.step },
      h(
        "span.who",
        { title: step.name },
        mark(step.phase),
        h("span", null, step.name),
        h("span.unseen", null, ` ${step.phase} `),
      ),
      h("span.track", null, step.startedAt && bar(step)),
      h("span.took", null, duration(step) || step.phase),
    );
  const ticks = [0, 0.5, 1].map((part) => h("span", null, part ? span(part * length) : "0"));
  const draw = ({ items, total }) => [
    total
      ? h("div.timeline", null, h("div.lane.axis", null, h("span"), h("span.ticks", null, ticks)), items.map(row))
      : empty("No steps yet", "They appear here as the run reaches them."),
    pager("offset", offset, total, "Pages of steps"),
  ];
  return shown(useOfRun(run, "steps", { offset }, { cacheKey: "timeline" }), draw);
}
