"""Startup probes and postStart hooks."""

import pytest

from hack.ports import LOOPBACK, free_port


def behind_sidecar(namespace, script="exec sleep 600", policy="Never", **fields):
    sidecar = namespace.container(script, "proxy", restartPolicy="Always", **fields)
    return namespace.run(spec={"initContainers": [sidecar], "shareProcessNamespace": True, "restartPolicy": policy})


def probe(failures=600, **action):
    return {"periodSeconds": 1, "failureThreshold": failures, **action}


def shell(script):
    return {"command": ["sh", "-c", script]}


def test_a_sidecar_holds_back_what_follows_until_its_probe_passes(namespace, tmp_path, eventually):
    pod = behind_sidecar(namespace, startupProbe=probe(exec=shell(f"echo not yet; test -e '{tmp_path}/up'")))
    eventually(lambda: pod.event("Unhealthy")["count"] > 1)
    assert pod.event("Unhealthy")["message"] == "Startup probe failed: not yet\n"
    proxy = pod.refresh().container_status("proxy")
    assert (pod.phase, *proxy["state"], proxy["started"], proxy["ready"]) == ("Pending", "running", False, False)
    assert pod.state("waiting") == {"reason": "PodInitializing"}
    conditions = [pod.condition(kind)["status"] for kind in ("PodReadyToStartContainers", "Initialized")]
    assert conditions == ["True", "False"]
    (tmp_path / "up").touch()
    pod.until(lambda pod: pod.container_status("proxy")["started"])
    assert pod.finished().phase == "Succeeded"


def test_a_sidecar_that_never_starts_is_restarted_and_backs_off(namespace):
    pod = behind_sidecar(namespace, policy="OnFailure", startupProbe=probe(1, exec=shell("sleep 600")))
    pod.until(lambda pod: pod.state("waiting", "proxy").get("reason") == "CrashLoopBackOff")
    proxy = pod.container_status("proxy")
    assert (pod.phase, proxy["restartCount"], proxy["lastState"]["terminated"]["exitCode"]) == ("Pending", 1, 143)
    assert "timed out after 1s" in pod.event("Unhealthy")["message"]
    assert pod.event("Killing")["message"] == "Init container proxy failed startup probe"
    assert pod.event("BackOff")["involvedObject"]["fieldPath"] == "spec.initContainers{proxy}"


def test_a_sidecar_of_a_pod_that_never_restarts_backs_off_as_terminated(namespace):
    pod = behind_sidecar(namespace, startupProbe=probe(1, exec=shell("false")))
    pod.event("BackOff")
    pod.until(lambda pod: pod.container_status("proxy").get("restartCount") and pod.state("terminated", "proxy"))
    pod.until(lambda pod: not pod.container_status("proxy")["lastState"])
    assert (pod.phase, pod.state("terminated", "proxy")["exitCode"]) == ("Pending", 143)


@pytest.mark.parametrize("kind", ["tcpSocket", "httpGet"])
def test_a_probe_of_a_port(namespace, gate, kind):
    port = free_port()
    pod = behind_sidecar(
        namespace,
        f"{gate.wait}; exec python3 -m http.server --bind {LOOPBACK} {port}",
        ports=[{"name": "web", "containerPort": port}],
        startupProbe=probe(**{kind: {"port": "web"}}),
    )
    assert pod.event("Unhealthy")["message"].endswith(f"dial tcp {LOOPBACK}:{port}: connect: connection refused")
    gate.open()
    assert pod.finished().phase == "Succeeded"


def test_a_probe_that_cannot_be_tried_neither_passes_nor_fails(namespace, eventually):
    pod = behind_sidecar(namespace, startupProbe=probe(1, exec={"command": ["absent"]}))
    eventually(lambda: pod.event("Unhealthy")["count"] > 1)
    assert pod.event("Unhealthy")["message"].startswith("Startup probe errored and resulted in unknown state")
    assert (pod.refresh().phase, pod.container_status("proxy")["restartCount"]) == ("Pending", 0)


def test_a_container_is_waiting_while_its_hook_runs(namespace, gate, tmp_path, eventually):
    hook = {"postStart": {"exec": shell(gate.wait)}}
    pod = namespace.run(f"touch '{tmp_path}/running'; sleep 600", lifecycle=hook)
    eventually((tmp_path / "running").exists)
    pod.waiting("ContainerCreating")
    assert (pod.refresh().phase, pod.condition("PodReadyToStartContainers")["status"]) == ("Pending", "False")
    gate.open()
    assert pod.running().state("running")


def test_a_failed_hook_ends_its_container(namespace):
    hook = {"postStart": {"exec": shell("false")}}
    pod = namespace.run("sleep 600", lifecycle=hook, spec={"terminationGracePeriodSeconds": 1}).finished()
    assert (pod.phase, pod.state("terminated")["exitCode"]) == ("Failed", 137)
    assert pod.event("FailedPostStartHook")["message"] == "PostStartHook failed"
