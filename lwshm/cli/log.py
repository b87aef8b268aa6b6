"""`lwshm log`: the latest deaths, rollbacks, deadlocks, timeouts and long waits."""

import contextlib
import dataclasses
import json
import re
import time
from datetime import datetime

import click

from ..errors import SegmentNotFoundError
from ..reports.log import Event, Mark, events_of
from . import observer, output, segments, selection
from .output import NOTHING
from .wording import counted, printable, span

_INTERVAL = 0.1  # seconds between looks
_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}
_STYLES = {"death": "red", "deadlock": "magenta", "timeout": "yellow"}
# The widths are fixed, since rows may follow.
_ROW = "{:19}  {:8}  {:>7}  {:>7}  {:>7}  {}"


def _start(context: click.Context, parameter: click.Parameter, text: str | None) -> float:
    if text is None:
        return 0
    if ago := re.fullmatch(r"([0-9]+(?:\.[0-9]+)?)([smhd]?)", text):
        return time.time() - float(ago[1]) * _UNITS[ago[2]]
    try:
        return datetime.fromisoformat(re.sub(r"Z\Z", "+00:00", text)).timestamp()
    except (ValueError, OverflowError, OSError):
        raise click.BadParameter(
            "give an age, as in 90s, 10m, 8h or 2d, or a time, as in 2026-03-01T22:00"
        ) from None


@click.command()
@segments.argument
@selection.lock_option
@click.option(
    "--since", metavar="WHEN", callback=_start, help="Only from then on: 10m, 8h, 2026-03-01T22:00."
)
@click.option("-f", "--follow", is_flag=True, help="Go on, and print events as they happen.")
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each event.")
def log(name: str, patterns: tuple[str, ...], since: float, follow: bool, as_json: bool) -> None:
    """Show the latest deaths, rollbacks, deadlocks, timeouts and waits of over a second.

    PID waited for the lock, or found the death. HOLDERS were in its way, or had died.

    \b
    Examples:
      lwshm log shop --since 12h
      lwshm log shop --follow --json | jq 'select(.event == "death")'
    """
    chosen, known = selection.Selection(patterns), set[Mark]()

    def news() -> list[Event]:
        with observer.slots_of(name) as slots:
            found = events_of(slots, known)
        return [each for each in found if each.last_time() >= since and chosen.has_name(each.lock)]

    events = news()
    if not as_json and (events or follow):
        output.write(_ROW.format("TIME", "EVENT", "PID", "HOLDERS", "WAITED", "LOCK"), "bold")
    elif not as_json:
        output.write(f"Segment {name!r} has no {'such ' if since or patterns else ''}events.")
    _print(events, as_json)
    while follow:
        time.sleep(_INTERVAL)
        with contextlib.suppress(SegmentNotFoundError):  # the name may come back
            _print(news(), as_json)


def _print(events: list[Event], as_json: bool) -> None:
    for event in events:
        if as_json:
            click.echo(json.dumps(dataclasses.asdict(event)))
        else:
            output.write(_row(event), _STYLES.get(event.event))


def _row(event: Event) -> str:
    more = f", and {counted(event.more, 'more lock')}" if event.more else ""
    return _ROW.format(
        time.strftime("%Y-%m-%dT%H:%M:%S", time.localtime(event.time)),
        event.event,
        event.pid,
        ",".join(map(str, event.holders)) or NOTHING,
        NOTHING if event.seconds is None else span(event.seconds),
        (printable(event.lock) or '""') + more,
    )
