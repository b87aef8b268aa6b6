"""Each example checks its own result."""

import subprocess
import sys

import pytest

from helpers import ROOT

EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def test_there_are_examples():
    assert EXAMPLES


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_an_example_runs_cleanly(example):
    command = [sys.executable, "-W", "error", example]
    outcome = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert (outcome.returncode, outcome.stderr) == (0, "")
    assert outcome.stdout
