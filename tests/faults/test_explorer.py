"""A quick share of the schedule search. `make explore` runs the whole of it."""

import re

import pytest

import lwshm

from explorer import search
from explorer.bugs import BUGS
from explorer.scenarios import SCENARIOS
from explorer.scheduler import Budget

pytestmark = pytest.mark.skipif(
    not lwshm.compiled, reason="it brings its own machine, so once is enough"
)

EVERY_FAULT = Budget(
    preemptions=5, deaths=1, stops=1, timers=2, exceptions=1, handlers=1, cancels=1
)
# These have long runs and many free choices, so CI tries a few seeds and `make explore` the rest.
BROAD = [name for name in SCENARIOS if re.match("event|barrier|task|(no-)?deadlock", name)]
BROAD += [name for name in SCENARIOS if re.match("long-(?!pair|timeout)", name)]
BROAD += [name for name in SCENARIOS if re.match("patient-.*(permits|dead|1-byte|readers)", name)]


def seeds_for(name):
    return range(15 if name.startswith(("patient-", "long-")) else 30 if name in BROAD else 60)


@pytest.mark.sweep
@pytest.mark.parametrize("name", [name for name in SCENARIOS if name not in BROAD])
@pytest.mark.parametrize(
    "budget", [Budget(preemptions=1), Budget(deaths=1)], ids=["preemption", "death"]
)
def test_every_schedule(name, budget):
    outcome = search.exhaust(SCENARIOS[name], budget)
    assert not outcome.failure, str(outcome)


@pytest.mark.parametrize(
    "name", ["task-between-threads", "task-dead-holder", "task-relocks", "task-barrier"]
)
def test_every_cancellation(name):
    outcome = search.exhaust(SCENARIOS[name], Budget(cancels=1))
    assert not outcome.failure, str(outcome)


@pytest.mark.sweep
@pytest.mark.parametrize("name", [name for name in SCENARIOS if "handler" in name])
def test_a_handler_at_every_step(name):
    outcome = search.exhaust(SCENARIOS[name], Budget(handlers=1))
    assert not outcome.failure, str(outcome)


@pytest.mark.parametrize("name", ["mutex", "rwlock-wrr"])
def test_every_death_with_a_preemption(name):
    outcome = search.exhaust(SCENARIOS[name], Budget(preemptions=1, deaths=1))
    assert not outcome.failure, str(outcome)


@pytest.mark.sweep
@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize(
    "budget",
    [Budget(preemptions=6, cancels=1), Budget(preemptions=4, deaths=2), EVERY_FAULT],
    ids=["no audits", "two deaths", "every fault"],
)
def test_seeded_schedules(name, budget):
    outcome = search.sample(SCENARIOS[name], budget, seeds_for(name))
    assert not outcome.failure, str(outcome)


@pytest.mark.sweep
@pytest.mark.parametrize("name", [name for name, bug in BUGS.items() if bug.budget.preemptions < 3])
def test_a_planted_bug_is_caught_and_its_schedule_replays(name):
    bug = BUGS[name]
    found = bug.hunt()
    assert bug.symptom in (found.failure or ""), str(found)
    lines = []
    again = search.replay(SCENARIOS[bug.scenario], found.schedule, bug.edits, trace=lines.append)
    assert again.failure == found.failure
    assert any("steps.py" in line or "word.py" in line for line in lines)


def test_a_waiter_behind_the_dead_does_not_keep_waking_itself():
    """By seeds, since the exhaustive search ends a run that goes round in a circle."""
    scenario, budget = SCENARIOS["long-two-in-front"], Budget(preemptions=4, deaths=2)
    unmended = (("_protocol.waiting", "0 if slots.is_rung(waiter.id) else ahead", "ahead"),)
    found = search.sample(scenario, budget, range(2000), unmended)
    assert found.failure == "the run does not end", str(found)
    outcome = search.sample(scenario, budget, range(found.runs))
    assert not outcome.failure, str(outcome)
