"""No Python call on a public class can crash."""

import subprocess
import sys

import pytest

import lwshm

from helpers import ROOT


def test_every_misuse_of_every_class_is_survived():
    outcome = subprocess.run(
        [sys.executable, "-X", "faulthandler", ROOT / "tests/programs/misuse.py"],
        capture_output=True,
        text=True,
        timeout=100,
    )
    attempts = outcome.stdout.splitlines()
    assert (outcome.returncode, attempts[-1:]) == (0, ["survived"]), outcome.stderr
    assert len(attempts) > 10_000


@pytest.mark.parametrize("kind", [lwshm.Lock, lwshm.Monitor, lwshm.Request, lwshm.HashTable])
def test_a_subclass_with_its_own_constructor_is_refused(kind):
    class Mine(kind):
        def __init__(self):
            pass

    with pytest.raises(TypeError, match=r"get a \w+ from"):
        Mine()
