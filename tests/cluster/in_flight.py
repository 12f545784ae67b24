"""Work of each kind, held halfway while something happens to the operator."""

from tests.cluster.service_pod import ServicePod
from tests.support.steps import action, chain, job, wait_for


class InFlight:
    def __init__(self, namespace):
        service = self._service = ServicePod(namespace)

        def post(name, path):
            return action(name, "http", {"method": "POST", "url": service.url + path}, timeout="10m")

        def fetch(name, path):
            return job(f'wget -q -O - {service.url}{path} && echo {name} > "$STEPWELL_OUTPUT"', name)

        middles = {
            "action": post("middle", "/held/action"),
            "job": fetch("middle", "/held/job"),
            "signal": wait_for("middle"),
        }
        self.runs = {
            kind: namespace.run(
                *chain(post("first", f"/first/{kind}"), middle, fetch("last", f"/last/{kind}")), name=kind
            )
            for kind, middle in middles.items()
        }
        service.called("/held/action")
        service.called("/held/job")
        self.runs["signal"].step("middle", phase="Waiting")

    def finish(self):
        """Let it go on, and check that nothing was lost, and that only the action that was cut off ran again."""
        self._service.release()
        self.runs["signal"].send("middle")
        for kind, run in self.runs.items():
            steps = run.succeeded()["steps"]
            assert (steps["middle"]["attempts"], steps["last"]["output"]) == (1, "last")
            assert [len(self._service.calls(f"/{step}/{kind}")) for step in ("first", "last")] == [1, 1]
        assert self.runs["job"].status["steps"]["middle"]["output"] == "middle"
        assert len(self._service.calls("/held/job")) == 1
        keys = self._service.calls("/held/action")
        assert len(keys) > 1, "the action was never cut off"
        assert keys == [keys[0]] * len(keys)
        assert keys[0]
