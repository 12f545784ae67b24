"""The tests that lie beside the examples of programs."""

import runpy

import pytest

from hack.files import CHECKOUT

TESTS = runpy.run_path(str(CHECKOUT / "examples" / "programs" / "test_programs.py"))


@pytest.mark.parametrize("name", [name for name in TESTS if name.startswith("test_")])
def test_the_tests_of_the_programs_pass(name):
    TESTS[name]()
