"""The table of holders and waiters."""

from collections.abc import Iterable, Iterator

from rich.table import Table
from rich.text import Text

from ..inspection import LockState
from . import output

_HEADINGS = ("LOCK", "KIND", "ROLE", "PID", "THREAD", "MODE", "WAITED", "STATE", "COMMAND")
_NUMERIC = {"PID", "THREAD", "WAITED"}
_ELASTIC = {"LOCK", "COMMAND"}  # these give way on a narrow terminal
_STYLES = {"dead": "red", "stopped": "yellow"}
_NOTHING = "-"

Row = dict[str, str]


def of_locks(locks: Iterable[LockState]) -> Table:
    """A row for each holder of each lock, then for each of its waiters, oldest first."""
    rows = list(_rows(locks))
    # A script needs the same columns every time; a terminal needs the room.
    plain = output.is_plain()
    headings = [
        heading
        for heading in _HEADINGS
        if plain or heading == "LOCK" or any(row[heading] != _NOTHING for row in rows)
    ]
    table = Table(box=None, padding=(0, 2, 0, 0), pad_edge=False)
    for heading in headings:
        table.add_column(
            heading,
            justify="right" if heading in _NUMERIC else "left",
            no_wrap=heading not in _ELASTIC,
            overflow="fold",
        )
    for row in rows:
        cells = (_cell(heading, row[heading]) for heading in headings)
        table.add_row(*cells, style=_STYLES.get(row["STATE"]))
    return table


def _rows(locks: Iterable[LockState]) -> Iterator[Row]:
    for lock in locks:
        for role, parties in (("holds", lock.holders), ("waits", lock.waiters)):
            for party in parties:
                state = "stopped" if party.stopped else "alive"
                yield {
                    "LOCK": output.printable(lock.name) or '""',
                    "KIND": lock.kind,
                    "ROLE": role,
                    "PID": str(party.pid),
                    "THREAD": str(party.tid),
                    "MODE": party.mode,
                    "WAITED": _NOTHING if party.seconds is None else f"{party.seconds:.1f}s",
                    "STATE": state if party.alive else "dead",
                    "COMMAND": output.printable(party.command) or _NOTHING,
                }


def _cell(heading: str, text: str) -> Text:
    return Text(text, no_wrap=True, overflow="ellipsis") if heading == "COMMAND" else Text(text)
