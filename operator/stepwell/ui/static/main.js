// The frame around every view, and the loop that draws it.

import { forgetUnused, takeSecret, use } from "./api.js";
import { approvalsPage } from "./approvals.js";
import { h, patch, redraw } from "./dom.js";
import { button, loading, problem, select } from "./parts.js";
import { link, route } from "./route.js";
import { runPage } from "./run.js";
import { runsPage } from "./runs.js";
import { workflowPage, workflowsPage } from "./workflows.js";

const TICK_MS = 500;
const SECTIONS = new Map([
  ["runs", { title: "Runs", list: runsPage, one: runPage }],
  ["workflows", { title: "Workflows", list: workflowsPage, one: workflowPage }],
  ["approvals", { title: "Approvals", list: approvalsPage }],
]);
const page = document.getElementById("page");
const toHeading = () => page.querySelector("h1")?.focus({ preventScroll: true });
let drawnPath = route().path;

function themePicker() {
  const theme = localStorage.getItem("theme") ?? "";
  document.documentElement.dataset.theme = theme;
  return select(
    "Theme",
    theme,
    [
      ["", "System"],
      ["light", "Light"],
      ["dark", "Dark"],
    ],
    (chosen) => {
      localStorage.setItem("theme", chosen);
      redraw();
    },
  );
}

function bar(section, ns, cluster) {
  const { user, namespaces = [] } = use("identity").data ?? {};
  const onchange = ({ target }) => (location.hash = link(section, { ns: target.value.trim() || "*" }));
  const tab = ([name, { title }]) =>
    h("a", { href: link(name, { ns }), "aria-current": name === section && "page" }, title);
  return h(
    "header.top",
    null,
    button("Skip to the content", toHeading, { class: "skip" }),
    h("span.brand", null, h("img", { src: "/icon.svg", alt: "", width: 24, height: 24 }), "Stepwell"),
    h("nav.tabs", { "aria-label": "Sections" }, [...SECTIONS].map(tab)),
    h(
      "label",
      null,
      "Namespace",
      h("input", { list: "namespaces", placeholder: "All namespaces", value: ns === "*" ? "" : ns, onchange }),
    ),
    h(
      "datalist",
      { id: "namespaces" },
      namespaces.map((value) => h("option", { value })),
    ),
    themePicker(),
    h("span.user", { title: `On ${cluster}` }, user),
  );
}

function frame() {
  const { data: settings, error } = use("settings", {}, { every: 5000 });
  if (!settings) return h("main", null, error ? problem(error) : loading());
  const { path, name, query, ...rest } = route();
  const section = SECTIONS.has(rest.section) ? rest.section : "runs";
  const { title, list, one } = SECTIONS.get(section);
  const ns = rest.ns || query.ns || settings.namespace;
  document.title = `${name || title} · Stepwell`;
  return [
    bar(section, ns, settings.cluster),
    h("main", { key: path }, name && one ? one(ns, name, query) : list(ns, query)),
  ];
}

function draw() {
  takeSecret();
  const hadFocus = page.contains(document.activeElement);
  patch(page, frame());
  forgetUnused();
  if (drawnPath !== (drawnPath = route().path)) {
    scrollTo(0, 0);
    toHeading();
  } else if (hadFocus && document.activeElement === document.body) {
    // What had the focus is gone. Never pass it to a button, which the next key would press.
    (page.querySelector("[data-landing]") ?? page.querySelector("h1"))?.focus({ preventScroll: true });
  }
}

addEventListener("redraw", draw);
addEventListener("hashchange", redraw);
addEventListener("keydown", (event) => {
  const search = page.querySelector("input[type=search]");
  if (event.key !== "/" || !search || event.target.closest("input, textarea, select, dialog")) return;
  event.preventDefault();
  search.focus();
});
setInterval(() => document.hidden || redraw(), TICK_MS);
redraw();
