// The inbox: every gate that waits for a person.

import { decide } from "./actions.js";
import { use } from "./api.js";
import { h } from "./dom.js";
import { button, empty, facts, heading, offsetOf, pager, shown, when } from "./parts.js";
import { runLink } from "./route.js";

export function gateCard(gate) {
  const { users = [], groups = [] } = gate.approvers;
  const approvers = [...users, ...groups.map((group) => `group ${group}`)].join(", ");
  const title = `${gate.run} · ${gate.step}`;
  return h(
    "article.card.gate",
    { key: `${gate.namespace} ${title}`, "aria-label": title },
    h(
      "div",
      null,
      h("a", { href: runLink(gate.namespace, gate.run, { step: gate.step }) }, title),
      gate.message && h("p.lead", null, gate.message),
      facts({
        Namespace: gate.namespace,
        Opened: when(gate.openedAt),
        Expires: when(gate.expiresAt),
        Approvers: approvers || "anyone who may send a signal",
        Approved: gate.quorum > 1 && [`${gate.approvedBy.length} of ${gate.quorum}`, ...gate.approvedBy].join(", "),
      }),
    ),
    h(
      "div.actions",
      null,
      button("Reject", () => decide(gate, "reject"), { class: "risky" }),
      button("Approve", () => decide(gate, "approve"), { class: "primary" }),
    ),
  );
}

export function approvalsPage(ns, query) {
  const [offset, size] = [offsetOf(query.offset), use("settings").data.pageSize];
  const draw = (gates) =>
    gates.length
      ? [gates.slice(offset, offset + size).map(gateCard), pager("offset", offset, gates.length, "Pages")]
      : h("div.card", null, empty("Nothing waits for approval", "Gates appear here as they open, the oldest first."));
  return [heading("Approvals"), shown(use("approvals", { ns }, { every: 3000 }), draw)];
}
