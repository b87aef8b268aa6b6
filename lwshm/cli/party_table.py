"""The table of holders and waiters."""

from collections.abc import Iterable, Iterator

from ..inspection import LockState, PartyState, Snapshot
from . import output
from .output import NOTHING, Column, Row, Table
from .wording import DETACHED, printable

STYLES = {"dead": "red", "stopped": "yellow", "deadlocked": "magenta"}
_COLUMNS = (
    Column("LOCK", folds=True),
    Column("KIND"),
    Column("ROLE"),
    Column("PID", numeric=True),
    Column("THREAD", numeric=True),
    Column("MODE"),
    Column("WAITED", numeric=True),
    Column("STATE"),
    Column("COMMAND", cuts=True),
)


def table_of(locks: Iterable[LockState], snapshot: Snapshot) -> Table:
    """A row for each holder of each lock, then for its queue, and then for the patient."""
    rows = list(_rows(locks, snapshot))
    # A script needs the same columns every time; a terminal needs the room.
    plain = output.is_plain()
    return Table([column for column in _COLUMNS if plain or _tells(column.heading, rows)], rows)


def waiting_for(lock: LockState) -> tuple[PartyState, ...]:
    return lock.waiters + lock.patient


def name_of(lock: LockState) -> str:
    return printable(lock.name) or '""'


def one_word(text: str) -> str:
    return text.replace(" ", "-")


def duration(seconds: float | None) -> str:
    return NOTHING if seconds is None else f"{seconds:.1f}s"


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
                    "COMMAND": printable(party.command) or NOTHING,
                }
                yield Row(cells, STYLES.get(cells["STATE"]))


def state_of(party: PartyState, in_cycle: bool = False) -> str:
    if not party.alive:
        return "dead"
    if party.stopped:
        return "stopped"
    return "deadlocked" if in_cycle else "alive"
