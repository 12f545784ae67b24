import pytest

from stepwell.api.job import Job
from stepwell.engine.state.reports import Success
from stepwell.kube.jobs.results import read_result
from stepwell.kube.jobs.states import Exited
from stepwell.runtime.executors.job_secrets import JobSecrets
from stepwell.runtime.store import StoreError

pytestmark = pytest.mark.looptime


class Server:
    def __init__(self, silent_calls, has_log=True):
        self.silent_calls, self.has_log = silent_calls, has_log

    async def call(self, *_):
        self.silent_calls -= 1
        if self.silent_calls >= 0:
            raise StoreError("no answer")

    async def stream(self, *_):
        await self.call()
        if not self.has_log:
            raise StoreError("the node does not answer")
        yield b"::output::kept\n"


def read(server):
    pod = {"metadata": {"namespace": "shop", "name": "pod", "uid": "1"}, "spec": {"containers": []}}
    job = Job(image="i", outputFrom="Log")
    return read_result(server, job, pod, Exited("step", {"exitCode": 0}), JobSecrets(None, "shop", job))


async def test_a_logged_output_outlasts_any_outage_of_the_api_server():
    assert await read(Server(silent_calls=200)) == Success("kept")


async def test_a_node_that_never_gives_the_log_settles_the_step():
    assert (await read(Server(silent_calls=0, has_log=False))).reason == "OutputLost"
