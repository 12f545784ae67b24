"""Paths belong to one Pod, with mount namespaces and without."""

from pathlib import Path

import pytest

from hack.node.launch import Launch, Mount
from hack.node.rewriting import rewrite

pytestmark = pytest.mark.usefixtures("mode")

SCRATCH = [{"name": "scratch", "emptyDir": {}}]


def mount(name, path, **fields):
    return {"name": name, "mountPath": path, **fields}


@pytest.mark.parametrize("command", [["/pod-code/script"], ["sh", "-e", "/pod-code/script"]])
def test_an_annotation_is_the_command(namespace, command):
    item = {"path": "script", "mode": 0o555, "fieldRef": {"fieldPath": "metadata.annotations['example.com/script']"}}
    pod = namespace.run(
        command=command,
        env=[{"name": "RESULT", "value": "/dev/termination-log"}],
        volumeMounts=[mount("code", "/pod-code")],
        metadata={"annotations": {"example.com/script": '#!/bin/sh\necho "$(echo é) \\$\\$" > "$RESULT"\n'}},
        spec={"volumes": [{"name": "code", "downwardAPI": {"items": [item]}}]},
    )
    assert pod.finished().state("terminated")["message"] == "é $$\n"


def test_two_pods_at_once_never_see_each_other(namespace, gate):
    script = f"echo $HOSTNAME >> /pod-data/who; echo ready; {gate.wait}; cat /pod-data/who >> /pod-result"
    options = {"volumeMounts": [mount("scratch", "/pod-data")], "terminationMessagePath": "/pod-result"}
    pods = [namespace.run(script, spec={"volumes": SCRATCH}, **options).printed("ready") for _ in range(2)]
    gate.open()
    assert [pod.finished().state("terminated")["message"] for pod in pods] == [f"{pod.name}\n" for pod in pods]


def test_nothing_is_made_on_the_host(namespace, tmp_path):
    (tmp_path / "existing").mkdir()
    targets = [tmp_path / "existing", tmp_path / "new" / "deep"]
    pod = namespace.run(
        f"touch {targets[0]}/a {targets[1]}/b c",
        workingDir=str(tmp_path / "work"),
        volumeMounts=[mount("scratch", str(target)) for target in targets],
        spec={"volumes": SCRATCH},
    )
    assert pod.finished().phase == "Succeeded"
    assert list(tmp_path.rglob("*")) == [tmp_path / "existing"]


def test_secrets_config_maps_and_sub_paths(namespace):
    namespace.create("secrets", "vault", stringData={"word": "hush\n", "other": "x"})
    namespace.create("configmaps", "settings", data={"colour": "red\n"})
    volumes = [
        {"name": "vault", "secret": {"secretName": "vault", "items": [{"key": "word", "path": "in/word"}]}},
        {"name": "settings", "configMap": {"name": "settings"}},
        *SCRATCH,
    ]
    mounts = [
        mount("scratch", "/pod-data"),
        mount("vault", "/pod-data/vault"),
        mount("settings", "/etc/pod-colour", subPath="colour"),
    ]
    writer = namespace.container(
        "echo shared > /pod-part/note", "init", volumeMounts=[mount("scratch", "/pod-part", subPath="part")]
    )
    pod = namespace.run(
        "ls /pod-data/vault; cat /pod-data/vault/in/word /etc/pod-colour note",
        workingDir="/pod-data/part",
        volumeMounts=mounts,
        spec={"volumes": volumes, "initContainers": [writer]},
    )
    assert pod.finished().log() == "in\nhush\nred\nshared\n"


def test_the_service_account_is_mounted_and_read_only_where_that_can_be(namespace, mode):
    folder = "/var/run/secrets/kubernetes.io/serviceaccount"
    pod = namespace.run(f"test -s {folder}/token && cat {folder}/namespace && touch {folder}/new").finished()
    assert namespace.name in pod.log()
    assert ("Read-only" in pod.log()) == (mode == "mount namespaces")


def test_only_whole_paths_are_rewritten():
    words = [
        "/data",
        "cat /data/x >/data/y",
        "--in=/data",
        "${X:-/data}",
        "/database /var/data ./data ${X}/data /data.txt",
    ]
    rewritten = rewrite(Launch(words, {}, "/data", [Mount("/data", Path("/own"))]))
    assert rewritten.command == ["/own", "cat /own/x >/own/y", "--in=/own", "${X:-/own}", words[-1]]
