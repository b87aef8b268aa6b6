"""Reruns the paper's experiments with processes: prints tables, and writes JSON and figures."""

import dataclasses
import functools
import json
import os
import platform
from pathlib import Path

import click
import plots
import tables
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

import lwshm

FULL = {"rounds": 11, "seconds": 0.2}
QUICK = {"rounds": 3, "seconds": 0.05}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(["list", "mutexes", "rwlocks"]))
@click.option(
    "--output",
    type=click.Path(file_okay=False, writable=True, path_type=Path),
    default="build/paper",
    show_default=True,
    help="The directory for results.json and the figures.",
)
@click.option("--quick", is_flag=True, help="A rough trial: three points, and few short rounds.")
@click.option("--rounds", type=click.IntRange(min=1), help="Runs of each lock at each point.")
@click.option("--seconds", type=click.FloatRange(0.001, 30), help="The length of a run.")
def main(names, output, quick, rounds, seconds):
    """Run these experiments, or all three."""
    if not lwshm.compiled:
        raise click.ClickException(
            "the other locks are compiled, so lwshm must be too: unset LWSHM_PURE, and reinstall"
        )
    output.mkdir(parents=True, exist_ok=True)
    defaults = QUICK if quick else FULL
    setting = {
        "rounds": rounds or defaults["rounds"],
        "seconds": seconds or defaults["seconds"],
        "cores": len(os.sched_getaffinity(0)),
        "machine": platform.machine(),
        "linux": platform.release(),
        "libc": " ".join(platform.libc_ver()),
        "python": platform.python_version(),
    }
    click.echo("compiling the structures and the pthread locks", err=True)
    from experiments import EXPERIMENTS  # not for --help, since importing compiles

    results = []
    for experiment in EXPERIMENTS:
        if names and experiment.name not in names:
            continue
        result = run(thinned(experiment) if quick else experiment, setting)
        results.append(result)
        click.echo(tables.markdown(result) + "\n")
        plots.draw(result, setting, output / f"{experiment.name}.svg")
        (output / "results.json").write_text(json.dumps({**setting, "experiments": results}) + "\n")
    click.echo(f"{setting}; the figures and results.json are in {output}", err=True)


def thinned(experiment):
    points = experiment.points
    return dataclasses.replace(experiment, points=(points[0], points[len(points) // 2], points[-1]))


def run(experiment, setting):
    """Shows a bar on a terminal, and elsewhere a line for each round."""
    from measure import measure

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    announce = functools.cache(functools.partial(click.echo, err=True))
    # A thread that refreshed the bar would compete with the processes that are being timed.
    with Progress(
        *columns, console=console, auto_refresh=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(experiment.name, total=1)

        def report(turn, done):
            description = f"{experiment.name}: round {turn} of {setting['rounds']}"
            bar.update(task, description=description, completed=done, refresh=True)
            if not console.is_terminal:
                announce(description)

        try:
            result = measure(experiment, setting["rounds"], setting["seconds"], report)
        except AssertionError as error:
            raise click.ClickException(str(error)) from None
        bar.update(task, description=experiment.name, completed=1)
    return result


if __name__ == "__main__":
    main()
