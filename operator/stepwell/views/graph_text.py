"""Writes a graph as Mermaid or as DOT. Whatever users wrote appears only in labels, escaped."""

import re
from collections.abc import Iterator

from stepwell.api.values import Object, as_message

_LABEL_LENGTH = 80
_FILLS = {
    "Succeeded": "#d3f0d8",
    "Failed": "#f9d0d0",
    "Running": "#cfe3fb",
    **dict.fromkeys(("Waiting", "Retrying", "Deferred"), "#fdeeba"),
    **dict.fromkeys(("Skipped", "Cancelled"), "#e6e6e6"),
}
_ARROWS = {"chosen": "==>", "pending": "-->", "skipped": "-.->", "blocked": "--x"}
_LINES = {
    "chosen": ["penwidth=2"],
    "pending": [],
    "skipped": ["style=dotted", "color=gray50"],
    "blocked": ["color=firebrick", "arrowhead=tee"],
}


def as_mermaid(graph: Object) -> str:
    lines = ["flowchart TD"]
    for node in graph["nodes"]:
        label = '"' + "<br>".join(map(_mermaid_text, _label(node))) + '"'
        shape = f"([{label}])" if node.get("kind") in ("end", "program") else f"[{label}]"
        lines.append(_mermaid_id(node["id"]) + shape + (f":::{node['phase']}" if node.get("phase") in _FILLS else ""))
    for edge in graph["edges"]:
        label = f'|"{_mermaid_text(edge["label"])}"|' if "label" in edge else ""
        lines.append(f"{_mermaid_id(edge['from'])} {_ARROWS[edge['state']]}{label} {_mermaid_id(edge['to'])}")
    phases = {node.get("phase") for node in graph["nodes"]}
    lines += [f"classDef {phase} fill:{fill},color:#111" for phase, fill in _FILLS.items() if phase in phases]
    lines += [f'omitted["{note}"]' for note in _notes(graph)]
    return "\n  ".join(lines) + "\n"


def as_dot(graph: Object) -> str:
    lines = ["digraph workflow {", 'node [shape=box, style="rounded,filled", fillcolor=white];']
    for node in graph["nodes"]:
        label = r"\n".join(_dot_text(_one_line(line)) for line in _label(node))
        fields = [f'id="{_dot_text(node["id"])}"', f'label="{label}"']
        fields += ["shape=oval"] if node.get("kind") in ("end", "program") else []
        fields += [f'fillcolor="{_FILLS[node["phase"]]}"'] if node.get("phase") in _FILLS else []
        lines.append(f'"{_dot_text(node["id"])}" [{", ".join(fields)}];')
    for edge in graph["edges"]:
        fields = [f'id="{_dot_text(edge["id"])}"', f"class={edge['state']}", *_LINES[edge["state"]]]
        fields += [f'label="{_dot_text(_one_line(edge["label"]))}"'] if "label" in edge else []
        lines.append(f'"{_dot_text(edge["from"])}" -> "{_dot_text(edge["to"])}" [{", ".join(fields)}];')
    lines += [f'label="{note}";' for note in _notes(graph)]
    return "\n  ".join(lines) + "\n}\n"


def _notes(graph: Object) -> list[str]:
    return [f"{graph['omitted']:,} earlier calls are left out"] if "omitted" in graph else []


def _label(node: Object) -> Iterator[str]:
    yield node["name"]
    if node.get("kind") != "end":
        what = " ".join(filter(None, (node.get("kind"), node.get("action") or node.get("workflow"))))
        yield what + (", for each" if node.get("forEach") else "")
    if "when" in node:
        yield f"when {node['when']}"
    if "phase" in node:
        items = node.get("items")
        yield node["phase"] + (f" {items['succeeded']:,}/{items['total']:,}" if items else "")
    if "child" in node:
        yield f"run {node['child']}"


def _one_line(text: str) -> str:
    line = as_message(" ".join(text.split()), _LABEL_LENGTH)
    return "".join(character if character.isprintable() else "\ufffd" for character in line)


def _mermaid_id(name: str) -> str:
    """With a prefix, since Mermaid reserves words such as `end`. No two names give the same."""
    return "n_" + re.sub(r"[^A-Za-z0-9]", lambda match: f"_{ord(match[0]):x}_", name)


def _mermaid_text(text: str) -> str:
    escaped = re.sub(r"[^\w ,./=+?!'()\[\]-]|_", lambda match: f"#{ord(match[0])};", _one_line(text))
    # Mermaid takes a line with `direction TB` in it for a statement, even within quotes.
    return escaped.replace("direction ", "direction#32;")


def _dot_text(text: str) -> str:
    """Graphviz reads HTML's entities in any label."""
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
