"""Programs keep working: nothing in surface.txt may change, and nothing is public by chance."""

from pathlib import Path

import pytest

import lwshm

from surface import surface

PINNED = set(Path(__file__).with_name("surface.txt").read_text().splitlines())
# A Python class has no attribute until an instance sets it.
SET_ON_INSTANCES = {"lwshm.RWLock.reader", "lwshm.RWLock.writer", "lwshm.Barrier.parties"}


def test_all_that_was_public_still_is():
    assert sorted(PINNED - surface()) == ([] if lwshm.compiled else sorted(SET_ON_INSTANCES))


@pytest.mark.skipif(not lwshm.compiled, reason="only compiled classes can hide their inner members")
def test_all_that_is_public_is_pinned():
    assert sorted(surface() - PINNED) == []
