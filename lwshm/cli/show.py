"""`lwshm show`: who holds and who awaits a segment's locks."""

import dataclasses
import json

import click

from ..inspection import Snapshot
from . import observer, output, party_table, segments, selection, wording

_NEARLY_FULL = 0.9  # of the slots; the next few threads would get LimitError


@click.command()
@segments.argument
@selection.lock_option
@selection.pid_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with the free locks too.")
def show(name: str, patterns: tuple[str, ...], pids: tuple[int, ...], as_json: bool) -> None:
    """Show who holds and who awaits each lock.

    Waiters are listed oldest first. A dead holder stays listed until the next one takes the lock.
    Looking takes no lock and never creates a segment.

    \b
    Examples:
      lwshm show shop
      lwshm show shop --pid 4312        what it holds, and who is in its way
      lwshm show shop --lock rows       every element of an array
      lwshm show shop --json | jq '.locks[].holders[].pid'
    """
    chosen = selection.Selection(patterns, pids)
    snapshot = chosen.of(observer.look(name))
    if as_json:
        click.echo(json.dumps(dataclasses.asdict(snapshot), indent=2))
        return
    table = party_table.table_of(snapshot.locks, snapshot)
    output.write(table if table.rows else chosen.nothing_in(name))
    if output.is_terminal():
        _sum_up(snapshot)
    else:
        _warn(snapshot)


def _sum_up(snapshot: Snapshot) -> None:
    output.write()
    output.write(wording.usage_of(snapshot))
    if snapshot.deadlocks:
        output.write(wording.deadlocks_of(snapshot), f"bold {party_table.STYLES['deadlocked']}")


def _warn(snapshot: Snapshot) -> None:
    """A pipe gets nothing but the table, and stderr only what needs attention."""
    if snapshot.live_slots >= _NEARLY_FULL * snapshot.max_waiters:
        click.echo(wording.usage_of(snapshot), err=True)
    if snapshot.deadlocks:
        click.echo(wording.deadlocks_of(snapshot), err=True)
