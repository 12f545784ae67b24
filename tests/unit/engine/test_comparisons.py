"""In a condition, text that spells a number or a boolean cannot be compared with one."""

import pytest

from tests.support.engine import Run, evaluated, evaluation_error, route, step


def guarded(when, output):
    run = Run(step("a"), step("b", after=["a"], when=when.replace("X", "steps.a.output")))
    run.ok("a", output)
    return run


@pytest.mark.parametrize(
    ("when", "output", "shown"),
    [
        ("X != 0", "0", 'the text "0" with the number 0'),
        ("1.5 == X", " 2e3", 'the number 1.5 with the text " 2e3"'),
        ("X > 3", "10", 'the text "10" with the number 3'),
        ("X == true", "True", 'the text "True" with the boolean true'),
        ("X == '200'", 200, 'the number 200 with the text "200"'),
        ("!(X in [1, 2])", "3", 'the text "3" with the number 1'),
        ("X in ['none', 0]", "0", 'the text "0" with the number 0'),
        ("X in {'7': 'a'}", 7, 'the number 7 with the text "7"'),
        ("false in X", ["maybe", "false"], 'the boolean false with the text "false"'),
        ("X.exists(row, row.n == 1)", [{"n": "1"}], 'the text "1" with the number 1'),
        ("X == 0" + " || false && (true" * 12 + ")" * 12, "0", 'the text "0" with the number 0'),
    ],
)
def test_a_guard_fails_and_shows_both_values(when, output, shown):
    run = guarded(when, output)
    assert run["b"] == "Failed ExpressionError"
    assert shown in run.message("b")


@pytest.mark.parametrize(
    ("when", "output", "holds"),
    [
        ("X != 0", "none", True),
        ("X != null", "0", True),
        ("X == '0'", "0", True),
        ("int(X) != 0", "0", False),
        ("X == 2.0", 2, True),
        ("X in [1, '1']", "1", True),
        ("X in ['a', '2']", "1", False),
        ("X in []", "1", False),
        ("X in [1, 2]", None, False),
        ("X == 1 || X == '1'", "1", True),
        ("X.?n == optional.none() && !(X.?n in [1])", {}, True),
        ("timestamp(X) < timestamp(now) && type(X) == string", "2020-01-01", True),
        ("size(X.filter(v, v in X && v != -1)) == 2000", list(range(2000)), True),
    ],
)
def test_other_comparisons_are_as_in_cel(when, output, holds):
    assert guarded(when, output)["b"] == ("Running" if holds else "Skipped ConditionFalse")


def test_a_route_is_a_condition():
    run = Run(step("a", next=[route("b", when="output != 0"), route("end")]), step("b"))
    run.ok("a", "0")
    assert run.outcome == "Failed ExpressionError"


@pytest.mark.parametrize("source", ["input.x != 0 ? 1 : 2", "[0].filter(n, n == input.x)", "[0].all(n, n != input.x)"])
def test_a_template_can_hold_a_condition(source):
    assert 'the text "0"' in evaluation_error(f"{{{{ {source} }}}}", x="0")


def test_a_comparison_that_decides_nothing_is_as_in_cel():
    assert evaluated("{{ [input.x == 0, [0].map(n, n != input.x)] }}", x="0") == [False, [True]]


def test_a_long_chain_of_choices_works():
    chain = "".join(f"input.x == {number} ? 'n{number}' : " for number in range(28))
    assert evaluated(f"{{{{ {chain} 'other' }}}}", x=27) == "n27"


@pytest.mark.parametrize(
    "source",
    [
        "input.x == 1" + " == true" * 28 + " ? true : false",
        "[1].exists(n, " * 28 + "n == input.x" + ")" * 28,
        "[1].all(n, " * 28 + "timestamp(now) > timestamp(0)" + ")" * 28,
    ],
)
def test_an_expression_near_the_limit_of_nesting_works(source):
    assert evaluated(f"{{{{ {source} }}}}", x=1) is True


def test_no_nesting_lets_an_optional_value_reach_a_function():
    source = "[1].map(n, " * 24 + "json.encode([input.x.?a])" + ")" * 24
    assert "nested deeper" in evaluation_error(f"{{{{ {source} }}}}", x={})
