import base64

import pytest


def encoded(text):
    return base64.b64encode(text.encode()).decode()


@pytest.mark.parametrize(
    ("script", "phase", "code", "reason"),
    [("true", "Succeeded", 0, "Completed"), ("exit 7", "Failed", 7, "Error"), ("kill -9 $$$$", "Failed", 137, "Error")],
)
def test_the_exit_code_decides_the_phase(namespace, script, phase, code, reason):
    pod = namespace.run(script).finished()
    ended = pod.state("terminated")
    assert (pod.phase, ended["exitCode"], ended["reason"]) == (phase, code, reason)
    assert pod.status["startTime"] <= ended["startedAt"] <= ended["finishedAt"]


def test_env_comes_from_values_secrets_config_maps_and_fields(namespace):
    namespace.create("secrets", "vault", data={"word": encoded("$(PLAIN) hush")})
    namespace.create("configmaps", "settings", data={"COLOUR": "red", "SIZE": "9"})
    env = [
        {"name": "PLAIN", "value": "a"},
        {"name": "ALL_SIZE", "value": "overridden"},
        {"name": "MIXED", "value": "$(PLAIN) $$(PLAIN) $(LATER) $$ $x $(ALL_COLOUR)"},
        {"name": "LATER", "valueFrom": {"secretKeyRef": {"name": "vault", "key": "word"}}},
        {"name": "SIZE", "valueFrom": {"configMapKeyRef": {"name": "settings", "key": "SIZE"}}},
        {"name": "SPACE", "valueFrom": {"fieldRef": {"fieldPath": "metadata.namespace"}}},
        {"name": "MEBIBYTES", "valueFrom": {"resourceFieldRef": {"resource": "limits.memory", "divisor": "1Mi"}}},
        {"name": "SKIPPED", "valueFrom": {"secretKeyRef": {"name": "absent", "key": "k", "optional": True}}},
    ]
    pod = namespace.run(
        command=["env"],
        args=["ARGUMENT=$(SIZE) $$(SIZE)"],
        env=env,
        envFrom=[{"prefix": "ALL_", "configMapRef": {"name": "settings"}}],
        resources={"limits": {"memory": "1Gi"}},
    ).finished()
    seen = dict(line.split("=", 1) for line in pod.log().splitlines())
    for always_set in ("PATH", "HOME", "HOSTNAME", "KUBERNETES_SERVICE_HOST", "KUBERNETES_SERVICE_PORT"):
        del seen[always_set]
    assert seen == {
        "ALL_COLOUR": "red",
        "ALL_SIZE": "overridden",
        "PLAIN": "a",
        "MIXED": "a $(PLAIN) $(LATER) $ $x red",
        "LATER": "$(PLAIN) hush",
        "SIZE": "9",
        "SPACE": namespace.name,
        "MEBIBYTES": "1024",
        "ARGUMENT": "9 $(SIZE)",
    }


def test_a_container_waits_for_a_missing_secret_and_key(namespace):
    pod = namespace.run("echo $X", env=[{"name": "X", "valueFrom": {"secretKeyRef": {"name": "late", "key": "k"}}}])
    assert pod.waiting("CreateContainerConfigError")["message"] == 'secret "late" not found'
    namespace.create("secrets", "late")
    pod.until(lambda pod: "couldn't find key k" in pod.state("waiting")["message"])
    namespace.call("PATCH", "secrets/late", {"data": {"k": encoded("here")}})
    assert pod.finished().log() == "here\n"


def test_a_missing_volume_is_an_event_and_is_retried(namespace):
    volumes = [{"name": "v", "configMap": {"name": "late"}}]
    pod = namespace.run("cat /v/k", volumeMounts=[{"name": "v", "mountPath": "/v"}], spec={"volumes": volumes})
    pod.waiting("ContainerCreating")
    assert 'configmap "late" not found' in pod.event("FailedMount")["message"]
    assert pod.condition("PodReadyToStartContainers")["status"] == "False"
    namespace.create("configmaps", "late", data={"k": "here"})
    assert pod.finished().log() == "here"


@pytest.mark.parametrize(("containers", "length"), [(1, 4096), (3, 4096), (4, 3072)])
def test_a_termination_message_is_the_tail_cut_to_its_share(namespace, containers, length):
    others = [namespace.container(name=f"other-{number}") for number in range(1, containers)]
    pod = namespace.run("seq 2000 > /dev/termination-log", spec={"initContainers": others}).finished()
    written = "".join(f"{number}\n" for number in range(1, 2001))
    assert pod.state("terminated")["message"] == written[-4096:][:length]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("seq 100; exit 1", "".join(f"{number}\n" for number in range(21, 101))),
        ("printf %03000d 1; exit 1", "0" * 2047 + "1"),
        ("echo log; printf own > /dev/termination-log; exit 1", "own"),
        ("echo log", None),
    ],
    ids=["80 lines", "2048 bytes", "own message", "success"],
)
def test_a_failure_falls_back_to_the_log(namespace, script, message):
    pod = namespace.run(script, terminationMessagePolicy="FallbackToLogsOnError").finished()
    assert pod.state("terminated").get("message") == message


def test_a_failed_container_is_restarted_and_then_backs_off(namespace):
    pod = namespace.run("echo try; exit 3", spec={"restartPolicy": "OnFailure"})
    pod.waiting("CrashLoopBackOff")
    [status] = pod.status["containerStatuses"]
    assert (pod.phase, status["restartCount"], status["lastState"]["terminated"]["exitCode"]) == ("Running", 1, 3)
    assert pod.log(previous="true") == "try\n"
