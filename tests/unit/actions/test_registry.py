import functools

import pytest

import stepwell
from stepwell.actions.loading import RegistryError

MODULE = """
from __future__ import annotations
import pydantic, stepwell

class Line(pydantic.BaseModel):
    count: int

class Order(pydantic.BaseModel):
    lines: list[Line]

@stepwell.action("{name}")
async def count(ctx, order: Order) -> int:
    return len(order.lines)
"""
BUILT_IN = {"set", "log", "fail", "http", "sql", "mcp"}


@pytest.fixture
def write(tmp_path):
    def write(file, name):
        (tmp_path / file).write_text(MODULE.format(name=name))
        return tmp_path / file

    return write


def test_registries_share_nothing(write):
    first, second = write("json.py", "one"), write("other.py", "two")
    assert stepwell.Registry([first, str(first)], ["http"]).catalog.keys() == BUILT_IN | {"one"}
    catalog = stepwell.Registry([second]).catalog
    assert (catalog.keys(), catalog["http"].disabled) == (BUILT_IN | {"two"}, False)


def test_an_entry_point_is_loaded_and_may_also_be_named(write, tmp_path, monkeypatch):
    write("acme_actions.py", "acme.count")
    (info := tmp_path / "acme-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[stepwell.actions]\nacme = acme_actions\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "acme.count" in stepwell.Registry().catalog
    assert "acme.count" in stepwell.Registry(["acme_actions"]).catalog
    assert "acme.count" not in stepwell.Registry(installed=False).catalog


def test_a_name_is_defined_once(write):
    with pytest.raises(RegistryError, match=r"'same' is defined twice, by a_\w+.count and by b_\w+.count"):
        stepwell.Registry([write("a.py", "same"), write("b.py", "same")])
    with pytest.raises(RegistryError, match="'http' is defined twice, by Stepwell itself"):
        stepwell.Registry([write("a.py", "http")])


def test_a_wrapper_that_would_be_passed_over_is_refused():
    @stepwell.action("inner")
    async def inner(ctx, given): ...

    with pytest.raises(RegistryError, match="move it below"):
        stepwell.Registry([functools.wraps(inner)(lambda ctx, given: inner(ctx, given))])


async def test_a_connector_lives_as_long_as_the_actions_unless_it_has_a_stand_in(guard):
    history = []

    @stepwell.connector("bank")
    async def bank(given_guard):
        history.append(given_guard)
        yield "the bank"
        history.append("closed")

    registry = stepwell.Registry([bank])
    with pytest.raises(KeyError):
        async with registry.connect(guard):
            assert history == [guard]
            raise KeyError
    async with registry.connect(guard, {"bank": "a fake"}):
        assert history == [guard, "closed"]
    with pytest.raises(RegistryError, match="did you mean 'bank'"):
        await registry.connect(guard, {"bnak": "a fake"}).__aenter__()
