"""What the API server enforces by itself. The operator is down, and the caller is a cluster administrator."""

import itertools
from contextlib import nullcontext

import pytest

from hack.release import SERVICE_ACCOUNT
from tests.support.api import RefusedError, path_of
from tests.support.namespace import Namespace
from tests.support.steps import constant
from tests.support.waiting import until

BACKUP = "backup"
NOT_THE_OPERATOR = "only the Stepwell operator"
NUMBERS = itertools.count()


@pytest.fixture(scope="module", autouse=True)
def installed(operator, namespace):
    operator.install(admission={"trustedUsers": [BACKUP]})
    with operator.without_checks(namespace):
        for name in ("flow", "doomed"):
            namespace.define(name, constant())
    resources = ("workflowblobs", "workflowruns", "workflowsignals")
    rights = {f"{plural}.stepwell.dev": "create" for plural in resources}
    namespace.as_user(
        BACKUP, rights | {f"{plural}.stepwell.dev/status": "update" for plural in ("workflows", "workflowruns")}
    )
    backup = namespace.as_user(BACKUP)

    def is_in_force():
        forgeries = ((new_run, {"started": "1:alice"}), (new_signal, "1:alice"))
        return accepts(new_blob, backup) and all(
            accepts(write, backup, stamp) and not accepts(write, namespace, stamp) for write, stamp in forgeries
        )

    until(is_in_force, "the upgraded policies to apply")


def accepts(write, *arguments):
    try:
        return write(*arguments)
    except RefusedError:
        return None


def create(namespace, kind, spec, **metadata):
    name = f"trial-{next(NUMBERS)}"
    return namespace.create(kind, name, metadata={"name": name, **metadata}, spec=spec)["metadata"]


def new_run(namespace, stamps=None, **spec):
    return create(namespace, "WorkflowRun", {"workflow": "flow", **spec}, annotations=annotations(stamps or {}))


def new_signal(namespace, stamp=None, **spec):
    stamps = annotations({"sent": stamp} if stamp else {})
    return create(namespace, "WorkflowSignal", {"run": "any", "name": "review", **spec}, annotations=stamps)


def new_blob(namespace, **metadata):
    return create(namespace, "WorkflowBlob", {"data": ""}, **metadata)


def annotations(stamps):
    return {f"stepwell.dev/{deed}-by": stamp for deed, stamp in stamps.items()}


def as_owner(run):
    reference = {"apiVersion": "stepwell.dev/v1alpha1", "kind": "WorkflowRun", "blockOwnerDeletion": True}
    return reference | {"name": run["name"], "uid": run["uid"]}


def test_only_the_operator_and_trusted_users_create_blobs(namespace):
    with pytest.raises(RefusedError, match=NOT_THE_OPERATOR):
        new_blob(namespace)
    for user in (SERVICE_ACCOUNT, BACKUP):
        assert new_blob(namespace.as_user(user))["uid"]


@pytest.mark.parametrize("field", ["labels", "annotations", "finalizers", "ownerReferences"])
def test_nobody_else_changes_a_blob(namespace, field):
    values = {"finalizers": ["example.com/hold"], "ownerReferences": [as_owner(new_run(namespace))]}
    blob = new_blob(namespace.as_user(SERVICE_ACCOUNT))
    with pytest.raises(RefusedError, match=NOT_THE_OPERATOR):
        namespace.patch("WorkflowBlob", blob["name"], {"metadata": {field: values.get(field, {"a": "b"})}})


@pytest.mark.parametrize("kind", ["Workflow", "WorkflowRun"])
def test_only_the_operator_and_trusted_users_write_a_status(namespace, api, kind):
    name = "flow" if kind == "Workflow" else new_run(namespace)["name"]
    path = path_of(kind, namespace.name, name, "status")
    with pytest.raises(RefusedError, match=NOT_THE_OPERATOR):
        api.call("PATCH", path, {"status": {"fingerprint": "forged"}})
    for user in (SERVICE_ACCOUNT, BACKUP):
        written = api.as_user(user).call("PUT", path, namespace.get(kind, name) | {"status": {"fingerprint": user}})
        assert written["status"] == {"fingerprint": user}


def test_a_workflows_spec_needs_the_webhook_and_its_labels_do_not(namespace):
    with pytest.raises(RefusedError, match="failed calling webhook"):
        namespace.patch("Workflow", "flow", {"spec": {"description": "edited"}})
    assert namespace.patch("Workflow", "flow", {"metadata": {"labels": {"a": "b"}}})["metadata"]["labels"] == {"a": "b"}
    namespace.delete("Workflow", "doomed", propagationPolicy="Foreground")
    namespace.wait_until_gone("Workflow", "doomed")


@pytest.mark.parametrize("policy", ["Background", "Foreground", "Orphan"])
def test_garbage_is_collected(namespace, policy):
    run = new_run(namespace, {"started": "1:admin"})
    owned, lone = (new_blob(namespace.as_user(SERVICE_ACCOUNT), ownerReferences=each) for each in ([as_owner(run)], []))
    for kind, name in (("WorkflowRun", run["name"]), ("WorkflowBlob", lone["name"])):
        namespace.delete(kind, name, propagationPolicy=policy)
        namespace.wait_until_gone(kind, name)
    if policy == "Orphan":
        assert "ownerReferences" not in namespace.get("WorkflowBlob", owned["name"])["metadata"]
    else:
        namespace.wait_until_gone("WorkflowBlob", owned["name"])


