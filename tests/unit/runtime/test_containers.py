"""How a Job's output is read."""

import pytest

from stepwell.api.job import Job
from stepwell.api.limits import MIB
from stepwell.engine.state.reports import Success
from stepwell.runtime.executors.containers import exit_fault, interpreter_fault, output_from_file, output_from_log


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
        (b"::output::\n", None),
        (b"::output::first\nnoise\n::output::[2]\r\nbye\n", [2]),
        (b"::output::kept\nsaid ::output::no\n", "kept"),
        ("::output::é".encode(), "é"),
    ],
)
async def test_the_last_marked_line_wins_however_the_log_is_chunked(log, output, size):
    assert await from_log(log, size) == Success(output)


@pytest.mark.parametrize("log", [b"", b"said ::output::no\n", b"unable to retrieve container logs for containerd://7"])
async def test_a_log_with_no_marked_line_is_no_null_output(log):
    fault = await from_log(log, 4096)
    assert (fault.reason, fault.retryable) == ("OutputLost", True)


async def test_the_marked_line_is_limited_but_other_lines_are_not():
    assert await from_log(b"y" * 3 * MIB + b"\n::output::" + b"x" * MIB + b"\n", 65536) == Success("x" * MIB)
    assert "1 MiB" in (await from_log(b"::output::" + b"x" * (MIB + 1) + b"\n", 65536)).message


def test_a_failure_gives_the_exit_code_and_the_end_of_the_log():
    fault = exit_fault(7, "".join(f"line {n}\n" for n in range(500)))
    assert (fault.exit_code, "exit code 7" in fault.message, "line 0" in fault.message) == (7, True, False)
    assert fault.message.endswith("line 499")


async def test_a_marked_line_that_is_not_text_is_refused():
    assert "not UTF-8" in (await from_log(b"\xff\n::output::a\xffb\n", 4096)).message


NO_SCRIPT = "exec /stepwell/script: no such file or directory\n"
CRUN = "exec container process (missing dynamic library?) `/stepwell/script`: No such file or directory"


@pytest.mark.parametrize(
    ("script", "code", "said", "words"),
    [
        ("true", 128, 'unable to start container process: exec: "sh": executable file not found in $PATH', "'sh'"),
        ("#!/bin/bash -e\ntrue", 1, NO_SCRIPT, "'/bin/bash'"),
        ("#! /usr/bin/python3\n", 1, CRUN, "'/usr/bin/python3'"),
        ("#!/usr/bin/env python3\n", 255, NO_SCRIPT, "'/usr/bin/env'"),
        ("#!/usr/bin/env -S A=1 node -e\n", 127, "env: can't execute 'node': No such file or directory", "'node'"),
        ("#!/bin/sh\r\ntrue\r\n", 1, NO_SCRIPT, "CRLF"),
        ("#!/no/python", 128, "[Errno 2] No such file or directory: '/tmp/a/step/script'", "'/no/python'"),
    ],
)
def test_a_missing_interpreter_is_named(script, code, said, words):
    fault = interpreter_fault(Job(image="i", script=script), code, said)
    assert (fault.reason, fault.exit_code, words in fault.message) == ("JobFailed", code, True)


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("jq .", "/stepwell/script: line 1: jq: not found"),
        ("#!/bin/sh\ncat a", "cat: a: No such file or directory"),
        ("#!/usr/bin/env sh\nenv jq", "env: can't execute 'jq': No such file or directory"),
        ("#!/bin/sh\ntrue", f"it ran\n{NO_SCRIPT}"),
        (None, NO_SCRIPT),
    ],
)
def test_a_script_that_began_has_its_interpreter(script, said):
    assert interpreter_fault(Job(image="i", script=script), 127, said) is None
