"""What `top` shows: a summary, the most contended locks, and the longest waits."""

import dataclasses
import os
from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.text import Text

from ..inspection import LockState, Snapshot
from . import party_table, top_ranking, wording
from .output import Table
from .recent import Rate
from .selection import Selection

_FURNITURE = 5  # lines: each table's heading and the gap above it, and the footer
_FEWEST_ROWS = 2  # of one lock: a holder and a waiter


def whole(snapshot: Snapshot, rates: dict[str, Rate], chosen: Selection) -> Iterator[str | Table]:
    yield from (line.plain for line in _summary(snapshot))
    locks = _busy(snapshot, chosen)
    above = top_ranking.table_of(locks, rates, chosen, None)
    yield from ("", above) if above.rows else ()
    yield ""
    yield party_table.table_of(locks, snapshot) if locks else chosen.nothing_in(snapshot.name)


def fitted(
    snapshot: Snapshot, rates: dict[str, Rate], chosen: Selection, size: os.terminal_size
) -> RenderableType:
    """Only the rows that will be seen are laid out, so a long queue costs little."""
    summary, locks = _summary(snapshot), _busy(snapshot, chosen)
    room = max(size.lines - len(summary) - _FURNITURE, 1 + _FEWEST_ROWS)
    above = top_ranking.table_of(locks, rates, chosen, room // 3)
    parts: list[RenderableType] = [
        *summary,
        "",
        *((above.fitted(size.columns, fold=False), "") if above.rows else ()),
    ]
    if not locks:
        return Group(*parts, _line(chosen.nothing_in(snapshot.name)), _footer(0))
    below = party_table.table_of(_sharing(locks, room - len(above.rows)), snapshot)
    hidden = sum(map(_row_count, locks)) - len(below.rows)
    return Group(*parts, below.fitted(size.columns, fold=False), _footer(hidden))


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
    return sorted(locks, key=lambda lock: -max(top_ranking.waits_at(lock), default=-1))


def _row_count(lock: LockState) -> int:
    return len(lock.holders) + len(party_table.waiting_for(lock))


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
