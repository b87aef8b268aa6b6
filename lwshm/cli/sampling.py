"""Charging the time that others wait to the line at which the holder acquired.

It samples the slots, so the traced processes need keep no totals, and a kill loses nothing.
"""

import random
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from .._history import sites
from .._names.key_names import Names
from .._protocol import survey
from .._slots.slots import Slots
from .._system import processes
from ..reports.stats import waits_at

NOT_TRACED = "(not traced)"  # it was acquired before, or by a kernel or an older release
NO_HOLDER = "(no holder)"
_INTERVAL = 0.002  # seconds between samples, on average
_REST = 9  # times as long as a sample took, at least
_LONGEST_REST = 0.4  # within the lease


@dataclass(frozen=True)
class Place:
    lock: str
    line: str
    stack: tuple[str, ...] = ()  # from the outermost frame


class Profile:
    def __init__(
        self, slots: Slots, with_stacks: bool, is_wanted: Callable[[str], bool] | None
    ) -> None:
        """`is_wanted` chooses locks by their names or labels."""
        self._is_wanted = is_wanted
        self._slots, self._with_stacks = slots, with_stacks
        self._clock_offset = processes.clock_offset()
        self._names = Names(slots.history)
        self._groups: dict[int, str] = {}  # by key
        self._sites: dict[int, tuple[str, tuple[str, ...]]] = {}
        self._charged: dict[Place, float] = defaultdict(float)
        self._between_holds: dict[str, float] = defaultdict(float)  # by lock

    def run(self, seconds: float) -> None:
        """What has been sampled stays, if an interrupt cuts it short."""
        self._renew()
        last = time.monotonic()
        end, rest = last + seconds, _INTERVAL
        while last < end:
            # At random, or a program with the same period would be seen at one phase only.
            time.sleep(min(rest * random.uniform(0.5, 1.5), end - last))
            self._renew()
            now = time.monotonic()
            self._sample(min(now - last, 2 * _LONGEST_REST))  # more means that this was stopped
            last = now
            rest = min(max(_INTERVAL, _REST * (time.monotonic() - now)), _LONGEST_REST)

    def waits(self) -> dict[Place, float]:
        """In seconds. What falls between two holds of a lock is shared out among its lines."""
        seen: dict[str, float] = defaultdict(float)
        for place, seconds in self._charged.items():
            seen[place.lock] += seconds
        waits = {
            place: seconds * (1 + self._between_holds.get(place.lock, 0) / seen[place.lock])
            for place, seconds in self._charged.items()
        }
        for lock, seconds in self._between_holds.items():
            if lock not in seen:
                waits[Place(lock, NO_HOLDER)] = seconds
        return waits

    def _renew(self) -> None:
        sites.renew_lease(self._slots.arena, self._clock_offset, self._with_stacks)

    def _sample(self, interval: float) -> None:
        self._slots.history.find()
        for key, parties in survey.of_awaited_locks(self._slots).items():
            waiting = interval * len(waits_at(key, parties))
            if not waiting:
                continue
            lock = self._group_of(key)
            if self._is_wanted and not any(map(self._is_wanted, self._names_of(key))):
                continue
            found = (self._site(each.site) for each in parties.holders if not each.is_handed)
            held = Counter(site for site in found if site is not None)
            for site, count in held.items():
                self._charged[Place(lock, *site)] += waiting * count / held.total()
            if not held:
                self._between_holds[lock] += waiting

    def _names_of(self, key: int) -> tuple[str, str]:
        return self._names.of(key), self._names.label_of(key)

    def _group_of(self, key: int) -> str:
        if key not in self._groups:
            name = self._names.group_of(key)
            if name.startswith("(unknown)"):  # it may have been made since the names were read
                self._names = Names(self._slots.history)
                name = self._names.group_of(key)
            self._groups[key] = name
        return self._groups[key]

    def _site(self, site: int) -> tuple[str, tuple[str, ...]] | None:
        """None if the holder has moved on to another lock."""
        if site not in self._sites:
            line = sites.line_of(self._slots.history, site)
            if line is None:
                return None if site else (NOT_TRACED, ())
            self._sites[site] = line, tuple(sites.stack_of(self._slots.history, site))
        return self._sites[site]
