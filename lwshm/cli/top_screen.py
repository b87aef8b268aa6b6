"""What `top` shows: a summary, the most contended locks, and the longest waits."""

import dataclasses
from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.text import Text

from ..inspection import LockState, Snapshot
from . import party_table, wording
from .output import NOTHING, Column, Row, Table
from .selection import Selection

_COLUMNS = [
    Column("LOCK", folds=True),
    Column("KIND"),
    Column("WAITERS", numeric=True),
    Column("LONGEST", numeric=True),
    Column("HOLDERS", cuts=True),
]
_NAMED_HOLDERS = 4  # of one lock; readers can be thousands
_FURNITURE = 5  # lines: each table's heading and the gap above it, and the footer
_FEWEST_ROWS = 2  # of one lock: a holder and a waiter


def whole(snapshot: Snapshot, chosen: Selection) -> Iterator[str | Table]:
    yield from (line.plain for line in _summary(snapshot))
    yield ""
    locks = _busy(snapshot, chosen)
    if locks:
        yield _contended(locks, len(locks))
        yield ""
        yield party_table.table_of(locks, snapshot)
    else:
        yield chosen.nothing_in(snapshot.name)


def fitted(snapshot: Snapshot, chosen: Selection, height: int) -> RenderableType:
    """Only the rows that will be seen are laid out, so a long queue costs little."""
    summary, locks = _summary(snapshot), _busy(snapshot, chosen)
    if not locks:
        return Group(*summary, "", _line(chosen.nothing_in(snapshot.name)), _footer(0))
    room = max(height - len(summary) - _FURNITURE, 1 + _FEWEST_ROWS)
    above = _contended(locks, room // 3)
    below = party_table.table_of(_sharing(locks, room - len(above.rows)), snapshot)
    hidden = sum(map(_row_count, locks)) - len(below.rows)
    return Group(
        *summary, "", above.fitted(fold=False), "", below.fitted(fold=False), _footer(hidden)
    )


def absent(name: str) -> RenderableType:
    return Group(_line(f"Segment {name!r} was removed. Waiting for it to come back."), _footer(0))


def _line(text: str, style: str = "") -> Text:
    return Text(text, style, no_wrap=True, overflow="ellipsis")


def _summary(snapshot: Snapshot) -> list[Text]:
    lines = [_line(f"{snapshot.name}: {wording.usage_of(snapshot)}", "bold")]
    if snapshot.deadlocks:
        lines.append(
            _line(wording.deadlocks_of(snapshot), f"bold {party_table.STYLES['deadlocked']}")
        )
    return lines


def _footer(hidden: int) -> Text:
    more = f"{wording.counted(hidden, 'more row')} in `lwshm show`; " if hidden else ""
    return _line(f"{more}q quits", "dim")


def _busy(snapshot: Snapshot, chosen: Selection) -> list[LockState]:
    """The locks that are held or awaited, longest wait first."""
    locks = filter(_row_count, chosen.of(snapshot).locks)
    return sorted(locks, key=lambda lock: -max(_waits(lock), default=-1))


def _waits(lock: LockState) -> list[float]:
    return [waiter.seconds or 0 for waiter in party_table.waiting_for(lock) if waiter.alive]


def _row_count(lock: LockState) -> int:
    return len(lock.holders) + len(party_table.waiting_for(lock))


def _contended(locks: list[LockState], most: int) -> Table:
    by_waiters = sorted(locks, key=lambda lock: -len(_waits(lock)))
    return Table(_COLUMNS, list(map(_overview, by_waiters[:most])))


def _overview(lock: LockState) -> Row:
    ailing_first = sorted(lock.holders, key=lambda holder: party_table.state_of(holder) == "alive")
    states = [
        (holder.pid, party_table.state_of(holder)) for holder in ailing_first[:_NAMED_HOLDERS]
    ]
    holders = [str(pid) if state == "alive" else f"{pid} ({state})" for pid, state in states]
    if unnamed := len(lock.holders) - len(holders):
        holders.append(f"{unnamed:,} more")
    cells = {
        "LOCK": party_table.name_of(lock),
        "KIND": party_table.one_word(lock.kind),
        "WAITERS": str(len(_waits(lock))),
        "LONGEST": party_table.duration(max(_waits(lock), default=None)),
        "HOLDERS": ", ".join(holders) or NOTHING,
    }
    return Row(cells, party_table.STYLES.get(states[0][1]) if states else None)


def _sharing(locks: list[LockState], room: int) -> Iterator[LockState]:
    """Cuts the locks down to `room` rows in all, so that one long queue cannot hide the rest."""
    counts = list(map(_row_count, locks[:room]))
    share = room
    while share > _FEWEST_ROWS and sum(min(count, share) for count in counts) > room:
        share -= 1
    for lock in locks[: len(counts)]:
        rows = min(share, room)
        waiting = party_table.waiting_for(lock)
        holders = lock.holders[: max(rows - len(waiting), (rows + 1) // 2)]
        waiters = waiting[: rows - len(holders)]
        room -= len(holders) + len(waiters)
        yield dataclasses.replace(lock, holders=holders, waiters=waiters, patient=())
