"""Runs mixed workflows on a control plane of its own while its parts fail, and checks that nothing was lost."""

import argparse
import json
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from random import Random

from urllib3.exceptions import HTTPError

from hack.errors import SetupError
from hack.files import remove_tree
from tests.chaos import report
from tests.chaos.cases import mix
from tests.chaos.checks import CHECKS
from tests.chaos.environment import Environment
from tests.chaos.injector import Injector
from tests.chaos.snapshot import Snapshot, take_snapshot
from tests.support.api import RefusedError


def _keep(root: Path, snapshot: Snapshot, violations: dict[str, list[str]]) -> None:
    records = {
        "violations": [{"check": claim, "violation": line} for claim, lines in violations.items() for line in lines],
        "injections": list(map(asdict, snapshot.injections)),
        "calls": list(map(asdict, snapshot.calls)),
        "runs": [run.resource for run in snapshot.runs.values()],
        "signals": list(snapshot.signals.values()),
        "events": [{"run": name} | event for name, run in snapshot.runs.items() for event in run.events],
    }
    for name, rows in records.items():
        (root / f"{name}.jsonl").write_text("".join(json.dumps(row, default=str) + "\n" for row in rows))


def _passes(root: Path, runs: int, seed: int) -> bool:
    began, random = time.monotonic(), Random(seed)

    def say(text: str) -> None:
        print(f"{time.monotonic() - began:4.0f} s  {text}", file=sys.stderr)

    cases = mix(runs, random)
    with ExitStack() as stack:
        say(f"Starting the cluster, Postgres and two operators, for seed {seed}")
        injector = Injector(environment := Environment(root, stack), say)
        injector.run(cases, random)
        snapshot = take_snapshot(environment, cases, injector.injections)
    violations = {claim: list(check(snapshot)) for claim, check in CHECKS.items()}
    violations["Every request was taken"] = injector.users.problems
    heading = f"\nSeed {seed}, {time.monotonic() - began:.0f} s"
    print(heading, *report.figures(snapshot), "", *report.results(violations), sep="\n")
    if has_failed := any(violations.values()):
        _keep(root, snapshot, violations)
    return not has_failed


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="how many runs to start (default: 1000)")
    parser.add_argument("--seed", type=int, default=Random().randrange(10**6), help="decides the runs and the faults")
    options = parser.parse_args()
    if options.runs < 1:
        parser.error("--runs must be at least 1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    root = Path(tempfile.mkdtemp(prefix="stepwell-chaos-"))
    try:
        if _passes(root, options.runs, options.seed):
            remove_tree(root)
            return
    except (AssertionError, SetupError, RefusedError, HTTPError, KeyboardInterrupt) as error:
        print(f"Stopped before the checks: {str(error) or 'interrupted'}", file=sys.stderr)
    for data in ("cluster/etcd", "postgres/data"):
        remove_tree(root / data)
    sys.exit(f"Seed {options.seed} failed. Its logs are in {root}")


if __name__ == "__main__":
    main()
