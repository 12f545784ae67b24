"""Runs the real runtime under seeded faults. See docs/development/reliability.md."""

import argparse
import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import time
from functools import partial

COMMAND = "python -m tests.simulation"


def _arguments():
    parser = argparse.ArgumentParser(COMMAND, description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000, help="how many seeds to run (default 1000)")
    parser.add_argument("--first", type=int, default=0, help="the seed to begin with (default 0)")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes to use (default 1)")
    parser.add_argument("--failures", type=int, default=10, help="stop after this many failures (default 10)")
    parser.add_argument("--seed", type=int, help="run only this seed, and print its trace")
    parser.add_argument("--digests", action="store_true", help="print a hash of each seed's trace")
    parser.add_argument("--sabotage", metavar="NAME", help="put in a fault of sabotage.py; `all` tries each in turn")
    arguments = parser.parse_args()
    for name in ("seeds", "jobs", "failures"):
        if getattr(arguments, name) < 1:
            parser.error(f"--{name} must be at least 1")
    return parser, arguments


def _run_seeds(seeds, arguments, sabotage=None, rule=None):
    """Returns how many failed. With a sabotage, it stops once that `rule` is broken."""
    from tests.simulation.seeds import run_seed

    passed, failed, began = 0, 0, time.monotonic()
    run = partial(run_seed, is_traced=arguments.seed is not None)

    def sum_up():
        rate = (passed + failed) / (time.monotonic() - began)
        print(f"{passed} seeds passed and {failed} failed, at {rate:.1f} a second")

    gc.freeze()
    gc.set_threshold(50_000)
    with contextlib.ExitStack() as stack:
        results = map(run, seeds)
        if arguments.jobs > 1:
            ignore_interrupts = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
            pool = stack.enter_context(multiprocessing.get_context("fork").Pool(arguments.jobs, ignore_interrupts))
            results = pool.imap(run, seeds, 10)
        stack.callback(sum_up)
        for seed, violation, digest in results:
            passed, failed = passed + (not violation), failed + bool(violation)
            if (passed + failed) % 1000 == 0:
                print(f"{passed + failed} of {len(seeds)} seeds are done", file=sys.stderr)
            if arguments.digests:
                print(f"seed {seed} has digest {digest}")
            if violation:
                again = f"{COMMAND} --seed {seed}" + (f" --sabotage {sabotage}" if sabotage else "")
                print(f"seed {seed} breaks {violation}\n  to see its trace: {again}", flush=True)
            if failed >= arguments.failures or (rule and violation and violation.startswith(rule)):
                break
    return failed


def main():
    parser, arguments = _arguments()
    if os.environ.get("PYTHONHASHSEED") != "0":
        os.execve(sys.executable, sys.orig_argv, os.environ | {"PYTHONHASHSEED": "0"})
    from tests.simulation.sabotage import SABOTAGE

    seeds = range(arguments.first, arguments.first + arguments.seeds) if arguments.seed is None else [arguments.seed]
    if arguments.sabotage is None:
        return bool(_run_seeds(seeds, arguments))
    if arguments.sabotage not in (*SABOTAGE, "all"):
        parser.error(f"--sabotage must be all, or one of {', '.join(SABOTAGE)}")
    failed = 0
    for name, fault in SABOTAGE.items():
        if arguments.sabotage in (name, "all"):
            own = range(fault.seed, fault.seed + arguments.seeds) if arguments.sabotage == "all" else seeds
            with fault.patch():
                failed += _run_seeds(own, arguments, name, fault.rule)
    return bool(failed)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("Interrupted, so not every seed was run.")
