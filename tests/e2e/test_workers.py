"""Real `stepwell worker` processes and plain HTTP calls, against the operator's API for workers."""

import json
import os
import signal
import subprocess
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
import urllib3
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from hack.files import CHECKOUT
from hack.ports import LOOPBACK
from tests.support.installed_command import STEPWELL
from tests.support.namespace import Run
from tests.support.waiting import LIMIT_SECONDS, until

EXAMPLE = CHECKOUT / "examples" / "workers"
GATED = """
import asyncio, pathlib, stepwell

@stepwell.action("gated")
async def gated(ctx, given: dict) -> object:
    if "child" in given:
        await ctx.start_child("key", "other")
    if "defer" in given and not ctx.deferrals:
        return stepwell.Defer("10ms")
    if "refuse" in given:
        raise stepwell.FinalError("no", reason="Declined")
    if "size" in given:
        return "x" * given["size"]
    ctx.logger.info("began")
    try:
        while "gate" in given and not pathlib.Path(given["gate"]).exists():
            await asyncio.sleep(0.02)
    except asyncio.CancelledError:
        ctx.logger.info("cancelled")
        raise
    return ctx.deferrals
"""
READING = """
import stepwell

@stepwell.action("read", secrets=["login"])
async def read(ctx, given: dict) -> object:
    password = await ctx.read_secret("login", "password")
    return [password, len(password)]
"""


def external(name="work", **given):
    return {"name": name, "external": {"queue": "transcode", "claimTimeout": "3s"}, "with": given}


class Worker:
    def __init__(self, command, folder, name, variables):
        self._log = folder / f"{name}.log"
        with self._log.open("w") as log:
            environment = {"PATH": os.environ["PATH"], "HOME": str(folder), **variables}
            self.process = subprocess.Popen([*command, f"--name={name}"], env=environment, stderr=log, cwd=folder)

    @property
    def log(self):
        return self._log.read_text()

    def said(self, start):
        def find():
            messages = (json.loads(line)["message"] for line in self.log.split("\n")[:-1])
            return [message for message in messages if message.startswith(start)]

        return until(find, f"the worker to log {start!r}")

    def exit_code(self):
        return self.process.wait(LIMIT_SECONDS)


class Crew:
    """The example's run and service account, and workers that use that account."""

    def __init__(self, namespace, folder):
        self._namespace, self._folder, self.workers = namespace, folder, []
        namespace.kubectl("apply", f"--filename={EXAMPLE / 'workflow.yaml'}")
        self.example = Run(namespace, namespace.get("WorkflowRun", "publish-intro"))
        account = namespace.api.as_user(f"system:serviceaccount:{namespace.name}:transcoder")
        until(lambda: account.may("claim", "queues.stepwell.dev", namespace.name, "transcode"), "the Role to hold")
        self.token = self.token_of("transcoder")
        (folder / "gated.py").write_text(GATED)

    def token_of(self, account, *flags):
        return self._namespace.kubectl("create", "token", account, *flags).stdout.strip()

    def start(self, replica, name, *flags, actions="gated.py", scheme="http", **variables):
        (self._folder / "token").write_text(self.token)
        command = [STEPWELL, "worker", "--queue=transcode", f"--actions={actions}", "--token-file=token", *flags]
        command += [f"--server={scheme}://{replica.addresses.workers}", f"--namespace={self._namespace.name}"]
        self.workers.append(Worker(command, self._folder, name, variables))
        return self.workers[-1]

    def call(self, replica, path, body=None, token=None, namespace=None):
        url = f"http://{replica.addresses.workers}/v1/namespaces/{namespace or self._namespace.name}/queues/{path}"
        headers = {} if token == "" else {"Authorization": f"Bearer {token or self.token}"}
        data = json.dumps(body) if isinstance(body, dict) else body
        reply = urllib3.request("GET" if body is None else "POST", url, body=data, headers=headers, retries=False)
        return reply.status, reply.json() if reply.data else None

    def without_the_example(self):
        self.example.change(cancel=True)
        self.example.finished()


@pytest.fixture
def crew(namespace, tmp_path):
    crew = Crew(namespace, tmp_path)
    yield crew
    for worker in crew.workers:
        worker.process.kill()
        worker.process.wait()
        print(worker.log)
        assert "Traceback" not in worker.log


def test_one_worker_dies_mid_claim_and_another_finishes_the_step(operator, crew):
    first = crew.start(operator, "first", actions=EXAMPLE / "transcode.py", DIE_HALFWAY="1")
    assert first.exit_code() == -signal.SIGKILL
    second = crew.start(operator, "second", actions=EXAMPLE / "transcode.py")
    status = crew.example.succeeded()
    (said,) = second.said("transcoding")
    assert (first.said("transcoding"), status["steps"]["transcode"]["attempts"]) == ([said], 1)
    assert status["output"] == {"file": f"intro-{said.split()[-1]}.webm"}


