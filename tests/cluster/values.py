"""Values that several modules share, since each change of them costs a rollout."""

from hack.files import CHECKOUT

EXAMPLES = CHECKOUT / "examples"
_MODULES = [
    EXAMPLES / "migration" / "planner.py",
    EXAMPLES / "payment-recovery" / "payments.py",
    *(path.with_suffix(".py") for path in (EXAMPLES / "programs").glob("*.yaml")),
]
# As OpenShift assigns them: a uid that the image does not know, in the root group.
ANY_USER = {"runAsUser": 1_000_680_000, "runAsGroup": 0, "fsGroup": 1_000_680_000}
FULL = {
    "actions": {"files": {path.name: path.read_text() for path in _MODULES}},
    # A Pod that is replaced waits this long for an action that a test holds.
    "operator": {"shutdownGrace": "2s"},
    "podSecurityContext": ANY_USER,
    "postgres": {"mode": "bundled"},
}
