from tests.support.steps import call, retry


def test_retries_and_failures_are_events(namespace, service):
    run = namespace.run(call("fetch", service.endpoint(statuses=[503]), retry=retry(3)))
    run.failed()
    for event in (run.event("StepRetrying", count=2), run.event("StepFailed"), run.event("RunFailed")):
        assert event["type"] == "Warning"
        assert "fetch" in event["message"]
        assert "503" in event["message"]
    assert "StepRetrying" in namespace.kubectl("describe", "swr", run.name).stdout
