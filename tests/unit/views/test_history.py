"""What a run's history says of its events."""

from stepwell.api.run import RunPhase
from stepwell.engine.state import facts
from stepwell.views.history import event_view


def test_it_says_who_cancelled_a_run_and_why_one_stops():
    assert event_view(facts.CancelRequested(by="admin", note="twice"))["text"] == "cancel requested by admin: twice"
    halted = facts.RunHalted(outcome=RunPhase.FAILED, reason="StepFailed", message="no stock")
    assert event_view(halted)["text"] == "run is stopping (StepFailed): no stock"


def test_only_bookkeeping_has_no_text():
    assert event_view(facts.AttemptProgressed(step="a", job="a-1"))["text"] == "runs as Job a-1"
    assert event_view(facts.RequeueRequested(token="x"))["text"] == "requeue requested"
    assert "text" not in event_view(facts.ReceiptsDropped(signals=()))
