import pytest

from tests.support.engine import mistakes, route, step


def last(name, **fields):
    return step(name, next=[route("end")], **fields)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([last("a")], []),
        ([step("a"), last("b", after=["a"])], []),
        ([step("a", next=[route("b", when="true"), route("c")]), last("b"), last("c")], []),
        ([step("a", next=[route("b", "c")]), step("b", next=[route("c")]), last("c")], []),
        ([step("a"), step("b", after=["a"]), step("c", after=["a"]), last("d", after=["b", "c"])], []),
        ([step("a", next=[route("b", event="error")]), last("b"), last("c", after=["a"])], []),
        ([step("a")], ["DeadEnd steps[0]"]),
        ([step("a", next=[route("end", event="error")])], ["DeadEnd steps[0]"]),
        ([step("a", next=[route("b", "c")]), last("b"), last("c")], ["FanOutNotJoined steps[0].next[0].to"]),
        ([step("a", next=[route("b")]), last("b"), last("c", after=["a"])], ["FanOutNotJoined steps[0].next[0].to"]),
        ([step("a"), last("b", after=["a"]), last("c", after=["a"])], ["FanOutNotJoined steps[0]"]),
    ],
)
def test_strict_alone_refuses_dead_ends_and_loose_branches(steps, expected):
    assert mistakes(*steps, strict=True) == expected
    assert mistakes(*steps) == []


def test_several_starts_are_a_fan_out():
    assert mistakes(last("a"), last("b"), start=["a", "b"], strict=True) == ["FanOutNotJoined start"]
