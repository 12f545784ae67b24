"""The quick set. Each test runs the command, since only a new process can pin Python's hash seed."""

import ast
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.simulation.sabotage import SABOTAGE

HERE = Path(__file__).parent
QUICK = 50


def simulate(*arguments, hash_seed="random"):
    command = [sys.executable, "-m", "tests.simulation", *map(str, arguments)]
    environment = os.environ | {"PYTHONHASHSEED": hash_seed}
    return subprocess.run(command, cwd=HERE.parents[1], env=environment, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def quick():
    return simulate("--seeds", QUICK, "--digests")


@pytest.fixture(scope="module")
def sabotaged():
    return simulate("--sabotage", "all", "--seeds", 300)


def test_the_quick_set_passes(quick):
    assert quick.returncode == 0, quick.stdout + quick.stderr
    assert f"{QUICK} seeds passed and 0 failed" in quick.stdout


def test_a_seed_goes_the_same_way_in_another_process(quick):
    again = simulate("--first", QUICK - 10, "--seeds", 10, "--digests", "--jobs", 2, hash_seed="7")
    digests = re.findall(r"seed \d+ has digest \w+", again.stdout)
    assert len(digests) == 10
    assert digests == re.findall(r"seed \d+ has digest \w+", quick.stdout)[-10:]


@pytest.mark.parametrize("name", SABOTAGE)
def test_a_fault_that_is_put_in_on_purpose_is_found(sabotaged, name):
    report = rf"seed (\d+) breaks {SABOTAGE[name].rule}: .*\n.*python -m tests.simulation --seed \1 --sabotage {name}\n"
    assert re.search(report, sabotaged.stdout), sabotaged.stdout + sabotaged.stderr


def test_the_printed_command_repeats_the_failure_with_a_trace(sabotaged):
    failure, command = sabotaged.stdout.splitlines()[:2]
    again = simulate(*command.partition("tests.simulation")[2].split())
    assert again.returncode == 1
    assert re.search(r"operator0 leads.*VIOLATION.*" + re.escape(failure), again.stdout, re.DOTALL)


@pytest.mark.parametrize("flag", ["--seeds", "--jobs", "--failures"])
def test_a_count_below_one_is_refused(flag):
    done = simulate(flag, 0)
    assert (done.returncode, f"{flag} must be at least 1" in done.stderr) == (2, True)


def test_an_interrupted_set_does_not_pass():
    command = [sys.executable, "-u", "-m", "tests.simulation", "--seeds", "100000", "--digests", "--jobs", "2"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}

    def heed_interrupts():
        """A shell's background job inherits that they are ignored."""
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, cwd=HERE.parents[1], preexec_fn=heed_interrupts, **pipes) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate()
    assert (process.returncode, errors) == (1, b"Interrupted, so not every seed was run.\n")
    assert b"seeds passed and 0 failed" in output


def test_the_model_imports_nothing_of_the_product():
    own = ["model", "scenario", "behaviour"]
    nodes = [node for name in own for node in ast.walk(ast.parse((HERE / f"{name}.py").read_text()))]
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert imported - sys.stdlib_module_names <= {f"tests.simulation.{name}" for name in own}
