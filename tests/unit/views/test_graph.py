import json
import re

from stepwell.api.nodes import Node
from stepwell.engine.state.reports import Batch, Progress, Success
from stepwell.views import graph
from stepwell.views.graph import definition_graph, run_graph
from stepwell.views.graph_text import as_dot, as_mermaid
from tests.support.engine import Run, route, step, undoable
from tests.support.for_each import each, over, succeed_running
from tests.support.programs import Program
from tests.unit.views.records import record_of

HOSTILE = 'output == "a\\\\\\"]; <b>&amp; %%{init}%% `x` | direction TB"\n  || false'


def drawn(run, **options):
    whole = run_graph(record_of(run), **options)
    nodes, edges = ({each["id"]: each for each in whole[part]} for part in ("nodes", "edges"))
    assert (len(nodes), len(edges)) == (len(whole["nodes"]), len(whole["edges"]))
    assert all(edge["from"] in nodes and edge["to"] in nodes for edge in edges.values())
    return nodes, {name: edge["state"] for name, edge in edges.items()}


def branching():
    routes = [route("big", when="output > 9"), route("small"), route("end", event="error")]
    return Run(undoable("a", next=routes), step("big", next=[route("z")]), step("small", next=[route("z")]), step("z"))


def test_ids_stay_as_a_run_takes_its_way():
    run = branching()
    declared = definition_graph(run.plan)
    assert set(drawn(run)[1].values()) == {"pending"}
    assert [edge.get("label") for edge in declared["edges"][:3]] == ["when output > 9", "otherwise", "on error"]
    run.ok("a", 1)
    nodes, edges = drawn(run)
    assert (list(nodes), list(edges)) == tuple([each["id"] for each in declared[part]] for part in ("nodes", "edges"))
    assert edges == {
        "route:a>big:ok": "skipped",
        "route:a>small:ok": "chosen",
        "route:a>end:error": "skipped",
        "compensate:a>compensate:a": "pending",
        "route:big>z:ok": "skipped",
        "route:small>z:ok": "pending",
    }
    run.fail("small")
    edges = drawn(run)[1]
    assert (edges["route:small>z:ok"], edges["compensate:a>compensate:a"]) == ("blocked", "chosen")
    assert (edges["route:a>small:ok"], edges["route:big>z:ok"]) == ("chosen", "skipped")


def test_a_join_that_a_failure_blocks_and_the_finally_steps():
    final = {"finally": [step("f"), step("g")]}
    run = Run(step("a"), step("b"), step("c", after=["a", "b"]), step("d", after=["c"]), **final)
    run.ok("a")
    assert list(drawn(run)[1].values()) == ["chosen", *["pending"] * 4]
    run.fail("b")
    blocked = dict.fromkeys(("after:a>c", "after:b>c", "after:c>d"), "blocked")
    assert drawn(run)[1] == blocked | {"finally:d>f": "chosen", "finally:f>g": "pending"}


def test_escalations_and_notifications():
    gate = step("gate", approval={"notify": {"action": "work"}}, deadline={"within": "1h", "escalate": "page"})
    late, prompt = Run(gate, step("page")), Run(gate, step("page"))
    late.wait("2h")
    prompt.approve("gate")
    assert drawn(late)[1] == {"notify:gate>notify:gate": "chosen", "escalate:gate>page": "chosen"}
    assert drawn(prompt)[1]["escalate:gate>page"] == "skipped"


def test_items_are_one_node_and_so_are_their_compensations():
    run = over([1, 2, 3], each(compensate={"action": "work"}), step("b", after=["a"]))
    succeed_running(run)
    run.fail("b")
    run.ok("compensate:a[2]")
    nodes, edges = drawn(run)
    assert list(nodes) == ["a", "compensate:a", "b"]
    assert (nodes["a"]["items"]["succeeded"], nodes["compensate:a"]["items"]["succeeded"]) == (3, 1)
    assert (nodes["compensate:a"]["phase"], edges["compensate:a>compensate:a"]) == ("Running", "chosen")


def test_children_added_nodes_and_payloads():
    run = over([1], step("a"), step("kid", workflow={"name": "w"}), each("kids", workflow={"name": "w"}))
    added = (Node(name="x", action="work"), Node(name="y", action="work", after=["x"]))
    run.tell("a", Success("secret", batches=(Batch("k", added, True),)))
    run.tell("kid", Progress(child="kid-1"))
    run.tell("kids[0]", Progress(child="kid-2"))
    nodes, edges = drawn(run)
    assert (nodes["kid"]["child"], nodes["kids"]["children"], nodes["k/y"]["dynamic"]) == ("kid-1", ["kid-2"], True)
    assert edges == {"added:a>k/x": "chosen", "after:k/x>k/y": "pending"}
    assert "secret" not in json.dumps(nodes)
    assert drawn(run, payloads=True)[0]["a"]["output"] == "secret"


def test_a_programs_calls_are_joined_by_their_causes(monkeypatch):
    async def main(ctx, given):
        await ctx.action("set")
        await ctx.parallel(ctx.sleep("1h"), ctx.action("work"))

    run = Program(main)
    nodes, edges = drawn(run)
    root, first, *others = nodes
    assert (root, [nodes[name]["kind"] for name in others]) == ("program:main", ["sleep", "action"])
    assert list(edges) == [f"cause:{root}>{first}", *(f"cause:{first}>{name}" for name in others)]
    monkeypatch.setattr(graph, "STEPS_AT_ONCE", 1)
    assert list(drawn(run)[0]) == [root, *others]
    assert "1 earlier calls are left out" in as_mermaid(run_graph(record_of(run)))


def test_users_text_cannot_leave_its_label():
    run = Run(step("graph", next=[route("a-b", when=HOSTILE), route("end")]), step("a-b"))
    mermaid, dot = as_mermaid(definition_graph(run.plan)), as_dot(definition_graph(run.plan))
    (label,) = re.findall(r'n_graph -->\|"([^"|<>%`\n]*)"\| n_a_2d_b\n', mermaid)
    assert re.sub(r"#(\d+);", lambda match: chr(int(match[1])), label) == "when " + " ".join(HOSTILE.split())
    (label,) = re.findall(r'"graph" -> "a-b" \[.*label="((?:[^"\\]|\\["\\])*)"\];\n', dot)
    assert re.sub(r"\\(.)", r"\1", label).replace("&amp;", "&") == "when " + " ".join(HOSTILE.split())