def test_a_namespace_can_be_deleted(api):
    doomed = Namespace(api)
    new_blob(doomed.as_user(SERVICE_ACCOUNT), ownerReferences=[as_owner(new_run(doomed))])
    api.kubectl("delete", "namespace", doomed.name, "--timeout=60s")
    assert doomed.list("WorkflowBlob") == []


@pytest.mark.parametrize(
    ("spec", "deed", "stamp", "is_allowed"),
    [
        ({}, "started", "1:admin", True),
        ({}, "started", "1:alice", False),
        ({}, "started", "2:admin", False),
        ({}, "started", "admin", False),
        ({"suspend": True}, "suspended", "1:admin", True),
        ({"suspend": True}, "suspended", "1:alice", False),
        ({}, "suspended", "1:admin", False),
        ({"suspend": False}, "resumed", "1:admin", False),
        ({"cancel": True}, "cancelled", "1:admin", True),
        ({}, "cancelled", "1:admin", False),
    ],
)
def test_a_stamp_on_a_new_run(namespace, spec, deed, stamp, is_allowed):
    with verdict(deed, is_allowed):
        assert new_run(namespace, {deed: stamp}, **spec)["annotations"] == annotations({deed: stamp})


@pytest.mark.parametrize(
    ("before", "change", "deed", "stamp", "is_allowed"),
    [
        ({}, {"suspend": True}, "suspended", "2:admin", True),
        ({}, {"suspend": True}, "suspended", "2:alice", False),
        ({}, {"suspend": True}, "suspended", "9:admin", False),
        ({}, {"suspend": True}, "started", "2:admin", False),
        ({}, {}, "started", "1:admin", False),
        ({"suspend": True}, {"note": "mine"}, "suspended", "2:admin", False),
        ({"suspend": True}, {"suspend": False}, "resumed", "2:admin", True),
        ({"suspend": True}, {"suspend": None}, "resumed", "2:admin", True),
        ({"suspend": True}, {"suspend": False}, "resumed", "2:alice", False),
        ({}, {"suspend": False}, "resumed", "2:admin", False),
        ({}, {"cancel": True}, "cancelled", "2:admin", True),
        ({}, {"cancel": True}, "cancelled", "2:alice", False),
        ({"cancel": True}, {"note": "mine"}, "cancelled", "2:admin", False),
    ],
)
def test_a_stamp_on_an_edit(namespace, before, change, deed, stamp, is_allowed):
    name, wanted = new_run(namespace, **before)["name"], annotations({deed: stamp})
    with verdict(deed, is_allowed):
        edited = namespace.patch("WorkflowRun", name, {"spec": change, "metadata": {"annotations": wanted}})
        assert edited["metadata"]["annotations"] == wanted


def verdict(deed, is_allowed):
    return nullcontext() if is_allowed else pytest.raises(RefusedError, match=f"records who {deed} the run")


def test_a_restored_stamp_can_be_kept_or_removed_but_not_changed(namespace):
    name = new_run(namespace.as_user(BACKUP), {"started": "1:alice"})["name"]

    def stamp(value):
        return namespace.patch("WorkflowRun", name, {"metadata": {"annotations": annotations({"started": value})}})

    edited = namespace.patch("WorkflowRun", name, {"spec": {"suspend": True}})
    assert edited["metadata"]["annotations"] == annotations({"started": "1:alice"})
    with verdict("started", is_allowed=False):
        stamp("2:admin")
    assert "annotations" not in stamp(None)["metadata"]


def test_nobody_else_writes_a_signals_status(namespace, api):
    path = path_of("WorkflowSignal", namespace.name, new_signal(namespace)["name"], "status")
    with pytest.raises(RefusedError, match=NOT_THE_OPERATOR):
        api.call("PATCH", path, {"status": {"phase": "Delivered"}})


@pytest.mark.parametrize(
    ("claims", "refusal"),
    [
        ({}, None),
        ({"actor": "ada", "groups": ["finance", "staff"], "stamp": "1:ada"}, None),
        ({"actor": "bob"}, "spec.actor must be your own user name, which is ada"),
        ({"actor": "ada", "groups": ["finance", "board"]}, "only groups that you are in"),
        ({"groups": ["board"]}, "only groups that you are in"),
        ({"stamp": "1:bob"}, "records who sent the signal"),
        ({"stamp": "2:ada"}, "records who sent the signal"),
    ],
)
def test_a_signal_says_only_what_is_true_of_its_sender(namespace, claims, refusal):
    ada = namespace.as_approver("ada", ["finance", "staff"])
    with pytest.raises(RefusedError, match=refusal) if refusal else nullcontext():
        assert new_signal(ada, **claims)["uid"]


def test_a_restored_signals_stamp_can_be_kept_or_removed_but_not_changed_or_added(namespace):
    name = new_signal(namespace.as_user(BACKUP), "1:alice", actor="alice", groups=["board"])["name"]

    def stamp(value):
        return namespace.patch("WorkflowSignal", name, {"metadata": {"annotations": annotations({"sent": value})}})

    edited = namespace.patch("WorkflowSignal", name, {"metadata": {"labels": {"a": "b"}}})
    assert edited["metadata"]["annotations"] == annotations({"sent": "1:alice"})
    with pytest.raises(RefusedError, match="records who sent the signal"):
        stamp("1:admin")
    assert "annotations" not in stamp(None)["metadata"]
    with pytest.raises(RefusedError, match="records who sent the signal"):
        stamp("1:admin")
