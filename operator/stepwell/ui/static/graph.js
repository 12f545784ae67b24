// Draws a graph: edges in SVG, and over them nodes that are ordinary links.

import { h } from "./dom.js";
import { layout, NODE } from "./layout.js";
import { count, empty, mark } from "./parts.js";

const layouts = new WeakMap();
const ARROWS = { ArrowUp: [0, -1], ArrowDown: [0, 1], ArrowLeft: [-1, 0], ArrowRight: [1, 0] };
const px = (sizes) => Object.fromEntries(Object.entries(sizes).map(([name, size]) => [name, `${size}px`]));

function onkeydown(event) {
  const from = event.target.closest("a.node");
  if (!from || !ARROWS[event.key] || event.altKey || event.metaKey) return;
  const [right, down] = ARROWS[event.key];
  const nearest = [...event.currentTarget.querySelectorAll("a.node")]
    .map((node) => ({ node, x: node.offsetLeft - from.offsetLeft, y: node.offsetTop - from.offsetTop }))
    .filter(({ x, y }) => (down ? y * down > 0 : y === 0 && x * right > 0))
    .sort((a, b) => Math.abs(a.y) - Math.abs(b.y) || Math.abs(a.x) - Math.abs(b.x))[0];
  event.preventDefault();
  nearest?.node.focus();
}

function drawNode({ node, x, y }, href, selected, entry) {
  const { items, phase } = node;
  const detail = items
    ? `${count(items.succeeded)}/${count(items.total)} items`
    : (node.role ?? node.action ?? node.kind);
  const name = node.label ?? node.name;
  const target = href?.(node);
  const props = {
    key: node.id,
    href: target,
    title: node.name,
    "data-phase": phase,
    "aria-current": node.name === selected,
  };
  const tabindex = target && (node === entry ? 0 : -1);
  return h(
    target ? "a.node" : "div.node",
    { ...props, tabindex, style: px({ left: x, top: y, ...NODE }) },
    phase && mark(phase),
    h("span", null, h("strong", null, name), " ", h("small", null, detail, phase && [" · ", phase])),
  );
}

export function graph(data, href, selected) {
  if (!data.nodes.length) return empty("No steps yet", "They appear here as a run reaches them.");
  if (!layouts.has(data)) layouts.set(data, layout(data));
  const { width, height, nodes, edges } = layouts.get(data);
  const lines = edges.map(({ edge, path }) => h("path.edge", { key: edge.id, d: path, "data-state": edge.state }));
  const labels = edges.map(
    ({ edge, x, y }) =>
      edge.label &&
      h("span.edge-label", { key: edge.id, title: edge.label, style: px({ left: x, top: y }) }, edge.label),
  );
  // One stop for Tab, however many steps there are. The arrows reach the others.
  const links = nodes.map(({ node }) => node).filter((node) => href?.(node));
  const entry = links.find((node) => node.name === selected) ?? links[0];
  return h(
    "div.graph",
    { role: "group", "aria-label": "Steps", tabindex: entry ? null : 0, onkeydown },
    data.omitted &&
      h("p.block.muted", null, `${count(data.omitted)} earlier calls are not drawn. The timeline has them all.`),
    h(
      "div.canvas",
      { style: px({ width, height }) },
      h("svg", { width, height, "aria-hidden": true }, lines),
      labels,
      nodes.map((each) => drawNode(each, href, selected, entry)),
    ),
  );
}
