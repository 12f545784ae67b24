"""The API server applies a new webhook or policy a moment after storing it. Dry runs tell when it does."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from hack.commands import Commands
from hack.daemon import wait_until
from hack.errors import SetupError

_PATIENCE_SECONDS = 60
_CONDITION = "not-switched-off"
# They meet their CRD's schema, so only a policy or the webhook refuses them.
_BLOB = {"kind": "WorkflowBlob", "spec": {"data": ""}}
_FORGED_SIGNAL = {"kind": "WorkflowSignal", "spec": {"run": "probe", "name": "probe", "actor": "not the caller"}}
_BAD_WORKFLOW = {"kind": "Workflow", "spec": {"steps": [{"name": "probe", "action": "no-such-action"}]}}


def wait_for_policies(commands: Commands, namespace: str) -> None:
    for probe in (_BLOB, _FORGED_SIGNAL):
        _wait_for_answer(commands, namespace, probe, "ValidatingAdmissionPolicy")


@contextmanager
def without_checks(commands: Commands, namespace: str) -> Iterator[None]:
    """The validating webhooks skip one namespace, so that it can get what was stored before they were installed."""
    (configuration,) = commands.get("validatingwebhookconfigurations", "-l", "app.kubernetes.io/name=stepwell")["items"]

    def set_condition(fields: dict[str, str]) -> None:
        conditions = [{"name": _CONDITION, **fields}]
        webhooks = [{"name": webhook["name"], "matchConditions": conditions} for webhook in configuration["webhooks"]]
        patch = json.dumps({"webhooks": webhooks})
        commands.kubectl("patch", configuration["kind"], configuration["metadata"]["name"], f"--patch={patch}")

    set_condition({"expression": f"request.namespace != {json.dumps(namespace)}"})
    try:
        _wait_for_answer(commands, namespace, _BAD_WORKFLOW, "(server dry run)")
        yield
    finally:
        set_condition({"$patch": "delete"})
        _wait_for_answer(commands, namespace, _BAD_WORKFLOW, "check-workflow.stepwell.dev")


def _wait_for_answer(commands: Commands, namespace: str, probe: Mapping[str, object], words: str) -> None:
    resource = {"apiVersion": "stepwell.dev/v1alpha1", "metadata": {"generateName": "probe-"}, **probe}
    create = ["create", f"--namespace={namespace}", "--dry-run=server", "--validate=false", "--filename=-"]

    def answer() -> str:
        try:
            return commands.kubectl(*create, stdin=resource)
        except SetupError as refusal:
            return str(refusal)

    if not wait_until(lambda: words in answer(), _PATIENCE_SECONDS):
        raise SetupError(f"Waited {_PATIENCE_SECONDS} s for a dry run to say {words!r}. It says: {answer()}")
