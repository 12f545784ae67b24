"""What is stored of a Job that prints its Secrets."""

import base64

import pytest

from stepwell.api.job import Job
from stepwell.kube.jobs.results import read_result
from stepwell.kube.jobs.states import Exited
from stepwell.runtime.executors.job_secrets import JobSecrets
from stepwell.runtime.store import ForbiddenError

TOKEN = "a8Kq02mZx7Lp-u5vWx2Yb"
POD = {"metadata": {"namespace": "shop", "name": "pod", "uid": "1"}, "spec": {"containers": [{"name": "step"}]}}
ALL = {"envFrom": [{"secretRef": {"name": "chat"}}]}
ONE = {"env": [{"name": "T", "valueFrom": {"secretKeyRef": {"name": "chat", "key": "token"}}}]}


class Cluster:
    def __init__(self, log="", **data):
        self.log, self.data = log, {"token": TOKEN, **data}

    async def get(self, kind, namespace, name):
        assert (kind.name, namespace, name) == ("Secret", "shop", "chat")
        if self.data is None:
            raise ForbiddenError("no")
        return {"data": {key: base64.b64encode(value.encode()).decode() for key, value in self.data.items()}}

    async def stream(self, *_):
        yield self.log.encode()


def with_volume(**source):
    return {"podTemplate": {"spec": {"volumes": [{"name": "keys", **source}]}}}


async def result(cluster, fields, code, message="", meanwhile=lambda: None):
    job = Job.model_validate({"image": "i", **fields})
    secrets = JobSecrets(cluster, "shop", job)
    await secrets.read()
    meanwhile()
    return await read_result(cluster, job, POD, Exited("step", {"exitCode": code, "message": message}), secrets)


@pytest.mark.parametrize(
    "fields",
    [
        ONE,
        ALL,
        with_volume(secret={"secretName": "chat"}),
        with_volume(projected={"sources": [{"secret": {"name": "chat", "items": [{"key": "token", "path": "t"}]}}]}),
        {"podTemplate": {"spec": {"initContainers": [{"name": "login", "image": "i", **ONE}]}}},
    ],
)
async def test_the_log_the_termination_message_and_the_output_are_redacted(fields):
    said = f"refused {TOKEN}"
    assert (await result(Cluster(said), fields, 1)).message.endswith("its log ends: refused [redacted]")
    assert (await result(Cluster(), fields, 1, said)).message.endswith("its log ends: refused [redacted]")
    assert (await result(Cluster(), fields, 0, said)).output == "refused [redacted]"
    logged = Cluster(f'::output::["{TOKEN}"]\n')
    assert (await result(logged, fields | {"outputFrom": "Log"}, 0)).output == ["[redacted]"]


async def test_the_tail_does_not_begin_with_the_end_of_a_secret():
    assert TOKEN[-5:] not in (await result(Cluster(TOKEN + "." * 1195), ONE, 1)).message


async def test_a_secret_that_was_replaced_meanwhile_is_still_redacted():
    cluster = Cluster(f"{TOKEN} and the-new-t0ken")
    fault = await result(cluster, ONE, 1, meanwhile=lambda: cluster.data.update(token="the-new-t0ken"))
    assert fault.message.endswith("[redacted] and [redacted]")


async def test_settings_beside_a_credential_stay_in_the_output():
    cluster = Cluster(BUCKET_NAME="shop-reports", DEBUG="1", DATABASE_URL="postgres://me:open-sesame@db/shop")
    output = (await result(cluster, ALL, 0, '["s3://shop-reports/1.csv", "open-sesame"]')).output
    assert output == ["s3://shop-reports/1.csv", "[redacted]"]


async def test_a_log_that_cannot_be_redacted_is_not_stored():
    cluster = Cluster(TOKEN)
    cluster.data = None
    message = (await result(cluster, ONE, 3)).message
    assert ("exit code 3" in message, "Secret 'chat' cannot be read" in message, TOKEN in message) == (
        True,
        True,
        False,
    )
