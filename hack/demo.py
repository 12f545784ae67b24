"""`make demo`: runs an example on a throwaway cluster, showing each command as a user would type it."""

import contextlib
import os
import shlex
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from hack import binaries
from hack.errors import SetupError
from hack.files import CHECKOUT
from hack.local import Environment

EXAMPLE = "examples/hello.yaml"
RUN = "swr/hello-1"
METRIC = "stepwell_runs_finished_total"
PATIENCE_SECONDS = 60


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if work := binaries.pending_work():
            _prepare_control_plane(work)
        with _throwaway_environment() as variables:
            _show_a_run(variables)
    except (SetupError, subprocess.SubprocessError) as error:
        sys.exit(f"The demo failed: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
    _heading("Done. `make up` leaves a cluster like this one running.")


def _prepare_control_plane(work: str) -> None:
    _heading(f"The cluster's programs are not here yet. Getting them, once, means {work}.")
    _heading("First, here is the example with no cluster.")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
    _show(["stepwell", "run", EXAMPLE, "--jobs", "local"], {**os.environ, "PATH": path})
    _heading("Now the cluster's programs.")
    binaries.ensure()


@contextlib.contextmanager
def _throwaway_environment() -> Iterator[dict[str, str]]:
    _heading("Starting etcd, the API server, the controller manager, a node, Postgres and the operator.")
    environment = Environment(Path(tempfile.mkdtemp(prefix="stepwell-demo-")))
    try:
        environment.up()
        yield os.environ | environment.variables
    finally:
        _heading("Cleaning up.")
        environment.down()


def _show_a_run(variables: dict[str, str]) -> None:
    _heading("A Workflow, and a run of it:")
    with _watching(variables) as lines:
        _show(["kubectl", "apply", "-f", EXAMPLE], variables)
        print("\n$ kubectl get swr --watch", flush=True)
        for line in lines:
            print(line, end="", flush=True)
            if {"Succeeded", "Failed"} & set(line.split()):
                break
    _show(["kubectl", "wait", RUN, "--for=condition=Succeeded", "--timeout=0"], variables)
    _show(["kubectl", "get", RUN, "-o", r'jsonpath={.status.output}{"\n"}'], variables)
    _show(["kubectl", "logs", "-l", "stepwell.dev/step=shout"], variables)

    _heading("Its history in Postgres:")
    _wait_for_the_mirror(variables)
    for query in (
        "SELECT name, workflow, phase, output FROM stepwell.runs",
        "SELECT name, phase, attempts, output FROM stepwell.steps ORDER BY finished_at",
        "SELECT seq, type, step FROM stepwell.events ORDER BY seq",
    ):
        print(f'$ psql "$STEPWELL_DATABASE_URL" -c "{query}"', flush=True)
        _psql(query, variables)

    _heading("And what Prometheus would scrape:")
    print(f'$ curl -s "$STEPWELL_URL/metrics" | grep ^{METRIC}')
    with build_opener(ProxyHandler({})).open(f"{variables['STEPWELL_URL']}/metrics", timeout=PATIENCE_SECONDS) as reply:
        print(*(line for line in reply.read().decode().splitlines() if line.startswith(METRIC)), sep="\n")


@contextlib.contextmanager
def _watching(variables: dict[str, str]) -> Iterator[Iterator[str]]:
    """The watch begins before the run exists, since the first steps take milliseconds."""
    command = ["kubectl", "get", "swr", "--watch", f"--request-timeout={PATIENCE_SECONDS}s"]
    with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as watch:
        try:
            yield iter(watch.stdout or ())
        finally:
            watch.kill()


def _wait_for_the_mirror(variables: dict[str, str]) -> None:
    mirrored = "EXISTS (SELECT FROM stepwell.runs WHERE finished_at IS NOT NULL)"
    _psql(f"DO $$ BEGIN WHILE NOT {mirrored} LOOP PERFORM pg_sleep(0.05); END LOOP; END $$", variables)


def _psql(query: str, variables: dict[str, str]) -> None:
    command = ["psql", "--no-psqlrc", "--quiet", "--pset=pager=off", "-c", query, variables["STEPWELL_DATABASE_URL"]]
    subprocess.run(command, env=variables, check=True, timeout=PATIENCE_SECONDS)


def _show(command: list[str], variables: dict[str, str]) -> None:
    print(f"\n$ {shlex.join(command)}", flush=True)
    subprocess.run(command, env=variables, cwd=CHECKOUT, check=True, timeout=PATIENCE_SECONDS)


def _heading(text: str) -> None:
    print(f"\n== {text}", flush=True)


if __name__ == "__main__":
    main()
