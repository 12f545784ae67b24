"""How a container's command is found, who gets its signals, and what ends with it."""

import pytest

from tests.support.waiting import has_ended

pytestmark = pytest.mark.usefixtures("mode")

NO_SHELL = "stepwell-test-noshell:1"


def run_script(namespace, text, **container):
    item = {"path": "script", "mode": 0o555, "fieldRef": {"fieldPath": "metadata.annotations['script']"}}
    return namespace.run(
        command=["/pod-code/script"],
        volumeMounts=[{"name": "code", "mountPath": "/pod-code"}],
        metadata={"annotations": {"script": text}},
        spec={"volumes": [{"name": "code", "downwardAPI": {"items": [item]}}]},
        **container,
    ).finished()


@pytest.mark.parametrize(
    ("spec", "code"), [({}, 137), ({"shareProcessNamespace": True}, 143), ({"hostPID": True}, 143)]
)
def test_pid_1_ignores_a_sigterm_that_it_has_no_handler_for(namespace, spec, code):
    pod = namespace.run("echo ready; sleep 600; true", spec=spec).printed("ready")
    pod.delete(gracePeriodSeconds=1)
    assert pod.finished().state("terminated")["exitCode"] == code


def test_sigterm_goes_to_the_first_process_only(namespace):
    child = "trap 'echo child > /dev/termination-log; exit' TERM; echo ready; sleep 600 & wait"
    pod = namespace.run(f"trap : TERM; ({child}) & wait; wait").printed("ready")
    pod.delete(gracePeriodSeconds=1)
    ended = pod.finished().state("terminated")
    assert (ended["exitCode"], ended.get("message")) == (137, None)


def test_every_process_ends_with_the_first_and_none_of_another_pod(namespace):
    daemon = "python3 -c \"import subprocess; print(subprocess.Popen(['sleep', '600'], start_new_session=True).pid)\""
    other = namespace.run(f"{daemon}; echo ready; sleep 600").printed("ready")
    pids = namespace.run(f"sleep 600 & echo $!; {daemon}").finished().log().split()
    assert [has_ended(int(pid)) for pid in [*pids, other.log().split()[0]]] == [True, True, False]


@pytest.mark.parametrize(
    ("image", "command", "cause"),
    [
        ("busybox", ["absent"], 'exec: "absent": executable file not found in $PATH'),
        ("busybox", ["/bin/absent"], 'exec: "/bin/absent": stat /bin/absent: no such file or directory'),
        ("busybox", ["/etc/passwd"], 'exec: "/etc/passwd": permission denied'),
        ("busybox", None, "it knows no entrypoint"),
        (NO_SHELL, ["sh"], 'exec: "sh": executable file not found in $PATH'),
        (NO_SHELL, ["/bin/sh"], 'exec: "/bin/sh": stat /bin/sh: no such file or directory'),
    ],
)
def test_a_command_that_cannot_start(namespace, image, command, cause):
    ended = namespace.run(image=image, command=command).finished().state("terminated")
    assert (ended["reason"], ended["exitCode"]) == ("StartError", 128)
    assert ended["message"].startswith("failed to create containerd task: ")
    assert ended["message"].endswith(f"{cause}: unknown")


@pytest.mark.parametrize(
    ("image", "text", "cause"),
    [
        ("busybox", "#!/bin/absent\n", "no such file or directory"),
        ("busybox", "echo no shebang\n", "exec format error"),
        (NO_SHELL, "#!/bin/sh\n", "no such file or directory"),
    ],
)
def test_a_script_whose_interpreter_is_missing_starts_and_fails(namespace, image, text, cause):
    pod = run_script(namespace, text, image=image)
    ended = pod.state("terminated")
    assert (ended["reason"], ended["exitCode"]) == ("Error", 1)
    assert pod.log().startswith("exec /")
    assert pod.log().endswith(f"/script: {cause}\n")


def test_an_image_with_no_shell_has_echo(namespace):
    assert namespace.run(image=NO_SHELL, command=["/echo", "hello"]).finished().log() == "hello\n"
    assert run_script(namespace, "#!/echo hello\n", image=NO_SHELL).log().startswith("hello /")


def test_a_probe_sees_the_files_of_its_container(namespace):
    probe = {"exec": {"command": ["sh", "-c", "test -e ready && touch probed"]}, "periodSeconds": 1}
    script = "touch ready; until [ -e probed ]; do sleep 0.02; done"
    assert namespace.run(script, startupProbe=probe, securityContext={"runAsGroup": 7}).finished().phase == "Succeeded"
