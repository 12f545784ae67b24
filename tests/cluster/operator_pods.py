"""Watches the operator's Pods for the whole session, since a Pod that is replaced takes its log and status with it."""

import json
import subprocess
import threading

from hack.release import NAMESPACE
from tests.support.api import path_of

_COMPONENT = "app.kubernetes.io/component"
_LOG_LINES = 30


class OperatorPods:
    def __init__(self, api, kubectl, directory):
        """`kubectl` is the command, with the flags that name the cluster."""
        self._api, self._kubectl, self._directory = api, kubectl, directory
        self._watch = api.watch(path_of("Pod", NAMESPACE))
        self._followers, self._checked_bytes = {}, {}
        self._excused = set()
        self._is_closed = threading.Event()
        self._thread = threading.Thread(target=self._follow_logs, daemon=True)
        self._thread.start()

    def list(self):
        """Those that are being deleted too."""
        return self._api.call("GET", path_of("Pod", NAMESPACE), labelSelector=f"{_COMPONENT}=operator")["items"]

    def kill(self, name):
        """End a Pod's operator with SIGKILL. Even a forced deletion of the Pod would let it hand over."""
        (status,) = self._api.call("GET", path_of("Pod", NAMESPACE, name))["status"]["containerStatuses"]
        self._excused.add(status["containerID"])
        # PID 1 takes no SIGKILL from its own container, but the kernel sends one when its CPU time is used up.
        code = "import resource; resource.prlimit(1, resource.RLIMIT_CPU, (1, 1))"
        result = self._api.kubectl(f"--namespace={NAMESPACE}", "exec", name, "--", "python", "-c", code, check=False)
        assert result.returncode in (0, 137), result.stderr
        return status["containerID"]

    def endings(self):
        """How each container has ended, by its ID."""
        found = {}
        for pod, status in self._statuses():
            for state in (status.get("state", {}), status.get("lastState", {})):
                # The kubelet makes up an ending with no ID for a container that it has removed, or never started.
                if "containerID" in (ending := state.get("terminated", {})):
                    found.setdefault(ending["containerID"], ending | {"pod": pod["metadata"]})
        return found

    def check(self):
        """Fail, once, for each container that ended unasked or badly, and for each traceback in a log."""
        problems = []
        for container, ending in self.endings().items():
            is_clean = ending["exitCode"] == 0 and "deletionTimestamp" in ending["pod"]
            if not is_clean and container not in self._excused:
                self._excused.add(container)
                problems.append(f"{ending['pod']['name']} exited with {ending['exitCode']} ({ending.get('reason')})")
        for log in self._logs():
            fresh = log.read_bytes()[self._checked_bytes.get(log, 0) :]
            fresh = fresh[: fresh.rfind(b"\n") + 1]
            self._checked_bytes[log] = self._checked_bytes.get(log, 0) + len(fresh)
            problems += [f"{log.stem} logged {line}" for line in fresh.decode().splitlines() if _has_traceback(line)]
        assert not problems, "\n".join(problems)

    def ends_of_logs(self, count=4):
        """Of the containers that started last."""
        return {log.stem: "\n".join(log.read_text().splitlines()[-_LOG_LINES:]) for log in self._logs()[-count:]}

    def close(self):
        self._is_closed.set()
        self._thread.join()
        self._watch.close()
        for follower in self._followers.values():
            follower.kill()
            follower.wait()

    def _logs(self):
        return list(self._followers)

    def _statuses(self):
        for pod in self._watch.seen("MODIFIED") + self._watch.seen("DELETED"):
            if pod["metadata"].get("labels", {}).get(_COMPONENT) == "operator":
                yield from ((pod, status) for status in pod["status"].get("containerStatuses", []))

    def _follow_logs(self):
        while not self._is_closed.wait(0.3):
            for pod, status in self._statuses():
                name = pod["metadata"]["name"]
                log = self._directory / f"{name}.{status['restartCount']}.log"
                if "containerID" in status and log not in self._followers:
                    command = [*self._kubectl, f"--namespace={NAMESPACE}", "logs", "--follow", name]
                    with log.open("wb") as file:
                        self._followers[log] = subprocess.Popen(command, stdout=file, stderr=subprocess.STDOUT)


def _has_traceback(line):
    return "Traceback" in line or (line.startswith("{") and "exception" in json.loads(line))
