"""The bundled Postgres, as a user sees it."""

from tests.cluster.queries import ask
from tests.support.steps import constant
from tests.support.waiting import until


def archive_run(namespace, name):
    """Make a run that only Postgres has. Retention deletes it once it is there."""
    namespace.run(constant(), name=name, output={"name": name}, retention={"succeeded": "1s"})
    namespace.wait_until_gone("WorkflowRun", name)


def archived_output(namespace, name):
    """A replica may need a moment to connect again."""
    found = until(lambda: ask(namespace, "GetRun", run=name).get("result"), f"Postgres to give run {name}")
    return found["resource"]["status"]["output"]
