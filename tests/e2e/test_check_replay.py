"""`stepwell check-replay` on real runs, and what the operator shows when code that differs is deployed anyway."""

import json
import os
import subprocess

import pytest

from tests.support import tally
from tests.support.installed_command import STEPWELL
from tests.support.waiting import until

OTHER_CALL = tally.MODULE.replace('"add"', '"plus"')
OTHER_ENDING = tally.MODULE.replace('continue_as_new({"total": total})', "continue_as_new({})")


@pytest.fixture(scope="module")
def shop(operator, new_namespace):
    return tally.serve(operator, new_namespace)


@pytest.fixture
def check(shop, cluster, tmp_path):
    def check(code, *arguments):
        (tmp_path / "new.py").write_text(code)
        where = [f"--kubeconfig={cluster.kubeconfig}", f"--namespace={shop.name}"]
        done = subprocess.run(
            [STEPWELL, "check-replay", "--actions=new.py", *where, *arguments],
            env={"PATH": os.environ["PATH"], "HOME": str(tmp_path)},
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.stderr == ""
        return done.returncode, done.stdout

    return check


def test_a_deleted_run_and_its_earlier_history_come_from_the_mirror(shop, check, tables):
    run = shop.start("tally", "old")
    tally.add(run, 4, 4)
    tally.add(run, 6, 10)
    tables.assert_whole(run)
    run.delete()
    shop.wait_until_gone("WorkflowRun", "old")
    code, printed = check(OTHER_ENDING, "old", "missing", f"--database-url={tables.url}", "-o", "json")
    old, missing = json.loads(printed)
    assert (code, old["result"], missing["result"]) == (1, "differs", "unchecked")
    assert "the code now continues as new with {}" in old["message"]
    assert json.loads(check(OTHER_ENDING, "old", "missing", "-o", "json")[1]) == [old, missing]


def test_code_that_differs_is_reported_and_holds_the_run_if_deployed(operator, shop, check, tmp_path):
    run, labels = shop.start("tally", "live"), {"namespace": shop.name, "workflow": "tally"}
    run.until(lambda status: status.get("phase") == "Waiting", "its wait")
    assert check(tally.MODULE, "--workflow=tally") == (0, "live matches: 1 call(s)\n")
    code, printed = check(OTHER_CALL, "live")
    assert code == 1
    assert operator.metric("stepwell_runs_migration_required", **labels) == 0

    kept = [each for each in operator.launch.arguments if not each.startswith("--actions=")]
    operator.stop()
    deployed = operator.add_replica(arguments=[*kept, f"--actions={tmp_path / 'new.py'}"])
    assert printed.removeprefix("live differs: ").strip() in run.event("MigrationRequired")["message"]
    until(lambda: deployed.metric("stepwell_runs_migration_required", **labels) == 1, "the gauge to rise")
