"""The options that both of the explorer's `run` commands take."""

import click

_OPTIONS = (
    click.option("--preemptions", default=0),
    click.option("--deaths", default=0),
    click.option("--stops", default=0),
    click.option("--timers", default=0, help="Sleeps that end early."),
    click.option("--exceptions", default=0),
    click.option("--handlers", default=0),
    click.option("--seeds", default=0, help="Try this many seeded schedules, not every schedule."),
)


def search_options(command):
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
