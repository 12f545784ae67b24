"""The limits that items meet, at the last allowed value and one past it, and what a large list costs."""

import pytest

from stepwell.api.limits import KIB, MIB
from stepwell.api.values import to_json
from stepwell.engine.expressions import cel
from stepwell.engine.expressions.expression import ExpressionError, Scope, parse_expression
from stepwell.engine.state.reports import Success
from tests.support.engine import Run, mistakes, nested, problems, step
from tests.support.for_each import counts, each, finish, items, over, succeed_running
from tests.unit.engine.test_limits import of_size


def test_items_of_a_written_list():
    assert mistakes(each(forEach=[0] * 10_000)) == []
    (problem,) = problems(each(forEach=[0] * 10_001))
    assert "limit of 10,000" in problem.message


def test_items_of_a_rendered_list():
    assert counts(over([0] * 10_000)) == (10_000, 100, 0, 0)
    run = over([0] * 10_001)
    assert (run["a"], list(run.state.steps)) == ("Failed InvalidInput", ["a"])
    assert "limit of 10,000" in run.message("a")


def test_parallelism():
    assert mistakes(each(forEach=[], parallelism=10_000)) == []
    assert mistakes(each(forEach=[], parallelism=10_001)) == ["InvalidField steps[0].parallelism"]


@pytest.mark.parametrize(
    ("fits", "too_much", "named"),
    [
        (of_size(MIB), of_size(MIB + 1), "limit of 1 MiB"),
        (nested(32), nested(33), "limit of 32 levels"),
        (2**63 - 1, 2**63, "64 bits"),
        (-(2**63), -(2**63) - 1, "64 bits"),
        (0.5, float("nan"), "NaN"),
        ("\x01", "\0", "NUL"),
    ],
    ids=["size", "depth", "largest", "smallest", "nan", "nul"],
)
def test_the_output_of_an_item(fits, too_much, named):
    run = over([0] * 3, each(continueOnError=True))
    run.decide(*(run.report(f"a[{n}]", Success(output)) for n, output in enumerate([fits, fits, too_much])))
    assert (run["a[2]"], run.output("a")) == ("Failed InvalidOutput", [fits, fits, None])
    assert named in run.message("a[2]")


@pytest.mark.parametrize(
    ("kind", "limit"),
    [({"job": {"image": "busybox"}}, 96), ({"workflow": {"name": "child"}}, 128)],
    ids=["job", "child"],
)
def test_the_input_of_an_item(kind, limit):
    fan = each(**kind, forEach="{{ steps.list.output }}", after=["list"], with_={"v": "{{ item }}"})
    run = Run(step("list"), fan)
    run.ok("list", [of_size(limit * KIB + more)["v"] for more in (0, 1)])
    assert (run["a[0]"], run["a[1]"]) == ("Running", "Failed InvalidInput")
    assert f"limit of {limit} KiB" in run.message("a[1]")


def test_the_outputs_of_items_count_once_towards_the_state():
    run = over([0] * 33)
    sizes = [MIB] * 31 + [MIB - run.state.size]
    outputs = [*map(of_size, sizes), 1]
    run.decide(*(run.report(f"a[{n}]", Success(output)) for n, output in enumerate(outputs)))
    assert (run["a[31]"], run["a[32]"], run.state.size) == ("Succeeded", "Failed StateTooLarge", 32 * MIB)
    assert "limit of 32 MiB" in run.message("a")


def test_items_count_towards_the_state_however_small_they_are():
    run = over([0] * 10_000, *(each(f"s{n}", parallelism=1) for n in range(14)))
    assert (len(run.state.fans), run["s13"]) == (13, "Failed StateTooLarge")


def test_items_that_end_at_once_are_stored_in_parts_and_can_be_stopped():
    run = over([0] * 1200, each(action="set"))
    assert (counts(run), run.delay) == ((1200, 0, 499, 0), 0)
    run.edit(suspend=True)
    assert (counts(run), run.delay) == ((1200, 0, 499, 0), None)
    run.edit(suspend=False)
    run.edit(cancel=True)
    assert (run.status["phase"], counts(run)) == ("Cancelled", (1200, 0, 999, 0))


@pytest.mark.parametrize("spec", [{}, {"finally": [each("f", action="set")]}])
def test_items_that_are_stored_in_parts_all_end(spec):
    run = over([0] * 600, each(action="set"), **spec)
    finish(run)
    assert run.outcome == "Succeeded"
    assert [fan.succeeded for fan in run.state.fans.values()] == [600] * (1 + len(spec))


def test_a_replay_whose_list_has_moved_does_not_repeat_an_irreversible_item():
    source = Run(each(forEach=["x", "y"], irreversible=True), step("b", after=["a"]))
    succeed_running(source)
    source.fail("b")
    longer, moved = ([each(forEach=list(values), irreversible=True)] for values in ("xyz", "zxy"))
    assert finish(source.replay("Failure", steps=longer)) == ["a[2]"]
    assert source.replay("Failure", steps=moved)["a"] == "Failed UnsafeReplay"
    assert finish(source.replay("Failure", allow=True, steps=moved)) == items(0, 1, 2)


def evaluated_for(source, index):
    """The value, and the size of what was handed to the evaluator."""
    sizes = []

    def evaluate(source, data, is_condition):
        sizes.append(len(to_json(data)))
        return cel.evaluate(source, data, is_condition)

    variables = {"input": {"l": list(range(100, 1100)), "m": [{"id": "x"}, {"id": "y"}]}, "index": index}
    value = parse_expression(source).evaluate(Scope(variables, evaluate))
    assert len(variables["input"]["l"]) == 1000
    return value, sizes[0]


@pytest.mark.parametrize(
    ("source", "expected", "is_narrowed"),
    [
        ("input.l[index]", 101, True),
        ("input.m[index].id + string(input['l'][index] + input.l[index])", "y202", True),
        ("input.l[index] + index", 102, False),
        ("input.l[index] + size(input.l)", 1101, False),
        ("input.l[index] + size(input)", 103, False),
        ("input.l[index + 1]", 102, False),
        ("[2].map(index, input.l[index])", [102], False),
        ("[input.l].map(l, l[index])", [101], False),
    ],
)
def test_picking_by_index_does_not_cost_the_whole_list(source, expected, is_narrowed):
    value, size = evaluated_for(source, 1)
    assert (value, size < 100) == (expected, is_narrowed)


def test_an_index_past_the_end_is_still_an_error():
    with pytest.raises(ExpressionError, match="index=2"):
        evaluated_for("input.m[index]", 2)
