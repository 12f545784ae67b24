"""A Pod that ended and went while no operator watched leaves only its Job's condition."""

import pytest

from stepwell.kube.jobs.states import Running, job_state
from tests.unit.kube.test_observed import RUNNING, pod


@pytest.mark.parametrize("last_seen", [None, pod(1, RUNNING)])
@pytest.mark.parametrize(
    ("condition", "reason", "is_spared"),
    [
        ({"type": "Complete"}, "PodDeleted", True),
        ({"type": "Failed", "reason": "PodFailurePolicy"}, "Evicted", True),
        ({"type": "Failed", "reason": "BackoffLimitExceeded"}, "PodDeleted", False),
    ],
)
def test_only_a_job_that_failed_by_itself_uses_up_an_attempt(condition, reason, is_spared, last_seen):
    job = {"metadata": {}, "spec": {}, "status": {"conditions": [condition | {"status": "True"}]}}
    fault = job_state(job, last_seen, bool(last_seen), 0)
    assert (fault.reason, fault.retryable, fault.disrupted) == (reason, True, is_spared)


def test_a_pod_that_went_during_a_gap_in_the_watch_is_judged_once_its_job_says_why():
    assert job_state({"metadata": {}, "spec": {}}, pod(1, RUNNING), True, 0) == Running()
