"""The volume that a run's Jobs share, and the Jobs of items."""

import pytest

from tests.support.steps import chain, job, undone_by

CLAIM = "PersistentVolumeClaim"


def workspace(**claim):
    spec = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Mi"}}, **claim}
    return {"mountPath": "/shared-work", "volumeClaimSpec": spec}


def script(text, name):
    # Through a variable, so that it also works where the local node has no mount namespaces.
    return job(text, name, env=[{"name": "WORK", "value": "/shared-work"}])


def test_items_compensation_and_finally_share_one_claim_that_goes_with_the_run(module_namespace):
    write = script('touch "$WORK/$STEPWELL_IDEMPOTENCY_KEY"', "write") | {"forEach": [0, 1]}
    undo = script('touch "$WORK/undone-$STEPWELL_IDEMPOTENCY_KEY"', "undo")
    count = script('ls "$WORK" | wc -l | tr -d " " > "$STEPWELL_OUTPUT"', "count")
    steps = chain(undone_by(write, undo), job("exit 1"))
    run = module_namespace.run(*steps, workspace=workspace(), **{"finally": [count]})
    assert run.failed()["steps"]["count"]["output"] == "4"
    for step in ("write", "compensate.write"):
        assert [len(run.owned("Pod", step=step, index=index)) for index in (0, 1)] == [1, 1]
    (claim,) = run.owned(CLAIM)
    run.delete()
    module_namespace.wait_until_gone(CLAIM, claim["metadata"]["name"])


@pytest.mark.parametrize(
    ("claim", "reason", "said"),
    [
        ({"accessModes": ["Sometimes"]}, "WorkspaceRejected", "correct spec.workspace.volumeClaimSpec"),
        ({"storageClassName": "absent"}, "WorkspaceUnbound", "the StorageClass 'absent'"),
    ],
)
def test_a_claim_that_cannot_be_had_is_explained(module_namespace, claim, reason, said):
    step = module_namespace.run(job("true"), workspace=workspace(**claim)).step("work", phase="Failed")
    assert (step["reason"], said in step["message"]) == (reason, True)
