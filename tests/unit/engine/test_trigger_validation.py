from stepwell.engine.triggers import run_name
from tests.support.engine import mistakes, step


def test_every_mistake_in_triggers_is_reported():
    triggers = [
        {"name": "a", "schedule": "often", "timeZone": "Paris", "input": {"count": "many", "colour": 1}},
        {"name": "a", "schedule": "@daily"},
        {"name": "b", "schedule": "@daily", "input": {"count": "{{ steps.a.output }}"}},
    ]
    assert mistakes(step("a"), input={"count": {"type": "integer"}}, triggers=triggers) == [
        "InvalidInput triggers[0].input.count",
        "UnknownInput triggers[0].input.colour",
        "InvalidSchedule triggers[0].timeZone",
        "InvalidSchedule triggers[0].schedule",
        "InvalidField triggers[1].name",
        "InvalidInput triggers[1].input",
        "InvalidExpression triggers[2].input.count",
    ]


def test_run_names_show_the_slot_fit_a_label_and_never_collide():
    assert run_name("report", "Nightly", 1893456000000).startswith("report-nightly-20300101-0000-")
    names = {run_name(*each, 0) for each in [("a-b", "c"), ("a", "b-c"), ("w" * 63, "x"), ("w" * 63, "y")]}
    assert (len(names), max(map(len, names)), all("19700101-0000" in name for name in names)) == (4, 63, True)
