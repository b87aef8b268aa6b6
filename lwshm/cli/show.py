"""`lwshm show`: who holds and who awaits a segment's locks, or what a process is stuck on."""

import dataclasses
import json
from typing import Any

import click

from ..inspection import Snapshot
from . import observer, output, party_table, segments, selection, stacks, wording

_NEARLY_FULL = 0.9  # of the slots; the next few threads would get LimitError


@click.command()
@segments.optional_argument
@selection.lock_option
@click.option(
    "--pid",
    "pids",
    metavar="N",
    type=int,
    multiple=True,
    help="Only what this process holds or awaits. With no SEGMENT, look everywhere.",
)
@click.option("--stacks", "has_stacks", is_flag=True, help="Add Python stacks, through py-spy.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with the free locks too.")
def show(
    name: str | None,
    patterns: tuple[str, ...],
    pids: tuple[int, ...],
    has_stacks: bool,
    as_json: bool,
) -> None:
    """Show who holds and who awaits each lock.

    Waiters are listed oldest first. A dead holder stays listed until the next one takes the lock.
    Looking takes no lock and never creates a segment.

    With --pid and no SEGMENT, show all that a process holds or awaits: in any segment, and at
    queues and pools.

    \b
    Examples:
      lwshm show shop
      lwshm show --pid 4312 --stacks    why it is stuck, and where
      lwshm show shop --pid 4312        what it holds, and who is in its way
      lwshm show shop --lock rows       every element of an array
      lwshm show shop --json | jq '.locks[].holders[].pid'
    """
    if name is not None:
        _show_segment(name, selection.Selection(patterns, pids), has_stacks, as_json)
    elif pids:
        _show_processes(pids, selection.Selection(patterns), has_stacks, as_json)
    else:
        raise click.UsageError("Missing argument 'SEGMENT'. Name one, or give --pid.")


def _show_segment(name: str, chosen: selection.Selection, has_stacks: bool, as_json: bool) -> None:
    snapshot = chosen.of(observer.look(name))
    traces = stacks.of(_pids_in(snapshot)) if has_stacks else []
    if as_json:
        _write_json(dataclasses.asdict(snapshot), traces if has_stacks else None)
        return
    table = party_table.table_of(snapshot.locks, snapshot, with_values=bool(chosen.patterns))
    output.write(table if table.rows else chosen.nothing_in(name))
    if output.is_terminal():
        _sum_up(snapshot)
    else:
        _warn(snapshot)
    stacks.write(traces)


def _show_processes(
    pids: tuple[int, ...], chosen: selection.Selection, has_stacks: bool, as_json: bool
) -> None:
    from .by_pid import report, search  # only now, since they load `multiprocessing`

    found = search.search(pids)
    found.segments = list(map(chosen.of, found.segments))
    for line in found.unseen:
        click.echo(line, err=True)
    living = [process.pid for process in found.processes if not process.is_dead]
    traces = stacks.of(living) if has_stacks else []
    if as_json:
        _write_json(report.fields_of(found), traces if has_stacks else None)
        return
    report.write(found)
    stacks.write(traces)


def _pids_in(snapshot: Snapshot) -> list[int]:
    """A party with no command is dead or in another PID namespace, so its pid is not ours."""
    parties = (p for lock in snapshot.locks for p in lock.holders + lock.waiters + lock.patient)
    return list(dict.fromkeys(party.pid for party in parties if party.command))


def _write_json(fields: dict[str, Any], traces: list[stacks.Stack] | None) -> None:
    if traces is not None:
        fields["stacks"] = [dataclasses.asdict(stack) for stack in traces]
    click.echo(json.dumps(fields, indent=2))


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
