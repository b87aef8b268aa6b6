"""A quick share of the structures' schedule search, and a few seconds of their storms."""

import pytest

import lwshm

from explorer import search
from explorer.scheduler import Budget
from explorer.structures import BUGS, SCENARIOS
from storm import structures as storm

RUNNING = "compiled" if lwshm.compiled else "portable"
EVERY_FAULT = Budget(preemptions=5, deaths=2, stops=1, timers=2, exceptions=1, handlers=1)
once = pytest.mark.skipif(not lwshm.compiled, reason="it brings its own machine, so once is enough")


@once
@pytest.mark.parametrize(
    "name",
    [
        "list-queue",
        "list-middle",
        "list-handed-on",
        "table-replace",
        "table-chain",
        "table-handed-on",
    ],
)
def test_a_death_at_every_step(name):
    outcome = search.exhaust(SCENARIOS[name], Budget(deaths=1))
    assert not outcome.failure, str(outcome)


@pytest.mark.sweep
@once
@pytest.mark.parametrize("name", SCENARIOS)
def test_seeded_schedules(name):
    outcome = search.sample(SCENARIOS[name], EVERY_FAULT, range(20))
    assert not outcome.failure, str(outcome)


@once
@pytest.mark.parametrize("name", [name for name, bug in BUGS.items() if bug.budget.preemptions < 2])
def test_a_planted_bug_is_caught(name):
    outcome = BUGS[name].hunt()
    assert BUGS[name].symptom in (outcome.failure or ""), str(outcome)


@pytest.mark.parametrize("structure", ["list", "table"])
def test_kill_storm(structure):
    outcome = storm.run(structure, "mixed" if lwshm.compiled else RUNNING, seed=1, kills=150)
    assert not outcome.violations, outcome.reports
    assert outcome.counts["holding"]


@once
def test_the_storm_catches_a_change_made_in_two_steps():
    outcome = storm.run("list", RUNNING, seed=1, seconds=60, sabotage=True)
    assert "torn data" in outcome.violations, outcome.reports
