"""A segment's latest events, oldest first."""

from dataclasses import dataclass

from .._history import events
from .._memory import layout
from .._names.key_names import Names
from .._slots.slots import Slots

KINDS = {
    layout.DEATHS: "death",
    layout.ROLLBACKS: "rollback",
    layout.DEADLOCKS: "deadlock",
    layout.TIMEOUTS: "timeout",
    layout.LONG_WAITS: "wait",
}
_RINGS = layout.DEATHS, layout.DEADLOCKS, layout.TIMEOUTS, layout.LONG_WAITS
Mark = tuple[int, int, int]  # tells an event from any other, even of a segment made anew


@dataclass(frozen=True)
class Event:
    time: float
    event: str
    lock: str
    pid: int  # who waited, or found the death
    holders: tuple[int, ...]
    seconds: float | None
    more: int

    def last_time(self) -> float:
        """A long wait is logged after its first second, and goes on."""
        return self.time + (max(0, (self.seconds or 0) - 1) if self.event == "wait" else 0)


def events_of(slots: Slots, known: set[Mark]) -> list[Event]:
    """Those that are not known yet. It leaves in `known` all that the segment has now."""
    history = slots.history
    history.find()
    found = {
        (each.time, each.kind, each.ticket): each
        for ring in (_RINGS if history.offset else ())
        for each in events.read(history, ring)
        if each.kind in KINDS
    }
    new, names = sorted(found.keys() - known), Names(history)
    known.clear()
    known.update(found)
    return [_event(found[mark], names) for mark in new]


def _event(logged: events.LoggedEvent, names: Names) -> Event:
    is_a_wait = logged.kind not in (layout.DEATHS, layout.ROLLBACKS)
    return Event(
        time=logged.time / 1e9,
        event=KINDS[logged.kind],
        lock=logged.name or names.of(logged.key),
        pid=logged.pid,
        holders=logged.others,
        seconds=logged.waited / 1e9 if is_a_wait else None,
        more=logged.more if logged.kind == layout.DEATHS else 0,
    )
