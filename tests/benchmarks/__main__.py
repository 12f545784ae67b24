"""Measures Stepwell beside its baselines, on a control plane of its own, and prints a table in Markdown."""

import argparse
import asyncio
import os
import shutil
import signal
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import uvloop

from hack.errors import SetupError
from hack.files import remove_tree
from tests.benchmarks import chains, fan_out, jobs, many_runs, soak
from tests.benchmarks.bench import Bench
from tests.benchmarks.report import Report, WrongResultError, say
from tests.benchmarks.servers import Servers

CASES = {
    "chain": chains.chain,
    "throughput": chains.throughput,
    "long-chain": chains.long_chain,
    "fan-out": fan_out.fan_out,
    "jobs": jobs.jobs,
    "memory": many_runs.memory,
    "latency": many_runs.latency,
    "restart": many_runs.restart,
    "soak": soak.soak,
}
_CASE_SECONDS = 3600


def parse():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; default: all")
    add("--scale", type=float, default=1, help="multiply the sizes by this, at most 1; default: 1")
    add("--rounds", type=int, default=5, help="how many rounds follow the warm-up; default: 5")
    add("--soak-minutes", type=float, default=20, metavar="MINUTES", help="default: 20")
    add("--keep", type=Path, metavar="DIR", help="keep the servers' data here, and use what is there")
    add("--profile", type=Path, metavar="FILE", help="run the operator under py-spy, and write its stacks here")
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(CASES)}")
    if not 0 < options.scale <= 1:
        parser.error("--scale must be above 0, and at most 1")
    if options.rounds < 1 or not options.soak_minutes > 0:
        parser.error("--rounds and --soak-minutes must be above 0")
    if options.profile:
        if not shutil.which("py-spy"):
            parser.error("--profile needs py-spy on PATH; install it with `uv tool install py-spy`")
        try:
            options.profile.write_text("")
        except OSError as error:
            parser.error(f"--profile cannot be written: {error}")
    return options


def _reasons(error):
    if isinstance(error, ExceptionGroup):
        return [reason for each in error.exceptions for reason in _reasons(each)]
    return [str(error) or "It did not end in time."]


async def measure(servers, options, report):
    async with Bench.open(servers, options, report) as bench:
        for name in options.cases or CASES:
            say(f"{name}, at a load average of {os.getloadavg()[0]:.1f}")
            try:
                async with asyncio.timeout(_CASE_SECONDS + options.soak_minutes * 60):
                    await CASES[name](bench)
            except* (WrongResultError, SetupError, TimeoutError) as errors:
                report.faults.append(f"{name}: {_reasons(errors)[0]}")
                say(report.faults[-1])


def main():
    options, report = parse(), Report()
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        with ExitStack() as stack:
            directory = options.keep or Path(tempfile.mkdtemp(prefix="stepwell-benchmark-"))
            if not options.keep:
                stack.callback(remove_tree, directory)
            say("Starting the servers")
            uvloop.run(measure(stack.enter_context(Servers(directory.absolute()).running()), options, report))
    except SetupError as error:
        report.faults.append(str(error))
    except KeyboardInterrupt:
        report.faults.append("Interrupted.")
    finally:
        print(report)
    sys.exit("\n".join(report.faults) or None)


if __name__ == "__main__":
    main()
