"""Whatever an author writes is either refused with a problem, or runs to an end."""

import copy

from hypothesis import given, settings
from hypothesis import strategies as st

from stepwell.api.values import check_storable
from stepwell.engine.definition.workflow import compile_workflow
from tests.support.engine import CATALOG, Run, evaluated, job, route, step

seeded = settings(max_examples=250, derandomize=True, database=None, deadline=None)

TOKENS = [*"{}'\"\\[]().,:?!+-/% \n\0é1", "{{", "}}", "'''", "r'", "//", "run", ".name", ".?a", "has(", ".map(x,", "x"]
texts = st.lists(st.sampled_from(TOKENS), max_size=10).map("".join)
expressions = st.recursive(
    st.sampled_from(
        ["1", "-2.5", "0", "1u", "'a'", "b'a'", "null", "true", "run", "schedule", "steps.a", "now", "int"]
    ),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                *("({} + {})", "({} / {})", "({} % {})", "[{}, {}]", "{{{}: {}}}", "({})[{}]", "({}).?a", "({}).name"),
                *("[{}].map(x, {})", "[{}].filter(x, {})", "timestamp({})", "duration({})", "string({})", "type({})"),
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=5,
)
keys = st.sampled_from(["name", "type", "items", "properties", "default", "to", "$id", "$schema", "pattern", "\0"])
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | texts | st.sampled_from(["a", "end", "1s", "\ud800"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys, inner, max_size=2),
    max_leaves=4,
)
SOUND = {
    "input": {"x": {"type": "array", "items": {"properties": {"k": {"default": 1}}}, "default": [{}]}},
    "steps": [
        step("a", action="http", with_={"url": "https://shop.test/{{ input.x }}", "secretHeaders": {}}, when="true"),
        job("b", command=["sh", "-c"], args=["true"], env=[{"name": "A", "value": "v"}])
        | {"after": ["a"], "next": [route("c", event="ok", when="true")], "outputSchema": {"type": "null"}},
        step("c", sleep="1s", retry={"maxAttempts": 2, "backoff": {"initial": "1s", "factor": 2}}, timeout="1m"),
        job("d", script="true", podTemplate={"spec": {"containers": [{"name": "step"}]}}) | {"after": ["c"]},
    ],
    "start": ["a"],
    "output": {"v": "{{ steps.b.output }}"},
}


def places(node, path=()):
    for key, item in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield (*path, key)
        yield from places(item, (*path, key))


def assert_refused_or_ends(spec):
    if found := compile_workflow(spec, CATALOG).problems:
        check_storable([problem.as_status() for problem in found])
        assert all(problem.path[0] == "spec" and problem.message for problem in found)
        return
    run = Run(*spec["steps"], **{key: value for key, value in spec.items() if key != "steps"})
    for _ in range(10):
        if run.running:
            run.ok(next(iter(run.running)))
        elif not run.state.end:
            run.wake()
    assert run.status["phase"] in ("Succeeded", "Failed")


@seeded
@given(st.sampled_from(list(places(SOUND))), values)
def test_any_value_in_any_field(path, value):
    node = spec = copy.deepcopy(SOUND)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    assert_refused_or_ends(spec)


@seeded
@given(texts | texts.map("{{{{{}}}}}".format) | expressions.map("{{{{ {} }}}}".format))
def test_any_template(template):
    assert_refused_or_ends({"steps": [step("a", action="set")], "output": {"v": template}})


@settings(seeded, max_examples=100)
@given(texts.filter(lambda text: "\0" not in text))
def test_any_text_can_be_quoted_in_a_template(text):
    assert evaluated(f"<{{{{ {text!r} }}}}>") == f"<{text}>"
