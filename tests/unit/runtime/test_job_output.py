import pytest

from stepwell.engine.state.reports import Success
from stepwell.runtime.executors.containers import output_from_file, output_from_log
from stepwell.testing import Simulation


@pytest.mark.parametrize(
    ("schema", "text", "output"),
    [
        (None, "0\n", "0"),
        ({"minLength": 1}, "true\n", "true"),
        ({"type": "integer"}, "     007\r\n", 7),
        ({"type": "integer"}, "-3.0", -3),
        ({"type": "integer"}, "3.5\n", "3.5"),
        ({"type": "integer"}, "true\n", "true"),
        ({"type": "integer"}, "", None),
        ({"type": "number"}, "7\n", 7.0),
        ({"type": "number"}, ".5e1\n", 5.0),
        ({"type": "number"}, "1e999", "1e999"),
        ({"type": "boolean"}, "False\n", False),
        ({"type": "boolean"}, "1\n", "1"),
        ({"type": "string"}, "[INFO] 007\n", "[INFO] 007"),
        ({"type": "string"}, '{"a": 1}\n', '{"a": 1}'),
        ({"type": "string"}, "", ""),
        ({"type": ["string", "null"]}, "", None),
        ({"type": ["string", "integer"]}, "1\n", "1"),
        ({"type": ["string", "array"]}, "[1]", [1]),
        ({"type": ["string", "array"]}, "[INFO]", "[INFO]"),
        ({"type": ["integer", "null"]}, "null\n", None),
        ({"type": "object"}, '\n {"a": 1}', {"a": 1}),
        ({"enum": [1, 2]}, "2\n", 2),
        ({"anyOf": [{"type": "boolean"}, {"const": 0}]}, "0\n", 0),
        ({"anyOf": [{"type": "integer"}, {"minLength": 1}]}, "0\n", "0"),
    ],
)
def test_the_schema_chooses_how_text_is_read(schema, text, output):
    outcome = output_from_file(text, schema=schema)
    assert outcome == Success(output)
    assert type(outcome.output) is type(output)


async def test_a_logged_output_is_read_the_same_way():
    async def log():
        yield b"working\n::output::12\n"

    assert await output_from_log(log(), {"type": "integer"}) == Success(12)


@pytest.mark.parametrize(("fake", "phase"), [("0\n", "Succeeded"), (0, "Succeeded"), ("none", "Failed")])
def test_a_fakes_text_is_read_the_same_way(fake, phase):
    count = {"name": "count", "job": {"image": "busybox"}, "outputSchema": {"type": "integer"}}
    purge = {"name": "purge", "after": ["count"], "when": "steps.count.output != 0", "action": "fail"}
    with Simulation({"steps": [count, purge | {"with": {"message": "purged"}}]}, fakes={"count": fake}) as simulation:
        assert simulation.start().phase == phase
