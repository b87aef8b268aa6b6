"""Ways to choose schedules: all of them within a budget, seeded random ones, or a given one."""

import gc
import random
import warnings
from contextlib import contextmanager
from dataclasses import dataclass

from . import source
from .scheduler import Budget
from .world import World

UNLIMITED = Budget(*[99] * 7)


@dataclass
class Outcome:
    runs: int = 0
    states: int = 0
    failure: str | None = None
    schedule: str = ""

    def __str__(self):
        if self.failure:
            return f"FAILED in run {self.runs}: {self.failure}\n  schedule: {self.schedule!r}"
        return f"passed {self.runs:,} runs" + (f", {self.states:,} states" if self.states else "")


class Given:
    """Makes the listed choices, and otherwise the default."""

    def __init__(self, choices):
        self.choices = list(reversed(choices))
        self.aim()

    def aim(self):
        self.next_point = self.choices[-1][0] if self.choices else 0

    def choose(self, scheduler, options, preempting):
        if not self.choices:
            return self.beyond(scheduler, options, preempting)
        _, choice = self.choices.pop()
        self.aim()
        assert choice in options, f"{choice} is not possible at step {scheduler.point}"
        return choice

    def beyond(self, scheduler, options, preempting):
        return None


class Branching(Given):
    """Past the listed choices, notes every alternative, and ends at a state seen before."""

    def __init__(self, choices, seen, pending):
        super().__init__(choices)
        self.seen = seen
        self.pending = pending

    def beyond(self, scheduler, options, preempting):
        preemptions, *faults = scheduler.left.values()
        current = scheduler.current
        state = hash((scheduler.state(), current.name, current.wrote, preempting, *faults))
        if self.seen.get(state, -1) >= preemptions:
            scheduler.end()
            return
        self.seen[state] = preemptions
        chosen = tuple(scheduler.chosen)
        for option in options:
            # Those with the most preemptions left go first, so that no state is searched twice.
            left = preemptions - (preempting and option[0] == "run")
            self.pending[left].append((*chosen, (scheduler.point, option)))
        return


class Prioritised:
    """Runs the thread of highest priority, and at a few random steps demotes it or plants a fault.

    This is the PCT scheduler of Burckhardt and others, with faults as further change points.
    """

    next_point = 0

    def __init__(self, rng, names, budget, length):
        self.rng = rng
        self.priority = {name: rng.random() for name in names}
        verbs = ["demote"] * rng.randint(0, budget.preemptions) + ["die"] * budget.deaths
        verbs += ["stop"] * rng.randint(0, budget.stops) + ["time"] * budget.timers
        verbs += rng.choices(["raise", "late"], k=budget.exceptions) + ["handle"] * budget.handlers
        verbs += ["cancel"] * budget.cancels
        self.plan = sorted((rng.randint(1, length), verb) for verb in verbs)

    def choose(self, scheduler, options, preempting):
        me = scheduler.current.name
        if len(self.priority) < len(scheduler.threads):  # a helper thread has been started
            for name in scheduler.threads:
                self.priority.setdefault(name, self.rng.random())
        for event in self.plan if preempting else ():
            point, verb = event
            if point > scheduler.point:
                break
            possible = [option for option in options if option[0] == verb]
            if verb == "demote":
                self.plan.remove(event)
                self.priority[me] = min(self.priority.values()) - 1
                break
            if possible:
                self.plan.remove(event)
                choice = self.rng.choice(possible)
                if verb == "time":
                    self.priority[choice[1]] = max(self.priority.values()) + 1
                return choice
        best = max([me, *(name for verb, name in options if verb == "run")], key=self.priority.get)
        return None if best == me else ("run", best)


class Lockstep:
    """After a lead for the first, threads take a step each in turn, as on cores of their own."""

    def __init__(self, lead):
        self.next_point = lead
        self.has_stepped = True

    def choose(self, scheduler, options, preempting):
        others = [option for option in options if option[0] == "run"]
        if not (preempting and self.has_stepped and others):
            self.has_stepped = preempting
            return None
        self.has_stepped = False
        return min(others, key=lambda option: (option[1] < scheduler.current.name, option[1]))


def exhaust(scenario, budget, edits=()):
    outcome, seen = Outcome(), {}
    pending = [[] for _ in range(budget.preemptions)] + [[()]]
    with _quiet():
        for level in reversed(pending):
            while level and not outcome.failure:
                _run(outcome, scenario, Branching(level.pop(), seen, pending), budget, edits)
    outcome.states = len(seen)
    return outcome


def sample(scenario, budget, seeds, edits=()):
    outcome, length = Outcome(), 50
    allowed = Budget(**{**vars(budget), "preemptions": 10**6})
    with _quiet():
        for seed in seeds:
            strategy = Prioritised(random.Random(seed), scenario.contenders, budget, length)
            steps = _run(outcome, scenario, strategy, allowed, edits)
            length = max(10, round(0.95 * length + 0.05 * steps))
            if outcome.failure:
                break
    return outcome


def march(scenario, leads, edits=()):
    """Finds threads that undo each other's work for ever, which takes endless preemptions."""
    outcome = Outcome()
    with _quiet():
        for lead in leads:
            _run(outcome, scenario, Lockstep(lead), Budget(preemptions=10**6), edits)
            if outcome.failure:
                break
    return outcome


def replay(scenario, schedule, edits=(), trace=None):
    choices = [word.split(":") for word in schedule.split()]
    strategy = Given([(int(point), (verb, name)) for point, verb, name in choices])
    outcome = Outcome()
    with _quiet():
        _run(outcome, scenario, strategy, UNLIMITED, edits, trace)
    return outcome


def _run(outcome, scenario, strategy, budget, edits, trace=None):
    kind = getattr(scenario, "world", World)
    world = kind(source.load(edits + scenario.edits), scenario, strategy, budget)
    if trace:
        world.machine.trace_to(trace)
    outcome.runs += 1
    outcome.failure = world.run()
    if outcome.failure:
        chosen = world.scheduler.chosen
        outcome.schedule = " ".join(f"{point}:{verb}:{name}" for point, (verb, name) in chosen)
    if outcome.runs % 200 == 0:
        gc.collect(0)
    return world.scheduler.point


@contextmanager
def _quiet():
    """Collects garbage only between runs, and only the young: the search's tables are large."""
    gc.disable()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            yield
    finally:
        gc.enable()
        gc.collect()
