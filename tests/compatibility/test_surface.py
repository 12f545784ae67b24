import json

import pytest

from tests.compatibility.stage import SETS
from tests.compatibility.surface import surface

RULES = {
    "migrations": "a released migration was changed or removed; restore it, and add a new one",
    "fields": "a released CRD field is gone; keep it working",
    "flags": "a released command, flag or variable is gone; keep it working",
    "values": "a released Helm value is gone; keep it working",
    "metrics": "a released metric is gone; keep exposing it",
}


@pytest.fixture(scope="module")
def current():
    return surface()


@pytest.mark.parametrize("part", RULES)
def test_what_was_released_stays(current, part):
    released = {name for each in SETS for name in json.loads((each / "surface.json").read_text())[part]}
    assert released
    assert sorted(released - set(current[part])) == [], RULES[part]
