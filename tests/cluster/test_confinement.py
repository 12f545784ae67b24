"""Any uid, and the restricted Pod Security level."""

import pytest

from hack.release import NAMESPACE
from tests.cluster.values import ANY_USER, EXAMPLES, FULL
from tests.support.api import RefusedError, path_of
from tests.support.steps import IMAGE, constant, job

ENFORCE = "pod-security.kubernetes.io/enforce"
CONFINED = {
    "securityContext": {"runAsNonRoot": True, "runAsUser": 1000, "seccompProfile": {"type": "RuntimeDefault"}},
    "containers": [
        {"name": "step", "securityContext": {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}}
    ],
}


@pytest.fixture(scope="module")
def shop(installation, new_namespace):
    installation.upgrade(FULL)
    return new_namespace({ENFORCE: "restricted"})


@pytest.fixture
def inside(installation, api, shop):
    """Runs a command in the leader's container."""
    command = [f"--namespace={NAMESPACE}", "exec", "--stdin", installation.leader(), "--"]
    return lambda *arguments, **options: api.kubectl(*command, *arguments, **options)


def test_the_operator_runs_as_a_user_that_the_image_does_not_know(inside, shop):
    assert inside("stat", "--format=%u %U", "/proc/1").stdout.split() == [str(ANY_USER["runAsUser"]), "UNKNOWN"]
    run = shop.run(constant(doubled="{{ [1, 2].map(each, each * 2) }}"))
    assert run.succeeded()["steps"]["note"]["output"] == {"doubled": [2, 4]}


def test_the_command_works_as_that_user_too(inside, shop):
    inside("sh", "-c", "cat > /tmp/saga.yaml", stdin=(EXAMPLES / "order-saga.yaml").read_text())
    assert "parcel-1042" in inside("stepwell", "run", "/tmp/saga.yaml").stdout
    shop.run(constant(), name="listed").succeeded()
    assert "listed" in inside("stepwell", "list", f"--namespace={shop.name}").stdout


def test_a_job_step_can_meet_the_restricted_level(shop):
    run = shop.run(job('id -u > "$STEPWELL_OUTPUT"', podTemplate={"spec": CONFINED}))
    assert int(run.succeeded()["steps"]["work"]["output"]) == 1000


def test_a_job_step_that_does_not_meet_it_says_so(shop):
    run = shop.run(job("true"))
    run.until(lambda status: "violates PodSecurity" in status.get("steps", {}).get("work", {}).get("message", ""), "it")
    run.delete()


def test_the_releases_pods_were_made_at_the_restricted_level(api, shop):
    plain = {"metadata": {"name": "plain"}, "spec": {"containers": [{"name": "plain", "image": IMAGE}]}}
    with pytest.raises(RefusedError, match='violates PodSecurity "restricted'):
        api.call("POST", path_of("Pod", NAMESPACE), plain, dryRun="All")
    pods = api.call("GET", path_of("Pod", NAMESPACE))["items"]
    running = [
        pod["metadata"]["labels"]["app.kubernetes.io/component"] for pod in pods if pod["status"]["phase"] == "Running"
    ]
    assert sorted(running) == ["operator", "operator", "postgres"]