def test_callers_and_bodies_are_checked(operator, crew):
    crew.example.step("transcode", message="waiting for a worker on queue transcode")

    def refusal(*arguments, **options):
        status, body = crew.call(operator, *arguments, **options)
        return status, body["reason"]

    assert refusal("transcode/claim", {}, token="") == (401, "Unauthorized")
    assert refusal("transcode", token="made-up") == (401, "Unauthorized")
    assert refusal("transcode/claim", {}, token=crew.token_of("default")) == (403, "Forbidden")
    assert refusal("other/claim", {}) == refusal("transcode", namespace="default") == (403, "Forbidden")
    for body in ("{", "[]", b"\xff", {"waitSeconds": 61}, {"typo": 1}):
        assert refusal("transcode/claim", body) == (400, "BadRequest")
    assert refusal("transcode/fail", {"token": "t", "reason": "two words", "message": ""}) == (400, "BadRequest")
    assert refusal("transcode/complete", {"token": "t", "output": "x" * 2**22}) == (413, "TooLarge")
    assert refusal("transcode/complete", {"token": "t"}) == (409, "ClaimLost")
    assert refusal("transcode/steal", {}) == (404, "NotFound")

    _, listed = crew.call(operator, "transcode")
    assert (listed["waiting"], listed["claimed"], listed["items"][0]["run"]) == (1, 0, "publish-intro")
    assert operator.metric("stepwell_external_work", queue="transcode", state="waiting") >= 1
    _, claimed = crew.call(operator, "transcode/claim", {})
    done = {"token": claimed["token"], "output": {"file": "by hand"}}
    assert [crew.call(operator, "transcode/complete", done) for _ in range(2)] == [(200, {"failure": None})] * 2
    assert crew.example.succeeded()["output"] == {"file": "by hand"}
    assert crew.call(operator, "transcode/claim", {"waitSeconds": 0}) == (204, None)

    crew.token = crew.token_of("default")
    stranger = crew.start(operator, "stranger")
    assert (stranger.exit_code(), "may not claim" in stranger.log) == (2, True)


def test_a_claim_survives_a_crash_of_the_operator(operator, namespace, crew, tmp_path):
    crew.without_the_example()
    worker = crew.start(operator, "only")
    run = namespace.run(external(gate=str(tmp_path / "gate")))
    worker.said("began")
    operator.kill()
    worker.said("cannot")
    (tmp_path / "gate").touch()
    operator.start()
    assert (run.succeeded()["steps"]["work"]["attempts"], len(worker.said("began"))) == (1, 1)


def test_an_action_ends_as_it_would_in_the_operator(operator, namespace, crew):
    crew.without_the_example()
    worker = crew.start(operator, "only")
    cancelled = namespace.run(external(gate="absent"))
    worker.said("began")
    cancelled.change(cancel=True)
    worker.said("cancelled")
    endings = [{"defer": 1}, {"refuse": 1}, {"child": 1}, {"size": 2**20 - 1}, {"size": 2**20 - 2}]
    runs = [namespace.run(external(**given) | {"compensate": {"action": "set"}}) for given in endings]
    steps = [run.finished()["steps"]["work"] for run in runs]
    assert [step.get("reason") for step in steps] == [None, "Declined", "InvalidAction", "InvalidOutput", None]
    assert ["compensate:work" in run.state.steps for run in runs] == [False, False, False, True, False]
    assert (steps[0]["output"], "only inside the operator" in steps[2]["message"]) == (1, True)


def test_a_worker_reads_secrets_itself_and_redacts_them(operator, cluster, namespace, crew, tmp_path):
    crew.without_the_example()
    namespace.create("Secret", "login", stringData={"password": "open-sesame"})
    (tmp_path / "reading.py").write_text(READING)
    crew.start(operator, "only", actions="reading.py", KUBECONFIG=str(cluster.kubeconfig))
    assert namespace.run(external()).succeeded()["steps"]["work"]["output"] == ["[redacted]", 11]


def test_a_worker_drains_and_gives_back_what_it_cannot_finish(operator, namespace, crew, tmp_path):
    crew.without_the_example()
    worker = crew.start(operator, "only", "--concurrency=2", "--shutdown-grace=1h")
    quick, slow = (namespace.run(external(gate=name)) for name in ("gate", "absent"))
    until(lambda: len(worker.said("began")) == 2, "both steps to begin")
    late = namespace.run(external())
    worker.process.terminate()
    worker.said("stopping")
    (tmp_path / "gate").touch()
    quick.succeeded()
    worker.process.terminate()
    assert worker.exit_code() == 0
    slow.until(lambda status: "was given back" in status["steps"]["work"]["message"], "the claim was given back")
    late.step("work", message="waiting for a worker on queue transcode")


def test_a_standby_forwards_over_tls_and_then_takes_over(operator, namespace, crew, tmp_path):
    crew.without_the_example()
    secret = self_signed()
    (tmp_path / "ca.crt").write_text(secret["tls.crt"])
    operator.release.write_secret("workers-tls", secret)
    operator.serve(workers={"audience": "stepwell", "tls": {"secretName": "workers-tls"}})
    standby = operator.add_replica()
    refused = crew.start(standby, "refused", "--ca-file=ca.crt", scheme="https")
    assert (refused.exit_code(), "audience" in refused.log) == (2, True)

    crew.token = crew.token_of("transcoder", "--audience=stepwell")
    worker = crew.start(standby, "only", "--ca-file=ca.crt", scheme="https")
    run = namespace.run(external(gate="gate"))
    worker.said("began")
    assert not standby.is_leader
    operator.stop()
    standby.wait_until_leader()
    (tmp_path / "gate").touch()
    assert (run.succeeded()["steps"]["work"]["attempts"], len(worker.said("began"))) == (1, 1)


def self_signed():
    key, now, pem = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC), serialization.Encoding.PEM
    name = x509.Name.from_rfc4514_string("CN=workers")
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address(LOOPBACK))]), False)
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return {"tls.crt": builder.sign(key, hashes.SHA256()).public_bytes(pem).decode(), "tls.key": private.decode()}
