"""Choosing some of a snapshot's locks, by name or by who has to do with them."""

import dataclasses
import fnmatch
import functools
import re
from dataclasses import dataclass

import click

from .._names.key_spelling import key_spelled
from ..inspection import LockState, Snapshot
from ..keyed.keys import spelled
from ..reports.stats import LockStats
from .wording import printable

_POSITION = re.compile(r"(\[[0-9]+\]|\+[0-9]+)\Z")  # in an array, or in a file

lock_option = click.option(
    "--lock",
    "patterns",
    metavar="PATTERN",
    multiple=True,
    help="Only the locks of this name, array, table or file. * and ? are wildcards.",
)
pid_option = click.option(
    "--pid",
    "pids",
    metavar="N",
    type=int,
    multiple=True,
    help="Only the locks that this process holds or awaits.",
)


@dataclass(frozen=True)
class Selection:
    patterns: tuple[str, ...] = ()
    pids: tuple[int, ...] = ()

    def of(self, snapshot: Snapshot) -> Snapshot:
        """A chosen lock keeps all its parties, since the others are who is in the way."""
        return dataclasses.replace(snapshot, locks=tuple(filter(self._has, snapshot.locks)))

    def nothing_in(self, name: str) -> str:
        which = "matching lock" if self.patterns or self.pids else "lock"
        return f"No {which} of segment {name!r} is held or awaited."

    def _has(self, lock: LockState) -> bool:
        parties = lock.holders + lock.waiters + lock.patient
        if self.pids and not any(party.pid in self.pids for party in parties):
            return False
        return self.has_name(lock.name) or self.has_name(lock.label)

    def has_name(self, name: str) -> bool:
        return not self.patterns or any(_matches(name, pattern) for pattern in self.patterns)

    def has_stats(self, lock: LockStats) -> bool:
        return self.has_name(lock.name) or any(self.has_name(each.name) for each in lock.hottest)


def _matches(name: str, pattern: str) -> bool:
    literal_brackets = pattern.replace("[", "[[]")  # or `rows[17]` would mean rows1 and rows7
    spellings = {name, printable(name), _POSITION.sub("", name)}
    if name.endswith("]"):  # a key's lock, by its table
        spellings.add(name.partition("[")[0])
    if name.startswith("/"):  # a file, by its last name alone
        spellings |= {spelling.rpartition("/")[2] for spelling in spellings}
    return name == _as_shown(pattern) or any(
        fnmatch.fnmatchcase(spelling, literal_brackets) for spelling in spellings
    )


@functools.cache
def _as_shown(pattern: str) -> str:
    """A key may be given whole, or in needless quotes."""
    table, _, key = pattern.removesuffix("]").partition("[")
    try:
        return f"{table}[{spelled(key_spelled(key))}]" if pattern.endswith("]") else pattern
    except ValueError:
        return pattern
