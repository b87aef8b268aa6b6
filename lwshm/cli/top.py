"""`lwshm top`: a segment's locks, live."""

import os
import time

import click

from .. import inspection
from ..errors import SegmentNotFoundError
from ..inspection import Snapshot
from ..reports.stats import stats_of
from . import observer, output, segments, selection, top_screen
from .recent import Recent
from .terminal import Event, Terminal

_INTERVAL = 1.0  # seconds between looks
_FIRST_INTERVAL = 0.25
_REST = 4  # times as long as a look took, at least: a huge segment must not cost a whole core


@click.command()
@segments.argument
@selection.lock_option
@selection.pid_option
def top(name: str, patterns: tuple[str, ...], pids: tuple[int, ...]) -> None:
    """Watch a segment's locks, live.

    Above are the locks with the most waiting in the last 5 seconds; below, the holders and waiters
    of those with the longest waits now. Press q to leave, or any other key to look again. When
    piped, it prints one frame and ends.

    \b
    Examples:
      lwshm top shop
      lwshm top shop --lock 'rows[*]'
    """
    chosen = selection.Selection(patterns, pids)
    recent = Recent()
    with observer.slots_of(name) as slots:
        recent.add(stats_of(slots))
    time.sleep(_FIRST_INTERVAL)
    if not output.is_terminal() or os.environ.get("TERM") in ("dumb", "unknown"):
        for part in top_screen.whole(_look(name, recent), recent.rates(), chosen):
            output.write(part)
        return
    event = Event.SIGNAL
    while event is Event.SIGNAL:  # which took effect on leaving, so it was Ctrl-Z or the like
        with Terminal() as terminal:
            event = _watch(terminal, name, recent, chosen)


def _watch(terminal: Terminal, name: str, recent: Recent, chosen: selection.Selection) -> Event:
    while True:
        started = time.monotonic()
        try:
            snapshot = _look(name, recent)
        except SegmentNotFoundError:
            terminal.draw(top_screen.absent(name))
        else:
            terminal.draw(top_screen.fitted(snapshot, recent.rates(), chosen, terminal.size()))
        event = terminal.wait(max(_INTERVAL, _REST * (time.monotonic() - started)))
        if event is not Event.REDRAW:
            return event


def _look(name: str, recent: Recent) -> Snapshot:
    with observer.slots_of(name) as slots:
        recent.add(stats_of(slots))
        return inspection.snapshot(name, slots)
