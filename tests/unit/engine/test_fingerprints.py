import pytest

from stepwell.engine.definition.workflow import fingerprint_of
from tests.support.engine import Run, step

SPEC = {"steps": [step("a", with_={"n": 5, "m": "é"}), step("b")]}


def test_key_order_and_whole_decimals_do_not_matter():
    rewritten = {"steps": [{"with": {"m": "é", "n": 5.0}, "action": "work", "name": "a"}, step("b")]}
    assert fingerprint_of(rewritten) == fingerprint_of(SPEC)


@pytest.mark.parametrize("edit", [{"version": "2"}, {"description": "new"}, {"steps": SPEC["steps"][::-1]}])
def test_any_edit_does(edit):
    assert fingerprint_of(SPEC | edit) != fingerprint_of(SPEC)


def test_the_hash_never_changes_since_runs_in_flight_name_their_definition_by_it():
    assert fingerprint_of({"steps": [{"sleep": "1s", "name": "a"}]}) == "547f4040c37fdd845d312d6bb3bb902d"


def test_a_run_records_its_definition():
    status = Run(*SPEC["steps"], version="2").status
    assert (status["fingerprint"], status["version"]) == (fingerprint_of(SPEC | {"version": "2"}), "2")
