"""A few seconds of the storm of kernels, and proof that its checks can fail."""

import importlib.util
import subprocess
import sys

import pytest

import lwshm

from helpers import ROOT
from helpers.processes import PATIENCE

pytestmark = [
    pytest.mark.skipif(not lwshm.compiled, reason="kernels need the compiled build"),
    pytest.mark.skipif(not importlib.util.find_spec("numba"), reason="it needs Numba"),
]


def storm(arguments):
    """In an interpreter of its own, whose Numba has started no other pool of threads."""
    return subprocess.run(
        [sys.executable, "-m", "storm.kernels", "--seed", "1", *arguments.split()],
        cwd=ROOT / "tests",
        capture_output=True,
        text=True,
        timeout=3 * PATIENCE,
    )


def test_kills_leave_counts_exact_and_rows_whole():
    result = storm("--modes rwlocks records --goal 40")
    assert (result.returncode, result.stderr) == (0, "")
    for mode in ("rwlocks", "records"):
        for form in ("nogil", "prange", "cython", "python"):
            assert f"{mode}: updates, {form}" in result.stdout


def test_the_storm_catches_writers_that_take_no_locks():
    result = storm(f"--modes mutexes --sabotage --seconds {PATIENCE}")
    assert result.stderr.startswith(("FAILED: torn row", "FAILED: wrong count")), result
