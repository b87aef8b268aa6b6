"""How much waiting there has been at each lock lately, from the differences between looks."""

import time
from collections import deque
from dataclasses import dataclass

from ..reports.stats import LockStats, all_waiting

WINDOW = 5.0  # seconds


@dataclass(frozen=True)
class Rate:
    waiting: float  # seconds of it in each second, which is the mean number of waiters
    waits: float  # that have ended, in each second


class Recent:
    def __init__(self) -> None:
        self._looks: deque[tuple[float, dict[str, LockStats]]] = deque()

    def add(self, stats: tuple[LockStats, ...]) -> None:
        now = time.monotonic()
        self._looks.append((now, {lock.name: lock for lock in stats}))
        while len(self._looks) > 2 and now - self._looks[1][0] >= WINDOW:
            self._looks.popleft()

    def rates(self) -> dict[str, Rate]:
        (start, earlier), (end, latest) = self._looks[0], self._looks[-1]
        rates, length = {}, max(end - start, 1e-9)
        for name, lock in latest.items():
            old = earlier.get(name)
            waiting = all_waiting(lock) - (all_waiting(old) if old else 0)
            waits = lock.waits - (old.waits if old else 0)
            # A waiter's death takes its wait away.
            rates[name] = Rate(max(0, waiting / length), max(0, waits / length))
        return rates
