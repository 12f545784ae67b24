import subprocess
import sys

import pytest

from tests.support.engine import Run, evaluated, evaluation_error, step


def value_of(expression, **values):
    return evaluated(f"{{{{ {expression} }}}}", **values)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2.5", 3.5),
        ("2.5 - 1", 1.5),
        ("3 * 0.5", 1.5),
        ("7 / 2", 3),
        ("-7 / 2", -3),
        ("7 / 2.0", 3.5),
        ("[7.0 % 2, -7 % 2.0, 7.5 % 2.0]", [1, -1, 1.5]),
        ("[math.round(2), math.ceil(2), math.floor(2.5), math.trunc(2)]", [2, 2, 2, 2]),
        ("1 < 2.5 && 2 == 2.0", True),
        ("9223372036854775806 + 1", 2**63 - 1),
    ],
)
def test_numbers(expression, expected):
    assert value_of(expression) == expected


def test_a_number_input_divides_as_a_decimal_and_an_integer_does_not():
    run = Run(
        step("a", with_={"v": "{{ input.n / 2 }} {{ input.i / 2 }} {{ input.n }}"}),
        input={"n": {"type": "number"}, "i": {"type": "integer"}},
        given={"n": 5, "i": 5},
    )
    assert run.running["a"].input == {"v": "2.5 2 5"}


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("'a,b'.split(',').map(s, s.upperAscii()).join('-')", "A-B"),
        ("'%.2f'.format([2.0])", "2.00"),
        ("[3, 1, 1].distinct().sort()", [1, 3]),
        ("[{'n': 2}, {'n': 1}].sortBy(row, row.n)", [{"n": 1}, {"n": 2}]),
        ("math.greatest(1, 2.5)", 2.5),
        ("base64.encode(bytes('a'))", "YQ=="),
        ("cel.bind(n, 2, n * n)", 4),
        ("timestamp(now) - duration('24h')", "2030-01-01T03:04:05Z"),
        ("duration('90m')", "5400s"),
        ("[has(input.x.a), has(input.x.b), input.x.?b.orValue(9)]", [True, False, 9]),
        ("has(input.x.b) ? input.x.b.c : input.x.a + size(input.x)", 2),
        ("[5].map(input, input) + [input.x.a]", [5, 1]),
    ],
)
def test_functions_and_extensions(expression, expected):
    assert value_of(expression, x={"a": 1}) == expected


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("1 / 0", "by zero"),
        ("1 / 0.0", "by zero"),
        ("1.0 % 0", "by zero"),
        ("0.0 / 0.0", "NaN"),
        ("9223372036854775807 + 1", "overflow"),
        ("1e19", "64 bits"),
        ("'a\\u0000b'", "NUL"),
        ("b'a'", "base64.encode()"),
        ("{1: 2}", "keys are not text"),
        ("input.x.?b", "orValue"),
        ("[input.x.?b]", "orValue"),
        ("{'k': input.x.?b}", "orValue"),
        ("input.x.a + 'text'", "+ does not take (int, string)"),
        ("input.x.a ? 1 : 2", "not true or false"),
        ("lists.range(300).map(n, 1 / (n - 150))", "by zero"),
        ("lists.range(300).filter(n, 1 / (n - 150) > 0)", "by zero"),
    ],
)
def test_errors_give_their_cause(expression, cause):
    assert cause in evaluation_error(f"{{{{ {expression} }}}}", x={"a": 1})


@pytest.mark.parametrize("count", [0, 1, 100, 101, 250])
def test_loops_keep_every_item_in_order(count):
    items = list(range(count))
    assert value_of("input.x.map(n, [n])", x=items) == [[n] for n in items]
    assert value_of("input.x.filter(n, n % 3 > 0)", x=items) == [n for n in items if n % 3]
    assert value_of("input.x.map(n, n > 5, [1, 2].map(m, n * m))", x=items) == [[n, 2 * n] for n in items if n > 5]


def test_deeply_nested_loops_work():
    assert str(value_of("[1].map(n, " * 14 + "n" + ")" * 14)) == "[" * 14 + "1" + "]" * 14


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's address space")
def test_the_longest_loop_fits_in_the_memory_that_an_expression_gets():
    program = (
        "import resource; from stepwell.engine.expressions.cel import evaluate;"
        "resource.setrlimit(resource.RLIMIT_AS, (512 << 20, 512 << 20));"
        "print(evaluate(\"{'k': [size(x.map(n, n))]}.k\", {'x': list(range(9999))}))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[9999]\n"


def test_variables_of_the_run():
    assert value_of("run") == {
        "name": "order-1",
        "namespace": "shop",
        "uid": "uid-1",
        "workflow": "order",
        "startedBy": "unknown",
        "labels": {},
        "metadata": {},
    }
    assert value_of("schedule") is value_of("schedule.time") is None
    assert value_of("schedule == null") is value_of("schedule.windowEnd == null") is True


def test_the_time_is_fixed_when_the_run_starts():
    run = Run(step("a", sleep="2d"), step("b", after=["a"], with_={"v": "{{ today }} {{ now }}"}))
    run.wake()
    assert run.running["b"].input == {"v": "2030-01-02 2030-01-02T03:04:05Z"}


def test_variables_of_a_step():
    run = Run(step("a-b", with_={"n": 1}, continueOnError=True), output={"v": "{{ steps.a_b }}"})
    run.fail("a-b", exit_code=7)
    error = {"reason": "Broken", "message": "it broke", "exitCode": 7, "status": None}
    assert run.status["output"]["v"] == {
        "input": {"n": 1},
        "output": None,
        "phase": "Failed",
        "event": "error",
        "error": error,
        "startedAt": "2030-01-02T03:04:05.000Z",
        "finishedAt": "2030-01-02T03:04:05.000Z",
        "items": None,
    }
