"""Chains of Job steps, beside a client that creates the Jobs and watches their Pods."""

from functools import partial

from tests.benchmarks.bench import timed
from tests.benchmarks.client import in_parallel, unique
from tests.benchmarks.report import require
from tests.benchmarks.servers import FLOOR
from tests.support.steps import IMAGE

_CONTAINER = {"image": IMAGE, "command": ["true"]}
_POD = {"restartPolicy": "Never", "automountServiceAccountToken": False, "containers": [{"name": "main", **_CONTAINER}]}
_JOB = {"backoffLimit": 0, "template": {"spec": _POD}}


async def jobs(bench):
    async def by_hand(steps):
        for _ in range(steps):
            name = unique("job")
            ending = pods.expect(name, lambda pod: pod["status"]["phase"] in ("Succeeded", "Failed"))
            await bench.client.create("Job", FLOOR, name, _JOB)
            require((status := (await ending)["status"])["phase"] == "Succeeded", f"A Pod failed: {status}")

    async def run_round(chain, chains, steps):
        return await timed(in_parallel(lambda _: chain(), range(chains), chains)) / (chains * steps)

    async with (
        bench.operating(),
        bench.stepwell() as stepwell,
        bench.client.watch("Pod", FLOOR, key=lambda pod: pod["metadata"]["labels"]["job-name"]) as pods,
    ):
        length, many = bench.scaled(20, at_least=3), bench.scaled(100, at_least=2)
        for work, chains, steps in (
            (f"A Job step in a chain of {length}", 1, length),
            (f"A Job step in {many} chains of 3 at once", many, 3),
        ):
            workflow = await stepwell.define([{"job": _CONTAINER}] * steps)
            sides = {
                "Stepwell": partial(run_round, partial(stepwell.run, workflow), chains, steps),
                "Bare Jobs": partial(run_round, partial(by_hand, steps), chains, steps),
            }
            ms = await bench.medians_in_turn(work, chains * steps, sides)
            bench.report.compare(work, "ms", ms["Stepwell"], "bare Jobs", ms["Bare Jobs"], at_most=1.5)
