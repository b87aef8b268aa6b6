"""The table of holders and waiters."""

from collections.abc import Iterable, Iterator

from ..inspection import LockState, PartyState, Snapshot
from . import output
from .output import NOTHING, Column, Row, Table
from .wording import DETACHED, printable

STYLES = {"dead": "red", "stopped": "yellow", "deadlocked": "magenta"}
_COLUMNS = (
    Column("LOCK", folds=True, least=20),
    Column("KIND", yields=1),
    Column("ROLE"),
    Column("PID", numeric=True),
    Column("THREAD", numeric=True),
    Column("MODE", yields=3),
    Column("WAITED", numeric=True),
    Column("STATE"),
    Column("HELD", numeric=True),
    Column("VALUE", numeric=True),
    Column("TASK", cuts=True, least=10, yields=4),
    Column("LINE", folds=True),
    Column("COMMAND", cuts=True, least=12, yields=2),
)


def table_of(locks: Iterable[LockState], snapshot: Snapshot, *, with_values: bool = False) -> Table:
    """A row for each holder of each lock, then for its queue, and then for the patient.

    `with_values` adds one for each semaphore that has none of those.
    """
    locks = list(locks)
    rows = list(_rows(locks, snapshot))
    if with_values:
        idle = (lock for lock in locks if not (lock.holders or waiting_for(lock)))
        rows += [_value_row(lock) for lock in idle if lock.value is not None]
    # A script needs the same columns every time; a terminal needs the room.
    plain = output.is_plain()
    return Table([column for column in _COLUMNS if plain or _tells(column.heading, rows)], rows)


def waiting_for(lock: LockState) -> tuple[PartyState, ...]:
    return lock.waiters + lock.patient


def name_of(lock: LockState) -> str:
    return printable(lock.label) or '""'


def one_word(text: str) -> str:
    return text.replace(" ", "-")


def duration(seconds: float | None) -> str:
    return NOTHING if seconds is None else f"{seconds:.1f}s"


def _value_row(lock: LockState) -> Row:
    cells = {"LOCK": name_of(lock), "KIND": one_word(lock.kind), "VALUE": str(lock.value)}
    return Row({column.heading: NOTHING for column in _COLUMNS} | cells)


def _traced(text: str | None) -> str:
    return printable(text).replace(" ", r"\x20") if text else NOTHING


def _shortened(line: str) -> str:
    return line if output.is_plain() else line.rpartition("/")[2]


def _tells(heading: str, rows: list[Row]) -> bool:
    if heading == "THREAD":
        return any(row.cells["THREAD"] != row.cells["PID"] for row in rows)
    return heading == "LOCK" or any(row.cells[heading] != NOTHING for row in rows)


def _rows(locks: Iterable[LockState], snapshot: Snapshot) -> Iterator[Row]:
    in_cycles = {(s.pid, s.tid, s.waits_for) for cycle in snapshot.deadlocks for s in cycle}
    for lock in locks:
        for role, parties in (("holds", lock.holders), ("waits", waiting_for(lock))):
            for party in parties:
                in_cycle = role == "waits" and (party.pid, party.tid, lock.name) in in_cycles
                cells = {
                    "LOCK": name_of(lock),
                    "KIND": one_word(lock.kind),
                    "ROLE": role,
                    "PID": str(party.pid),
                    "THREAD": str(party.tid) if party.tid else DETACHED,
                    "MODE": one_word(party.mode),
                    "WAITED": duration(party.seconds),
                    "STATE": state_of(party, in_cycle),
                    "HELD": duration(party.held_seconds),
                    "VALUE": NOTHING if lock.value is None else str(lock.value),
                    "TASK": _traced(party.task),
                    "LINE": _traced(party.line and _shortened(party.line)),
                    "COMMAND": printable(party.command) or NOTHING,
                }
                yield Row(cells, STYLES.get(cells["STATE"]))


def state_of(party: PartyState, in_cycle: bool = False) -> str:
    if not party.alive:
        return "dead"
    if party.stopped:
        return "stopped"
    return "deadlocked" if in_cycle else "alive"
