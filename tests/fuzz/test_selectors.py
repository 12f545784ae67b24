"""A selector means the same to a model, in memory and in Postgres."""

import asyncio
import json

import asyncpg
import pytest

from stepwell.api.selectors import BadSelectorError, parse_selector
from stepwell.mirror.selectors import as_jsonpath
from tests.fuzz.cases import fuzz, mutate

KEYS = ["a", "in", "shop.test/tier", "A_b.c"]
VALUES = ["", "a", "notin", "0", "7", "007", "12", "1.5", "1e3", "0x10", "1_0", "inf", "NaN", "9007199254740993"]
BOUNDS = [0, 6, 7, 9, 11, 12, 13, 99, 9007199254740992]


@pytest.fixture(scope="module")
def matches(postgres):
    with asyncio.Runner() as runner:
        connection = runner.run(asyncpg.connect(postgres.url))
        statement = "SELECT $1::jsonb @@ $2::text::jsonpath"
        yield lambda labels, path: runner.run(connection.fetchval(statement, json.dumps(labels), path))
        runner.run(connection.close())


def term(rng, labels):
    """Its text, and whether it holds."""
    key, values, bound, gap = rng.choice(KEYS), rng.sample(VALUES, 2), rng.choice(BOUNDS), rng.choice(["", " ", "\t "])
    value = labels.get(key)
    is_number = (value or "").isdigit()
    words, holds = rng.choice(
        [
            ([key], value is not None),
            (["!", key], value is None),
            ([key, rng.choice(["=", "=="]), values[0]], value == values[0]),
            ([key, "!=", values[0]], value != values[0]),
            ([key, " in", "(", values[0], ",", values[1], ")"], value in values),
            ([key, " notin", "(", values[0], ",", values[1], ")"], value not in values),
            ([key, ">", str(bound)], is_number and int(value) > bound),
            ([key, "<", str(bound)], is_number and int(value) < bound),
        ]
    )
    return gap.join(["", *words, ""]), holds


def case(rng):
    labels = {key: rng.choice(VALUES) for key in rng.sample(KEYS, 3)}
    texts, verdicts = zip(*(term(rng, labels) for _ in range(rng.choice([1, 1, 2, 3]))), strict=True)
    return ",".join(texts), labels, all(verdicts)


@fuzz(400)
def test_a_selector_selects_what_the_model_does(rng, matches):
    selector, labels, expected = case(rng)
    assert parse_selector(selector).matches(labels) == expected, (selector, labels)
    assert bool(matches(labels, as_jsonpath(selector))) == expected, (selector, labels)


@fuzz(800)
def test_a_damaged_selector_is_refused_or_means_the_same_in_postgres(rng, matches):
    selector, labels, _ = case(rng)
    selector = mutate(rng, selector, [*'!=<>(),"', " in ", "||", "a"])
    try:
        test, path = parse_selector(selector).matches, as_jsonpath(selector)
    except BadSelectorError as error:
        assert str(error).startswith("labels: ")
        return
    assert test(labels) == (path is None or bool(matches(labels, path))), (selector, labels)


@pytest.mark.parametrize(
    ("selector", "value", "expected"),
    [("n<9", "1.5", False), ("n>9", "1e3", False), ("n<9", "007", True), (f"n>{2**53}", str(2**53 + 1), True)],
)
def test_an_order_compares_only_whole_numbers_and_exactly(matches, selector, value, expected):
    assert matches({"n": value}, as_jsonpath(selector)) is expected
