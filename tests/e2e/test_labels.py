from stepwell.api.buckets import bucket_for
from tests.support.steps import job


def test_runs_jobs_and_pods_are_labelled(namespace):
    namespace.define("report", job("true", "Add_up"), labels={"team": "books", "tier": "gold"})
    run = namespace.start("report", "monday", labels={"tier": "silver"})
    run.succeeded()
    own = {"stepwell.dev/workflow": "report", "stepwell.dev/run": "monday"}
    bucket = {"stepwell.dev/bucket": bucket_for(namespace.name, "monday")}
    assert run.resource["metadata"]["labels"] == own | bucket | {"team": "books", "tier": "silver"}
    (made,) = run.owned("Job")
    own["stepwell.dev/step"] = "Add_up"
    assert (own | {"team": "books"}).items() <= made["metadata"]["labels"].items()
    assert own.items() <= run.pod()["metadata"]["labels"].items()
    assert [owner["uid"] for owner in made["metadata"]["ownerReferences"]] == [run.uid]
    assert "finalizers" not in run.resource["metadata"]
