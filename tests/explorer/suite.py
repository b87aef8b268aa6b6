"""The command for a set of scenarios that has a world of its own, and the bugs planted in it."""

import sys
from dataclasses import dataclass

import click

from . import search
from .options import search_options
from .scheduler import Budget


@dataclass(frozen=True)
class Bug:
    scenarios: dict
    module: str
    old: str
    new: str
    scenario: str
    budget: Budget
    symptom: str

    def hunt(self):
        edits = ((self.module, self.old, self.new),)
        return search.exhaust(self.scenarios[self.scenario], self.budget, edits)


def command(known, planted, purpose):
    main = click.Group(help=purpose)

    @main.command()
    @click.argument("scenarios", nargs=-1, type=click.Choice(list(known)), metavar="[SCENARIO]...")
    @search_options
    def run(scenarios, seeds, **choices):
        """Search these scenarios, or all, within a budget of choices."""
        budget, outcomes = Budget(**choices), []
        for name in scenarios or known:
            outcomes.append(
                search.sample(known[name], budget, range(seeds))
                if seeds
                else search.exhaust(known[name], budget)
            )
            click.echo(f"{name}: {outcomes[-1]}")
        click.echo(f"{sum(outcome.runs for outcome in outcomes):,} runs in all")
        sys.exit(any(outcome.failure for outcome in outcomes))

    @main.command()
    def bugs():
        """Plant each known bug, and fail unless the search catches it."""
        missed = False
        for name, bug in planted.items():
            outcome = bug.hunt()
            caught = outcome.failure is not None and bug.symptom in outcome.failure
            click.echo(f"{'caught' if caught else 'MISSED'}: {name}\n  {bug.scenario}: {outcome}")
            missed |= not caught
        sys.exit(missed)

    @main.command()
    @click.argument("scenario", type=click.Choice(list(known)), metavar="SCENARIO")
    @click.argument("schedule")
    def replay(scenario, schedule):
        """Run a schedule that a failure printed, and list its accesses."""
        outcome = search.replay(known[scenario], schedule, trace=click.echo)
        click.echo(outcome)
        sys.exit(bool(outcome.failure))

    return main
