"""`lwshm top`: a segment's locks, live."""

import os
import time

import click

from ..errors import SegmentNotFoundError
from ..inspection import Snapshot
from . import observer, output, segments, selection, top_screen
from .terminal import Event, Terminal

_INTERVAL = 1.0  # seconds between looks
_REST = 4  # times as long as a look took, at least: a huge segment must not cost a whole core


@click.command()
@segments.argument
@selection.lock_option
@selection.pid_option
def top(name: str, patterns: tuple[str, ...], pids: tuple[int, ...]) -> None:
    """Watch a segment's locks, live.

    Above are the locks with the most waiters; below, the holders and waiters of those with the
    longest waits. Press q to leave, or any other key to look again now. When piped, it prints one
    frame and ends.

    \b
    Examples:
      lwshm top shop
      lwshm top shop --lock 'rows[*]'
    """
    chosen = selection.Selection(patterns, pids)
    snapshot = observer.look(name)
    if not output.is_terminal() or os.environ.get("TERM") in ("dumb", "unknown"):
        for part in top_screen.whole(snapshot, chosen):
            output.write(part)
        return
    event = Event.SIGNAL
    while event is Event.SIGNAL:  # which took effect on leaving, so it was Ctrl-Z or the like
        with Terminal() as terminal:
            event = _watch(terminal, name, chosen)


def _watch(terminal: Terminal, name: str, chosen: selection.Selection) -> Event:
    while True:
        started = time.monotonic()
        snapshot = _look(name)
        terminal.draw(
            top_screen.absent(name)
            if snapshot is None
            else top_screen.fitted(snapshot, chosen, terminal.size().lines)
        )
        event = terminal.wait(max(_INTERVAL, _REST * (time.monotonic() - started)))
        if event is not Event.REDRAW:
            return event


def _look(name: str) -> Snapshot | None:
    try:
        return observer.look(name)
    except SegmentNotFoundError:
        return None
