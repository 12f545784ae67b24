"""Limits on memory and storage, and Pods that the node does not admit."""

import pytest

from hack.node.scheduler import NODE_NAME

LIMITED = {"resources": {"limits": {"memory": "32Mi"}}}
FILL = "head -c 2000000 /dev/zero >"


def holding(mebibytes, then="time.sleep(600)"):
    return f"python3 -c \"import time; held = b'a' * ({mebibytes} << 20); {then}\""


def outcome(pod):
    ended = pod.finished().state("terminated")
    return pod.phase, ended["reason"], ended["exitCode"]


def test_a_process_past_the_memory_limit_is_killed(namespace):
    assert outcome(namespace.run(f"exec {holding(40)}", **LIMITED)) == ("Failed", "OOMKilled", 137)


def test_only_the_largest_process_is_killed_and_the_container_may_succeed(namespace):
    pod = namespace.run(f"{holding(40)} | cat; echo survived", **LIMITED)
    assert outcome(pod) == ("Succeeded", "OOMKilled", 0)
    assert pod.log().endswith("survived\n")


def test_the_memory_limit_is_for_all_processes_together(namespace):
    hold_and_tell = f"{{ {holding(18)}; touch killed; }} &"
    pod = namespace.run(f"({hold_and_tell} {hold_and_tell}); until [ -e killed ]; do sleep 0.02; done", **LIMITED)
    assert outcome(pod) == ("Succeeded", "OOMKilled", 0)


def test_a_short_peak_is_not_missed(namespace):
    assert outcome(namespace.run(holding(200, then="pass"), **LIMITED))[1] == "OOMKilled"


def test_a_container_within_its_memory_limit_is_left_alone(namespace):
    assert outcome(namespace.run(holding(16, then="time.sleep(0.2)"), **LIMITED)) == ("Succeeded", "Completed", 0)


def with_scratch(**empty_dir):
    return {
        "volumeMounts": [{"name": "scratch", "mountPath": "/scratch"}],
        "spec": {"volumes": [{"name": "scratch", "emptyDir": empty_dir}]},
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (with_scratch(sizeLimit="1Mi"), 'Usage of EmptyDir volume "scratch" exceeds the limit "1Mi". '),
        (
            with_scratch() | {"resources": {"limits": {"ephemeral-storage": "1Mi"}}},
            "Pod ephemeral local storage usage exceeds the total limit of containers 1Mi. ",
        ),
    ],
    ids=["sizeLimit", "limits"],
)
def test_a_pod_past_its_storage_is_evicted(namespace, options, message):
    pod = namespace.run(f"{FILL} /scratch/file; sleep 600", **options)
    pod.until(lambda pod: pod.state("terminated"))
    assert (pod.phase, pod.status["reason"], pod.status["message"]) == ("Failed", "Evicted", message)
    assert not pod.condition("DisruptionTarget")
    assert pod.event("Evicted")["message"] == message
    assert pod.log().startswith("unable to retrieve container logs")


def test_a_container_past_its_own_storage_limit_evicts_the_pod(namespace):
    containers = [
        namespace.container(script, name, resources={"limits": {"ephemeral-storage": limit}})
        for script, name, limit in [(f"{FILL} file; sleep 600", "main", "1Mi"), ("true", "other", "1Gi")]
    ]
    pod = namespace.run(spec={"containers": containers}).finished()
    assert pod.status["message"] == 'Container main exceeded its local ephemeral storage limit "1Mi". '


def test_an_evicted_pod_that_exits_with_zero_has_succeeded(namespace):
    script = f"trap 'exit 0' TERM; {FILL} /scratch/file; sleep 600 & wait"
    pod = namespace.run(script, **with_scratch(sizeLimit="1Mi")).finished()
    assert (pod.phase, pod.status.get("reason")) == ("Succeeded", None)


@pytest.mark.parametrize(
    ("requests", "selector", "reason", "message"),
    [
        ({"cpu": "65"}, {}, "OutOfcpu", "Node didn't have enough resource: cpu, requested: 65000, used: "),
        ({"memory": "1Ti"}, {}, "OutOfmemory", f"Node didn't have enough resource: memory, requested: {1 << 40}, "),
        ({}, {"disk": "fast"}, "NodeAffinity", "Predicate NodeAffinity failed: node(s) didn't match Pod's node"),
    ],
)
def test_a_bound_pod_that_does_not_fit_is_rejected(namespace, requests, selector, reason, message):
    pod = namespace.run(resources={"requests": requests}, spec={"nodeName": NODE_NAME, "nodeSelector": selector})
    assert (pod.finished().phase, pod.status["reason"]) == ("Failed", reason)
    assert pod.status["message"].startswith(f"Pod was rejected: {message}")
    assert not {"containerStatuses", "conditions"} & pod.status.keys()
    assert pod.event(reason)["message"].startswith(message)
    assert (
        namespace.run(resources={"requests": {"cpu": "1"}}, spec={"nodeName": NODE_NAME}).finished().phase
        == "Succeeded"
    )
    pod.delete()
    pod.gone()
