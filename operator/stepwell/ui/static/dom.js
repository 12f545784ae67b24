// Describes elements, and patches the document to match. Strings only ever become text nodes and attribute values.
// Elements are kept from one drawing to the next, so focus, selection, scrolling and half-typed text survive updates.

const SVG_TAGS = new Set(["svg", "path"]);
const drawn = new WeakMap();

export function h(tag, props, ...children) {
  const [name, ...classes] = tag.split(".");
  const names = [...classes, props?.class].filter(Boolean).join(" ");
  return { name, props: { ...props, class: names || null }, children };
}

export function patch(parent, ...children) {
  const old = new Map([...parent.childNodes].map((node) => [drawn.get(node)?.key ?? node, node]));
  const nodes = [];
  // An absent child keeps its place, so that its appearance does not renew the siblings after it.
  const visit = (child, place) => {
    if (Array.isArray(child)) return child.forEach((each, index) => visit(each, `${place}.${index}`));
    if (child === null || child === undefined || child === false || child === "") return;
    const key = `${child.name}:${child.props?.key ?? place}`;
    nodes.push(update(old.get(key), child, key));
    old.delete(key);
  };
  visit(children, "");
  for (const node of old.values()) node.remove();
  arrange(parent, nodes);
}

// Moving an element blurs it, so the others move around the one that has the focus.
function arrange(parent, nodes) {
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next || node.contains(document.activeElement)) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function update(node, child, key) {
  if (typeof child !== "object") {
    node ??= document.createTextNode("");
    if (node.data !== String(child)) node.data = child;
    drawn.set(node, { key });
    return node;
  }
  node ??= SVG_TAGS.has(child.name)
    ? document.createElementNS("http://www.w3.org/2000/svg", child.name)
    : document.createElement(child.name);
  const before = drawn.get(node)?.props ?? {};
  patch(node, child.children);
  for (const name of Object.keys({ ...before, ...child.props })) {
    if (before[name] !== child.props[name]) set(node, name, child.props[name]);
  }
  drawn.set(node, { key, props: child.props });
  return node;
}

function set(node, name, value) {
  if (name === "key") return;
  if (name.startsWith("on")) node[name] = value;
  else if (name === "style") Object.assign(node.style, value);
  else if (name === "value" && node.tagName !== "OPTION") {
    if (node.value !== (value ?? "")) node.value = value ?? "";
  } else if (value === null || value === undefined || value === false) node.removeAttribute(name);
  else node.setAttribute(name, value === true && !name.startsWith("aria-") ? "" : value);
}

let isScheduled = false;

export function redraw() {
  if (isScheduled) return;
  isScheduled = true;
  queueMicrotask(() => {
    isScheduled = false;
    dispatchEvent(new Event("redraw"));
  });
}
