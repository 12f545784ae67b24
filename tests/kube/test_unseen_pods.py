"""A Pod that ended and went while no operator watched leaves only its Job's condition."""

import pytest

from stepwell.kube.jobs.verdicts import judge


@pytest.mark.parametrize(
    ("condition", "reason", "is_spared"),
    [
        ({"type": "Complete"}, "PodDeleted", True),
        ({"type": "Failed", "reason": "PodFailurePolicy"}, "Evicted", True),
        ({"type": "Failed", "reason": "BackoffLimitExceeded"}, "PodDeleted", False),
    ],
)
def test_only_a_job_that_failed_by_itself_uses_up_an_attempt(condition, reason, is_spared):
    job = {"metadata": {}, "spec": {}, "status": {"conditions": [condition | {"status": "True"}]}}
    fault = judge(job, None, False, 0)
    assert (fault.reason, fault.retryable, fault.disrupted) == (reason, True, is_spared)
