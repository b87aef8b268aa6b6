"""The explorer's command: `make explore`, `make bugs`, or `python -m explorer --help` in tests/."""

import multiprocessing
import sys

import click

from . import search
from .bugs import BUGS
from .options import search_options
from .scenarios import SCENARIOS
from .scheduler import Budget

SCENARIO = click.Choice(list(SCENARIOS))


@click.group()
def main():
    """Search lwshm's schedules."""


@main.command()
@click.argument("scenarios", nargs=-1, type=SCENARIO, metavar="[SCENARIO]...")
@search_options
@click.option("--cancels", default=0, help="Of suspended tasks.")
@click.option("--first-seed", default=0)
def run(scenarios, seeds, first_seed, **budget):
    """Search these scenarios, or all, within a budget of choices."""
    seeds = range(first_seed, first_seed + seeds)
    report(run_one, [(name, Budget(**budget), seeds) for name in scenarios or SCENARIOS])


@main.command()
def bugs():
    """Plant each known bug, and fail unless the search catches it."""
    report(hunt_one, BUGS)


@main.command()
@click.argument("scenario", type=SCENARIO, metavar="SCENARIO")
@click.argument("schedule")
@click.option("--bug", type=click.Choice(list(BUGS)), metavar="NAME")
def replay(scenario, schedule, bug):
    """Run a schedule that a failure printed, and list its accesses."""
    edits = BUGS[bug].edits if bug else ()
    outcome = search.replay(SCENARIOS[scenario], schedule, edits, trace=click.echo)
    click.echo(outcome)
    sys.exit(bool(outcome.failure))


def run_one(job):
    name, budget, seeds = job
    scenario = SCENARIOS[name]
    outcome = search.sample(scenario, budget, seeds) if seeds else search.exhaust(scenario, budget)
    return not outcome.failure, f"{name}: {outcome}"


def hunt_one(name):
    outcome = BUGS[name].hunt()
    caught = BUGS[name].symptom in (outcome.failure or "")
    return caught, f"{'caught' if caught else 'MISSED'}: {name}\n  {BUGS[name].scenario}: {outcome}"


def report(function, jobs):
    all_good = True
    with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
        for good, text in pool.imap_unordered(function, jobs):
            click.echo(text)
            all_good &= good
    sys.exit(not all_good)


main()
