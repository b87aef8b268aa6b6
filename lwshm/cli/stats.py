"""`lwshm stats`: how much waiting there has been at each lock."""

import dataclasses
import json
from collections.abc import Iterator

import click

from ..reports.stats import HotLock, LockStats, stats_of
from . import observer, output, prometheus, segments, selection
from .output import NOTHING, Column, Row, Table
from .wording import printable, span

_COUNTS = "TIMEOUTS", "DEADLOCKS", "DEATHS"
_COLUMNS = [
    Column("LOCK", folds=True),
    *(Column(each, numeric=True) for each in ("WAITS", "TOTAL", "LONGEST")),
    *(Column(each, numeric=True) for each in (*_COUNTS, "NOW")),
]


@click.command()
@segments.argument
@selection.lock_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--prometheus", "as_metrics", is_flag=True, help="Print Prometheus's text format.")
def stats(name: str, patterns: tuple[str, ...], as_json: bool, as_metrics: bool) -> None:
    """Show how much waiting there has been at each lock, the most first.

    The locks of an array, a table or a file add up under its name, and the hottest few follow it.
    NOW is how many are waiting at this moment, and how long they have between them.

    \b
    Examples:
      lwshm stats shop
      lwshm stats shop --prometheus > shop.tmp && mv shop.tmp textfiles/shop.prom
    """
    if as_json and as_metrics:
        raise click.UsageError("--json and --prometheus exclude each other")
    chosen = selection.Selection(patterns)
    with observer.slots_of(name) as slots:
        locks = [lock for lock in stats_of(slots) if chosen.has_stats(lock)]
    if as_json:
        fields = {"name": name, "locks": list(map(dataclasses.asdict, locks))}
        click.echo(json.dumps(fields, indent=2))
    elif as_metrics:
        click.echo(prometheus.exposition(name, locks).encode(), nl=False)
    elif locks:
        output.write(_table(locks))
    else:
        which = "matching lock" if patterns else "lock"
        output.write(f"No {which} of segment {name!r} has been waited for.")


def _table(locks: list[LockStats]) -> Table:
    """A terminal needs the room that columns of zeros would take."""
    rows = [row for lock in locks for row in _rows(lock)]
    idle = [each for each in _COUNTS if all(row.cells[each] in ("0", NOTHING) for row in rows)]
    return Table([each for each in _COLUMNS if output.is_plain() or each.heading not in idle], rows)


def _rows(lock: LockStats) -> Iterator[Row]:
    counts = map(str, (lock.timeouts, lock.deadlocks, lock.deaths))
    yield Row({**_waiting(lock, ""), **dict(zip(_COUNTS, counts, strict=True))})
    for member in lock.hottest:
        yield Row({**_waiting(member, "  "), **dict.fromkeys(_COUNTS, NOTHING)}, "dim")


def _waiting(lock: LockStats | HotLock, indent: str) -> dict[str, str]:
    return {
        "LOCK": indent + (printable(lock.name) or '""'),
        "WAITS": str(lock.waits),
        "TOTAL": span(lock.total_seconds),
        "LONGEST": span(lock.longest_seconds),
        "NOW": f"{lock.waiting}/{span(lock.waiting_seconds)}" if lock.waiting else NOTHING,
    }
