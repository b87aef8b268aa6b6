"""A moment of each storm on `lwshm.sync`'s Manager, pipes, executor, `install` and tethers."""

import pytest

import lwshm

from helpers import ROOT
from helpers.processes import run_python

once = pytest.mark.skipif(not lwshm.compiled, reason="the compiled run covers it")
SAME_IN_BOTH_BUILDS = [pytest.param(subject, marks=once) for subject in ("managers", "parents")]


def storm(subject, *arguments):
    """In a process of its own: its children are all the storm's, and it may install."""
    source = f"""
        import sys
        sys.path.append({str(ROOT / "tests")!r})
        from storm import queues
        sys.exit(queues.command())
    """
    return run_python(source, subject, *arguments, "--seed", 1)


@pytest.mark.parametrize("subject", ["pipes", "executors", "installed", *SAME_IN_BOTH_BUILDS])
def test_kill_storm(subject):
    outcome = storm(subject, "--kills", 1)  # so one round
    assert (outcome.returncode, outcome.stderr) == (0, "")


@once
@pytest.mark.parametrize(
    ("subject", "complaint"),
    [
        ("managers", "ViolationError"),
        ("pipes", "a silent loss"),
        ("executors", "a cancelled task was run"),
        ("installed", "was run"),
        ("parents", "outlived their parent"),
    ],
)
def test_the_storm_catches_its_sabotage(subject, complaint):
    outcome = storm(subject, "--sabotage", "--kills", 200)
    assert "FAILED" in outcome.stderr
    assert complaint in outcome.stderr
