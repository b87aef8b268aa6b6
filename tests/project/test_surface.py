"""Programs keep working: nothing in surface.txt may change, and nothing is public by chance."""

import re
from pathlib import Path

import pytest

import lwshm

from helpers.surface import surface

PINNED = set(Path(__file__).with_name("surface.txt").read_text().splitlines())
# A Python class has no attribute until an instance sets it.
SET_ON_INSTANCES = {"lwshm.RWLock.reader", "lwshm.RWLock.writer", "lwshm.Barrier.parties"}
SET_ON_INSTANCES |= {"lwshm.KeyedRWLock.reader", "lwshm.KeyedRWLock.writer"}


def earlier_forms(fact):
    """A function that has gained optional keywords still serves every call that it did."""
    yield fact
    while "*" in fact and (keyword := re.search(r", \w+=\w+\)$", fact)):
        fact = fact[: keyword.start()].removesuffix(", *") + ")"
        yield fact


def test_all_that_was_public_still_is():
    served = {form for fact in surface() for form in earlier_forms(fact)}
    assert sorted(PINNED - served) == ([] if lwshm.compiled else sorted(SET_ON_INSTANCES))


@pytest.mark.skipif(not lwshm.compiled, reason="only compiled classes can hide their inner members")
def test_all_that_is_public_is_pinned():
    assert sorted(surface() - PINNED) == []
