"""Each example checks its own result."""

import subprocess
import sys
from importlib.util import find_spec

import pytest

import lwshm

from helpers import ROOT

EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def test_there_are_examples():
    assert EXAMPLES


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_an_example_runs_cleanly(example):
    command = [sys.executable, "-W", "error", example]
    if "numba" in example.read_text() and not (lwshm.compiled and find_spec("numba")):
        pytest.skip("it needs Numba, and the compiled build")
    outcome = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert (outcome.returncode, outcome.stderr) == (0, "")
    assert outcome.stdout
