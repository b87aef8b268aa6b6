"""How much waiting there has been at each lock."""

from collections import defaultdict

from .._history import rows
from .._memory import layout
from .._names.key_names import Names
from .._protocol import survey
from .._protocol.survey import Parties
from .._slots.slots import Slots
from .._system.frozen import Frozen

OTHERS = "(others)"
HOTTEST = 5
# A wait for any other kind is for news, and no sign of contention.
_CONTENDED_KINDS = {
    layout.KIND_MUTEX,
    layout.KIND_MUTEX_2,
    layout.KIND_MUTEX_1,
    layout.KIND_RWLOCK,
    layout.KIND_MONITOR,
    layout.KIND_SEMAPHORE,
    layout.KIND_PROCESS_LOCK,
}
_Figures = tuple[int, ...]  # as in a row, from ROW_WAITS on


class HotLock(Frozen):
    """An element, record or key, by `name`, with its `waits` since it has been among the hottest.

    They took `total_seconds`, and one of them `longest_seconds`. Those who are `waiting` now have
    done so for `waiting_seconds` between them.
    """

    name: str
    waits: int
    total_seconds: float
    longest_seconds: float
    waiting: int
    waiting_seconds: float


class LockStats(Frozen):
    """The lock of this `name`, or all those of an array, a table or a file, with their `hottest`.

    The `waits` that are over took `total_seconds`, and one of them `longest_seconds`. `timeouts`
    and broken `deadlocks` ended some, and there were so many `deaths` of holders. Those who are
    `waiting` now have done so for `waiting_seconds` between them.
    """

    name: str
    waits: int
    total_seconds: float
    longest_seconds: float
    timeouts: int
    deadlocks: int
    deaths: int
    waiting: int
    waiting_seconds: float
    hottest: tuple[HotLock, ...]


class _Account:
    """All that goes under one name, which can have several rows."""

    def __init__(self) -> None:
        self.rows: list[_Figures] = []
        self.under_way: list[float] = []
        self.members: dict[str, _Account] = defaultdict(_Account)

    def past(self) -> tuple[int, float, float]:
        waits, total = sum(row[0] for row in self.rows), sum(row[1] for row in self.rows)
        return waits, total / 1e9, max((row[2] for row in self.rows), default=0) / 1e9

    def now(self) -> tuple[int, float]:
        return len(self.under_way), sum(self.under_way, 0.0)


def stats_of(slots: Slots) -> tuple[LockStats, ...]:
    history = slots.history
    history.find()
    # The totals first, so that a wait that ends meanwhile is not counted twice.
    groups = rows.groups(history) if history.offset else []
    members = rows.members(history) if history.offset else []
    parties, names = survey.of_awaited_locks(slots), Names(history)

    def name_of(group: int) -> str:
        if group & 1:
            return history.paths.get(group >> 1 & 0xFFFF_FFFF) or OTHERS
        return names.group_of(group) if group else OTHERS

    found: dict[str, _Account] = defaultdict(_Account)
    for group, figures in groups:
        if any(figures):
            found[name_of(group)].rows.append(figures)
    for group, key, suffix, figures in members:
        if (name := name_of(group)) != OTHERS and name in found:
            found[name].members[name + suffix if suffix else names.of(key)].rows.append(figures)
    for key, at_lock in parties.items():
        if waits := waits_at(key, at_lock):
            name, label = names.group_of(key), names.label_of(key)
            found[name].under_way += waits
            if label != name:
                found[name].members[label].under_way += waits
    stats = [_stats(name, account) for name, account in found.items()]
    return tuple(sorted(stats, key=lambda each: (-all_waiting(each), each.name)))


def waits_at(key: int, parties: Parties) -> list[float]:
    """How long each has waited who is doing so now."""
    if layout.kind_of(key) not in _CONTENDED_KINDS:
        return []
    return [each.seconds or 0.0 for each in (*parties.waiters, *parties.patient) if each.alive]


def all_waiting(stats: LockStats | HotLock) -> float:
    return stats.total_seconds + stats.waiting_seconds


def _stats(name: str, account: _Account) -> LockStats:
    hottest = [HotLock(label, *each.past(), *each.now()) for label, each in account.members.items()]
    hottest.sort(key=lambda each: (-all_waiting(each), each.name))
    mishaps = (sum(row[column] for row in account.rows) for column in (3, 4, 5))
    timeouts, deadlocks, deaths = mishaps
    return LockStats(
        name, *account.past(), timeouts, deadlocks, deaths, *account.now(), tuple(hottest[:HOTTEST])
    )
