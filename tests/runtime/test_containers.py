"""How a Job's output is read."""

import pytest

from stepwell.api.limits import MIB
from stepwell.engine.reports import Success
from stepwell.runtime.containers import exit_fault, output_from_file, output_from_log


async def from_log(data, size):
    async def chunks():
        for offset in range(0, len(data), size):
            yield data[offset : offset + size]

    return await output_from_log(chunks())


@pytest.mark.parametrize(
    ("text", "output"),
    [
        ("", None),
        ("\n", ""),
        ("42\n", "42"),
        ("a\n\n", "a\n"),
        ('{"a": 1}\n', {"a": 1}),
        ("[1]", [1]),
        ("x" * 4095, "x" * 4095),
    ],
)
def test_the_output_file(text, output):
    assert output_from_file(text) == Success(output)


@pytest.mark.parametrize(
    ("text", "cause"), [("[INFO] done", "must be JSON"), ("x" * 4096, "under 4 KiB"), ("[" * 4000, "nested")]
)
def test_a_bad_output_file(text, cause):
    fault = output_from_file(text)
    assert (fault.reason, fault.retryable, cause in fault.message) == ("InvalidOutput", False, True)


@pytest.mark.parametrize("size", [1, 7, 4096])
@pytest.mark.parametrize(
    ("log", "output"),
    [
        (b"nothing here\n", None),
        (b"::output::first\nnoise\n::output::[2]\r\nbye\n", [2]),
        (b"::output::kept\nsaid ::output::no\n", "kept"),
        ("::output::é".encode(), "é"),
    ],
)
async def test_the_last_marked_line_wins_however_the_log_is_chunked(log, output, size):
    assert await from_log(log, size) == Success(output)


async def test_the_marked_line_is_limited_but_other_lines_are_not():
    assert await from_log(b"y" * 3 * MIB + b"\n::output::" + b"x" * MIB + b"\n", 65536) == Success("x" * MIB)
    assert "1 MiB" in (await from_log(b"::output::" + b"x" * (MIB + 1) + b"\n", 65536)).message


def test_a_failure_gives_the_exit_code_and_the_end_of_the_log():
    fault = exit_fault(7, "".join(f"line {n}\n" for n in range(500)))
    assert (fault.exit_code, "exit code 7" in fault.message, "line 0" in fault.message) == (7, True, False)
    assert fault.message.endswith("line 499")


async def test_a_marked_line_that_is_not_text_is_refused():
    assert "not UTF-8" in (await from_log(b"\xff\n::output::a\xffb\n", 4096)).message
