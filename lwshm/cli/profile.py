"""`lwshm profile`: which lines of the running programs keep others waiting."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import BinaryIO

import click

from . import observer, output, segments, selection
from .output import Column, Row, Table
from .sampling import Place, Profile
from .wording import printable, span

_COLUMNS = [
    Column("WAITED", numeric=True),
    Column("SHARE", numeric=True),
    Column("LOCK", folds=True),
    Column("LINE", folds=True),
]


def _finite(context: click.Context, parameter: click.Parameter, seconds: float) -> float:
    if not 0 < seconds < math.inf:
        raise click.BadParameter("give a number above 0")
    return seconds


@click.command()
@segments.argument
@selection.lock_option
@click.option(
    "--seconds", metavar="N", default=10.0, callback=_finite, help="How long; 10 by default."
)
@click.option(
    "--folded",
    metavar="FILE",
    type=click.File("wb", lazy=False),
    help="Also write folded stacks, for a flame graph. With -, print only those.",
)
def profile(name: str, patterns: tuple[str, ...], seconds: float, folded: BinaryIO | None) -> None:
    """Charge the time that others wait to the line at which the holder acquired.

    It switches tracing on in the running processes. That ends by itself, within a second of this
    command. Ctrl-C ends the command early, with what it has so far.

    \b
    Examples:
      lwshm profile shop --seconds 5
      lwshm profile shop --folded - | flamegraph.pl > waits.svg
    """
    chosen = selection.Selection(patterns)
    with observer.slots_of(name, writable=True) as slots:
        sampled = Profile(slots, folded is not None, chosen.has_name if patterns else None)
        with contextlib.suppress(KeyboardInterrupt):
            sampled.run(seconds)
    waits = sampled.waits()
    if folded is not None:
        folded.write("".join(_folded(waits)).encode())
        folded.flush()
        if folded.name == "<stdout>":
            return
    which = "matching lock" if patterns else "lock"
    output.write(_table(waits) if waits else f"No {which} of segment {name!r} was waited for.")


def _table(waits: dict[Place, float]) -> Table:
    by_line: dict[tuple[str, str], float] = defaultdict(float)
    for place, seconds in waits.items():
        by_line[place.lock, place.line] += seconds
    total, rows = sum(waits.values()), []
    for (lock, line), seconds in sorted(by_line.items(), key=lambda item: -item[1]):
        cells = {"WAITED": span(seconds), "SHARE": f"{seconds / total:.0%}"}
        rows.append(Row({**cells, "LOCK": printable(lock) or '""', "LINE": printable(line)}))
    return Table(_COLUMNS, rows)


def _folded(waits: dict[Place, float]) -> Iterator[str]:
    """In microseconds. The lock is the innermost frame."""
    for place, seconds in waits.items():
        frames = *(place.stack or (place.line,)), f"[{place.lock}]"
        stack = ";".join(printable(frame).replace(";", r"\x3b") for frame in frames)
        yield f"{stack} {max(1, round(seconds * 1e6))}\n"
