import pytest

from stepwell.engine.state import facts
from stepwell.engine.state.run import IllegalFactError, fold
from tests.support.engine import Run, step


def test_a_history_with_a_gap_is_refused():
    with pytest.raises(IllegalFactError, match="#2 cannot follow #0"):
        fold(Run(step("a")).facts[1:])


def test_a_recorded_outcome_cannot_be_run_again():
    state = Run(step("a", action="set"), step("b")).state
    with pytest.raises(IllegalFactError, match="which is Succeeded"):
        fold([facts.AttemptStarted(seq=state.seq + 1, step="a", attempt=2)], state)


def test_nothing_follows_the_end():
    state = Run(step("a", action="set")).state
    with pytest.raises(IllegalFactError, match="of a Succeeded run"):
        fold([facts.RunFinished(seq=state.seq + 1, phase="Failed")], state)
