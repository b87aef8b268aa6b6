"""A quick share of the schedule search for keyed locks."""

import pytest

import lwshm

from explorer import search
from explorer.keys import BUGS, LEADS, SCENARIOS
from explorer.scheduler import Budget

EVERY_FAULT = Budget(preemptions=5, deaths=2, stops=1, timers=2, exceptions=1, handlers=1)
PAIRS = [name for name, each in SCENARIOS.items() if len(each.contenders) < 3 and not each.pauses]
pytestmark = pytest.mark.skipif(
    not lwshm.compiled, reason="it brings its own machine, so once is enough"
)


@pytest.mark.parametrize(
    ("name", "budget"),
    [
        ("swept-holder-stays", Budget()),
        ("forgotten-alike", Budget(preemptions=1)),
        ("handler-between-calls", Budget(handlers=1)),
        pytest.param("looked-up", Budget(preemptions=1), marks=pytest.mark.sweep),
    ],
)
def test_a_narrow_race(name, budget):
    outcome = search.exhaust(SCENARIOS[name], budget)
    assert not outcome.failure, str(outcome)


@pytest.mark.sweep
@pytest.mark.parametrize("name", PAIRS)
def test_a_death_at_every_step(name):
    outcome = search.exhaust(SCENARIOS[name], Budget(deaths=1))
    assert not outcome.failure, str(outcome)


@pytest.mark.sweep
@pytest.mark.parametrize("name", SCENARIOS)
def test_seeded_schedules(name):
    outcome = search.sample(SCENARIOS[name], EVERY_FAULT, range(10))
    assert not outcome.failure, str(outcome)


@pytest.mark.sweep
@pytest.mark.parametrize("name", [name for name in SCENARIOS if name.startswith("task")])
def test_seeded_cancellations(name):
    outcome = search.sample(SCENARIOS[name], Budget(preemptions=4, cancels=1), range(50))
    assert not outcome.failure, str(outcome)


@pytest.mark.parametrize("name", ["two-sweepers", "herd-portable"])
def test_rivals_in_lockstep_all_end(name):
    outcome = search.march(SCENARIOS[name], LEADS)
    assert not outcome.failure, str(outcome)


@pytest.mark.sweep
@pytest.mark.parametrize("name", BUGS)
def test_a_planted_bug_is_caught(name):
    outcome = BUGS[name].hunt()
    assert BUGS[name].symptom in (outcome.failure or ""), str(outcome)
