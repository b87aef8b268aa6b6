"""A quick share of the schedule search for records, batches of locks and kernels' lanes."""

import pytest

import lwshm

from explorer import search
from explorer.records import BUGS, SCENARIOS
from explorer.scheduler import Budget

EVERY_FAULT = Budget(preemptions=5, deaths=2, stops=1, timers=2, exceptions=1, handlers=1)
pytestmark = pytest.mark.skipif(
    not lwshm.compiled, reason="it brings its own machine, so once is enough"
)


@pytest.mark.parametrize(
    "name", ["transfers", "rolled-back", "grows-runs", "lost-stale-witnesses", "mutex-runs"]
)
def test_a_death_at_every_step(name):
    outcome = search.exhaust(SCENARIOS[name], Budget(deaths=1))
    assert not outcome.failure, str(outcome)


@pytest.mark.parametrize("name", ["lane-transfers", "mutex-lane-settles"])
def test_a_death_at_every_step_of_a_kernel(name):
    outcome = search.exhaust(SCENARIOS[name], Budget(deaths=1))
    assert not outcome.failure, str(outcome)


@pytest.mark.parametrize("name", ["out-of-sight-portable", "try-fails-cut"])
def test_an_exception_at_every_step(name):
    outcome = search.exhaust(SCENARIOS[name], Budget(exceptions=1))
    assert not outcome.failure, str(outcome)


@pytest.mark.parametrize("name", ["handler-in-nested-portable", "handler-reuses-journal-portable"])
def test_a_handler_at_every_step(name):
    outcome = search.exhaust(SCENARIOS[name], Budget(handlers=1))
    assert not outcome.failure, str(outcome)


@pytest.mark.sweep
@pytest.mark.parametrize("name", SCENARIOS)
def test_seeded_schedules(name):
    outcome = search.sample(SCENARIOS[name], EVERY_FAULT, range(10))
    assert not outcome.failure, str(outcome)


@pytest.mark.sweep
@pytest.mark.parametrize("name", BUGS)
def test_a_planted_bug_is_caught(name):
    outcome = BUGS[name].hunt()
    assert BUGS[name].symptom in (outcome.failure or ""), str(outcome)
