"""A quick share of the channel's schedule search, and a few seconds of its storms."""

import pytest

import lwshm

from explorer import search
from explorer.channels import BUGS, SCENARIOS
from explorer.scheduler import Budget
from helpers import ROOT
from helpers.processes import run_python

EVERY_FAULT = Budget(preemptions=5, deaths=2, stops=1, timers=2, exceptions=1, handlers=1)
once = pytest.mark.skipif(not lwshm.compiled, reason="it brings its own machine, so once is enough")


def storm(*arguments):
    """In a process of its own, whose forks are cheap and whose children are all the storm's."""
    source = f"""
        import sys
        sys.path.append({str(ROOT / "tests")!r})
        from storm import queues
        sys.exit(queues.command())
    """
    return run_python(source, *arguments, "--seed", 1, "--kills", 200)


@once
@pytest.mark.parametrize(
    "name", ["unread", "audited", "wraps", "backlog", "worker", "swept-unread"]
)
def test_a_death_at_every_step(name):
    outcome = search.exhaust(SCENARIOS[name], Budget(deaths=1))
    assert not outcome.failure, str(outcome)


@pytest.mark.sweep
@once
@pytest.mark.parametrize("name", SCENARIOS)
def test_seeded_schedules(name):
    outcome = search.sample(SCENARIOS[name], EVERY_FAULT, range(30))
    assert not outcome.failure, str(outcome)


@once
@pytest.mark.parametrize("name", [name for name, bug in BUGS.items() if not bug.budget.preemptions])
def test_a_planted_bug_is_caught(name):
    outcome = BUGS[name].hunt()
    assert BUGS[name].symptom in (outcome.failure or ""), str(outcome)


@pytest.mark.parametrize("subject", ["queues", "pools"])
def test_kill_storm(subject):
    outcome = storm(subject)
    assert (outcome.returncode, outcome.stderr) == (0, "")


@once
@pytest.mark.parametrize("subject", ["queues", "pools"])
def test_the_storm_catches_a_repeat(subject):
    assert "FAILED" in storm(subject, "--sabotage").stderr
