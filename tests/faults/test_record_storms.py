"""A few seconds of the storms of transactions and batches, and proof that their checks can fail."""

import subprocess
import sys

import pytest

import lwshm

from helpers import ROOT
from helpers.processes import PATIENCE

BROKEN = ("torn record", "partial transaction", "uncommitted write", "lost commit", "nested write")


def storm(arguments):
    """In an interpreter of its own, since pytest's is slow to fork."""
    return subprocess.run(
        [sys.executable, "-m", "storm.records", "--seed", "1", *arguments.split()],
        cwd=ROOT / "tests",
        capture_output=True,
        text=True,
        timeout=3 * PATIENCE,
    )


def counts_of(arguments):
    result = storm(arguments)
    assert result.returncode == 0, result.stderr
    rows = (line.split(maxsplit=1) for line in result.stdout.splitlines()[1:-1])
    return {name: int(count.replace(",", "")) for count, name in rows}


def test_kills_and_crashes_leave_every_transaction_whole():
    counts = counts_of(f"kills --goal {300 if lwshm.compiled else 80} --era 20 60")
    assert {"kills entering", "commits", "reads", "crashes"} <= set(counts)


def test_raising_handlers_leave_every_transaction_whole():
    counts = counts_of(f"interrupts --goal {800 if lwshm.compiled else 120} --era 100 500")
    assert {"interrupts entering", "interrupts leaving", "commits", "reads"} <= set(counts)


@pytest.mark.parametrize(
    ("arguments", "violations"),
    [
        ("kills --sabotage skip-transaction", BROKEN),
        ("kills --sabotage undo-commit", ("lost commit",)),
        ("kills --sabotage skip-hold", ("two holders",)),
        ("kills --sabotage delete-log --era 5 5", ("not undone by records()",)),
        ("interrupts --sabotage never-end", ("leak",)),
    ],
)
def test_the_storm_catches(arguments, violations):
    result = storm(f"{arguments} --seconds {PATIENCE}")
    assert result.stderr.startswith(tuple(f"FAILED: {name}" for name in violations)), result
