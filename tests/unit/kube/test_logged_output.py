"""The two streams of a container can be stored in any order. The output is right, or the step fails."""

import json
import random

import pytest

from stepwell.engine.state.reports import Success
from stepwell.kube.jobs.logged_output import read_logged_output

PIECE = 16384
LONG = "x" * 100_000


def entries(stream, piece=PIECE):
    """As containerd stores a stream."""
    for line in stream.encode().splitlines(keepends=True):
        text = line.removesuffix(b"\n")
        *pieces, last = [text[at : at + piece] for at in range(0, len(text), piece)] or [b""]
        yield from [*pieces, last + line[len(text) :]]


def read(log, runtime="containerd"):
    async def tail(count):
        for entry in log[-count:] if count else log:
            yield entry

    return read_logged_output(tail, f"{runtime}://7")


def mixed(out, err, chance):
    turns = [0] * len(out) + [1] * len(err)
    chance.shuffle(turns)
    streams = iter(out), iter(err)
    return [next(streams[turn]) for turn in turns]


@pytest.mark.parametrize(
    ("stream", "output"),
    [
        ("::output::42\ndone\n", "42"),
        ("::output::42", "42"),
        (f"{LONG}\n::output::42\n\n{LONG}\nbye", "42"),
        (f"first\n::output::{LONG}\n", LONG),
        (f"::output::{LONG}", LONG),
        (f"::output::{'x' * (PIECE - 10)}\ndone\n", "x" * (PIECE - 10)),
        (f"::output::{'x' * (2 * PIECE - 10)}\n", "x" * (2 * PIECE - 10)),
        (f'::output::["{LONG}"]\ndone\n', [LONG]),
    ],
    ids=lambda value: str(value)[:20],
)
@pytest.mark.parametrize(("runtime", "piece"), [("containerd", PIECE), ("containerd", 10**9)])
async def test_one_stream_gives_its_output(stream, output, runtime, piece):
    assert await read(list(entries(stream, piece)), runtime) == Success(output)


async def test_a_runtime_that_cuts_at_each_write_gives_it_too():
    assert await read([b"::output::", b"42\n", b"done\n"], "cri-o") == Success("42")


async def test_long_text_that_is_not_last_may_have_been_cut():
    out = list(entries(f"::output::{LONG}\n"))
    fault = await read([*out[:5], b"done\n", *out[5:]])
    assert (fault.reason, fault.retryable, "print that line last" in fault.message) == ("OutputLost", True, True)


@pytest.mark.parametrize("err", ["done\n", "working...", "a\n\nb", f"{'e' * 40_000}\n", "e" * 20_000], ids=len)
@pytest.mark.parametrize("ending", ["\n", "", "\nbye\n"], ids=repr)
@pytest.mark.parametrize("output", ["42", LONG[:PIECE], LONG[:40_000], list(range(9000))], ids=lambda each: len(each))
async def test_no_order_of_the_streams_gives_a_wrong_value(output, ending, err):
    text, chance = output if isinstance(output, str) else json.dumps(output), random.Random(1)
    out, other = list(entries(f"::output::old\n::output::{text}{ending}")), list(entries(err))
    for _ in range(40):
        outcome = await read(log := mixed(out, other, chance))
        assert outcome == Success(output) or not isinstance(outcome, Success), [entry[:12] for entry in log]
