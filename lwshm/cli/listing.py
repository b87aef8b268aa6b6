"""`lwshm list`: the segments on this host."""

import os
import pwd
import stat

import click

from .._memory import directories, header, shmfile
from ..errors import LwshmError
from ..inspection import Snapshot
from . import observer, output
from .output import NOTHING, Column, Row, Table
from .wording import printable

_COUNTS = ("PROCESSES", "SLOTS", "HELD", "AWAITED")
_COLUMNS = [
    Column("SEGMENT", folds=True, least=36),
    Column("OWNER", yields=1),
    Column("SIZE", numeric=True, yields=2),
    *(Column(heading, numeric=True, yields=3 * (heading == "SLOTS")) for heading in _COUNTS),
    Column("STATE"),
]
_STYLES = {"ok": None, "deadlocked": "magenta", "dead-holder": "red", "unreadable": "red"}


@click.command("list")
def listing() -> None:
    """List the segments on this host.

    For each: its live processes, its slots in use, and how many locks are held and awaited.

    \b
    Examples:
      lwshm list
      lwshm list | awk '$NF == "deadlocked" {print $1}'
    """
    rows = list(filter(None, map(_row, directories.paths())))
    if rows or not output.is_terminal():
        output.write(Table(_COLUMNS, rows))
    else:
        output.write("There is no segment on this host.")


def _row(path: str) -> Row | None:
    """None if the file has gone since the directory was read."""
    try:
        status = os.lstat(path)
        state, snapshot = _examine(path) if stat.S_ISREG(status.st_mode) else ("foreign", None)
    except FileNotFoundError:
        return None
    name = directories.name_of(path)
    cells = {"SEGMENT": name, "OWNER": _user(status.st_uid), "SIZE": _size(status.st_size)}
    cells.update(zip(_COUNTS, _counts(snapshot), strict=True), STATE=state)
    return Row(cells, _STYLES.get(state, "dim"))


def _examine(path: str) -> tuple[str, Snapshot | None]:
    try:
        with shmfile.reading(path) as number:
            if not shmfile.is_ours(number):
                return "foreign", None
            if header.is_unfinished(number):
                return "unfinished", None
        snapshot = observer.look(directories.name_of(path))
    except FileNotFoundError:
        raise
    except PermissionError:
        return "forbidden", None
    except (LwshmError, OSError):
        return "unreadable", None
    return "abandoned" if shmfile.is_abandoned(path) else _state_of(snapshot), snapshot


def _state_of(snapshot: Snapshot) -> str:
    if snapshot.deadlocks:
        return "deadlocked"
    all_alive = all(holder.alive for lock in snapshot.locks for holder in lock.holders)
    return "ok" if all_alive else "dead-holder"


def _counts(snapshot: Snapshot | None) -> list[str]:
    if snapshot is None:
        return [NOTHING] * len(_COUNTS)
    return [
        str(snapshot.processes),
        f"{snapshot.live_slots}/{snapshot.max_waiters}",
        str(sum(any(party.alive for party in lock.holders) for lock in snapshot.locks)),
        str(sum(any(p.alive for p in lock.waiters + lock.patient) for lock in snapshot.locks)),
    ]


def _user(uid: int) -> str:
    try:
        return printable(pwd.getpwuid(uid).pw_name)
    except KeyError:
        return str(uid)


def _size(nbytes: int) -> str:
    """As `ls -h` has it."""
    power = min(max(nbytes.bit_length() - 1, 0) // 10, 4)
    return f"{nbytes / 1024**power:.1f}{' KMGT'[power]}" if power else str(nbytes)
