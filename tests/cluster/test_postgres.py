"""The bundled Postgres. test_upgrade.py takes it through an upgrade."""

from hack.release import NAME, NAMESPACE
from tests.cluster.history import archive_run, archived_output
from tests.cluster.values import FULL


def test_the_history_outlives_its_pod(installation, api, new_namespace):
    installation.upgrade(FULL)
    namespace = new_namespace()
    archive_run(namespace, "before")
    assert archived_output(namespace, "before") == {"name": "before"}

    api.kubectl(f"--namespace={NAMESPACE}", "delete", "pod", f"{NAME}-postgres-0")
    archive_run(namespace, "after")
    assert [archived_output(namespace, name)["name"] for name in ("before", "after")] == ["before", "after"]
