"""Writing out what was found, as tables or as the fields of the JSON."""

import dataclasses
from typing import Any

from .. import output, party_table
from ..output import NOTHING, Column, Row, Table
from ..wording import counted, printable
from .host import Process
from .queues import POOLS, QueueParty, QueueState
from .search import Findings

_COLUMNS = (
    Column("ROLE"),
    Column("PID", numeric=True),
    Column("THREAD", numeric=True),
    Column("DOING"),
    Column("WAITED", numeric=True),
    Column("STATE"),
    Column("COMMAND", cuts=True),
)


def fields_of(found: Findings) -> dict[str, Any]:
    return {
        "processes": [
            {
                "pid": process.pid,
                "inner_pid": process.inner_pid,
                "alive": not process.is_dead,
                "command": process.description.command,
                "stopped": process.description.stopped,
            }
            for process in found.processes
        ],
        "segments": [dataclasses.asdict(snapshot) for snapshot in found.segments],
        "queues": [dataclasses.asdict(queue) for queue in found.queues],
    }


def write(found: Findings) -> None:
    for process in found.processes:
        output.write(_title_of(process), party_table.STYLES.get(process.state))
    segments = [snapshot for snapshot in found.segments if snapshot.locks]
    for snapshot in segments:
        output.heading(f"Segment {printable(snapshot.name)}")
        output.write(party_table.table_of(snapshot.locks, snapshot))
    for queue in found.queues:
        output.heading(_heading_of(queue))
        output.write(_table_of(queue))
        if len({party.pid for party in queue.parties}) == 1 and queue.kind not in POOLS:
            output.write()
            output.write(f"No other live process was found to have {queue.id} open.")
    if not segments and not found.queues:
        output.write("Nothing that it holds or awaits was found.")
    if quiet := [snapshot.name for snapshot in found.segments if not snapshot.locks]:
        output.write()
        output.write(f"Open, with nothing held or awaited: {printable(' '.join(quiet))}")


def _title_of(process: Process) -> str:
    inner = "" if process.inner_pid == process.pid else f" ({process.inner_pid} in its namespace)"
    command = printable(process.description.command) or NOTHING
    return f"Process {process.pid}{inner}, {process.state}: {command}"


def _heading_of(queue: QueueState) -> str:
    if queue.kind in POOLS:
        return f"{queue.kind} {queue.id}: {counted(queue.depth, 'task')} queued"
    kind = "Queue of an earlier release," if queue.kind == "unknown" else queue.kind
    depth = counted(queue.depth, "item")
    if queue.maxsize is not None:
        depth += f" of {queue.maxsize:,}" + (", full" if queue.depth >= queue.maxsize else "")
    return f"{kind} {queue.id}: {depth}"


def _table_of(queue: QueueState) -> Table:
    has_threads = output.is_plain() or any(p.tid not in (None, p.pid) for p in queue.parties)
    columns = [column for column in _COLUMNS if has_threads or column.heading != "THREAD"]
    return Table(columns, list(map(_row_of, queue.parties)))


def _row_of(party: QueueParty) -> Row:
    cells = {
        "ROLE": party.role,
        "PID": str(party.pid or NOTHING),
        "THREAD": str(party.tid or NOTHING),
        "DOING": party.doing or NOTHING,
        "WAITED": party_table.duration(party.seconds),
        "STATE": "stopped" if party.stopped else "alive",
        "COMMAND": printable(party.command) or NOTHING,
    }
    return Row(cells, party_table.STYLES.get(cells["STATE"]))
