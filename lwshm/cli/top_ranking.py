"""The upper table of `top`: the locks with the most waiting lately."""

from collections import defaultdict

from ..inspection import LockState
from . import party_table
from .output import NOTHING, Column, Row, Table
from .recent import Rate
from .selection import Selection
from .wording import printable

_COLUMNS = [
    Column("LOCK", folds=True),
    Column("KIND", yields=1),
    Column("WAITERS", numeric=True),
    Column("LONGEST", numeric=True),
    Column("RECENT", numeric=True),
    Column("WAITS/S", numeric=True),
    Column("HOLDERS", cuts=True),
]
_NAMED_HOLDERS = 4  # of one lock; readers can be thousands


def table_of(
    busy: list[LockState], rates: dict[str, Rate], chosen: Selection, most: int | None
) -> Table:
    """As in `stats`, the locks of an array, a table or a file share a row once one is awaited."""
    rates = {name: rate for name, rate in rates.items() if chosen.has_name(name)}
    groups: dict[str, list[LockState]] = defaultdict(list)
    for lock in busy:
        groups[_group_of(lock, rates)].append(lock)
    for name, rate in rates.items():
        if rate.waiting and not chosen.pids:
            groups.setdefault(name, [])

    def rank(name: str) -> tuple[float, int]:
        waiters = sum(len(waits_at(lock)) for lock in groups[name])
        return -round(rates[name].waiting if name in rates else 0, 2), -waiters

    ranked = sorted(groups, key=rank)[:most]
    return Table(_COLUMNS, [_row(name, groups[name], rates.get(name)) for name in ranked])


def waits_at(lock: LockState) -> list[float]:
    return [waiter.seconds or 0 for waiter in party_table.waiting_for(lock) if waiter.alive]


def _group_of(lock: LockState, rates: dict[str, Rate]) -> str:
    label = lock.label
    if label in rates:
        return label
    starts = (label[:at] for at, letter in enumerate(label) if letter in "[+")
    is_member = lock.index is not None or label.endswith("]") or label.startswith("/")
    return next((start for start in starts if is_member and start in rates), label)


def _row(name: str, locks: list[LockState], rate: Rate | None) -> Row:
    waits = [seconds for lock in locks for seconds in waits_at(lock)]
    in_the_way = [
        holder for lock in locks if waits_at(lock) or not waits for holder in lock.holders
    ]
    states = [(holder.pid, party_table.state_of(holder)) for holder in in_the_way]
    states = sorted(states if len(locks) == 1 else dict.fromkeys(states), key=_is_well)
    holders = [
        str(pid) if state == "alive" else f"{pid} ({state})"
        for pid, state in states[:_NAMED_HOLDERS]
    ]
    if unnamed := len(states) - len(holders):
        holders.append(f"{unnamed:,} more")
    cells = {
        "LOCK": printable(name) or '""',
        "KIND": party_table.one_word(locks[0].kind) if locks else NOTHING,
        "WAITERS": str(len(waits)),
        "LONGEST": party_table.duration(max(waits, default=None)),
        "RECENT": f"{rate.waiting:.2f}" if rate else NOTHING,
        "WAITS/S": f"{rate.waits:.0f}" if rate else NOTHING,
        "HOLDERS": ", ".join(holders) or NOTHING,
    }
    return Row(cells, party_table.STYLES.get(states[0][1]) if states else None)


def _is_well(holder: tuple[int, str]) -> bool:
    return holder[1] == "alive"
