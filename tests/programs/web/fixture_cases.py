"""For a pytest of their own: what another process sees of the example's fixture."""

import subprocess
import sys

import pytest
from test_tickets import sold_before  # noqa: F401
from tickets import lock

PROBE = "import tickets; print(tickets.lock.acquire(False), tickets.lock.owner_died)"


def probe():
    return subprocess.check_output([sys.executable, "-c", PROBE], text=True, timeout=30).split()


@pytest.mark.asyncio
@pytest.mark.usefixtures("sold_before")
async def test_the_hold_outlasts_the_task_that_set_it_up():
    assert probe() == ["False", "False"]
    assert not lock.acquire(blocking=False)


def test_the_teardown_was_a_release_and_no_death():
    assert probe() == ["True", "False"]
