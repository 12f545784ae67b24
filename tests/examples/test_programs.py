"""The tests that lie beside the examples of programs."""

import runpy
from pathlib import Path

import pytest

TESTS = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "programs" / "test_programs.py"))


@pytest.mark.parametrize("name", [name for name in TESTS if name.startswith("test_")])
def test_the_tests_of_the_programs_pass(name):
    TESTS[name]()
