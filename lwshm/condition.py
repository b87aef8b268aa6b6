"""Conditions and monitors: a mutex, with a second word for those who wait to be notified."""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

from . import condvar, handle, layout, locking, ownership, waiting
from .arguments import FOREVER, nanoseconds, shortened
from .errors import DeadlockError
from .handle import Handle, Source
from .holds import Hold, Holder
from .primitives import Lock
from .scope import Scope
from .slots import Waiter
from .standing import Party

Result = TypeVar("Result")


class Monitor(Lock):
    """A mutex and a condition in 8 bytes. Get one from a Segment or a Region."""

    sleepers: Handle

    def wait(self, timeout: float | None = None) -> bool:
        """Release the lock, sleep until notified, and take the lock again. False on time-out."""
        return wait_until(self, waiting.deadline_after(wait_of(timeout)))

    def wait_for(self, predicate: Callable[[], Result], timeout: float | None = None) -> Result:
        """Wait until the predicate is true, and give its last value."""
        left = wait_of(timeout)
        deadline = waiting.deadline_after(left)
        result = predicate()
        in_time = True
        while not result and in_time:
            in_time = wait_until(self, deadline) and not waiting.has_passed(deadline)
            result = predicate()
        return result

    def notify(self, n: int = 1) -> None:
        """Wake up to `n` live waiters, oldest first. The caller must hold the lock."""
        wake(self, max(0, min(operator.index(n), layout.MAX_WAITERS)))

    def notify_all(self) -> None:
        wake(self, layout.MAX_WAITERS)

    @property
    def nbytes(self) -> int:
        return self.size + self.sleepers.size


class Condition(Monitor):
    """A condition variable over any mutex. Get one from a Segment or a Region."""

    def waiters(self) -> list[Party]:
        """The live threads that wait to be notified, oldest first."""
        return self.sleepers.waiters()

    @property
    def nbytes(self) -> int:
        return self.sleepers.size

    def __repr__(self) -> str:
        return repr(self.sleepers)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.sleepers.__reduce__()


def monitor_at(mutex: Source, sleepers: Source) -> Monitor:
    monitor = Monitor.__new__(Monitor)
    handle.aim(monitor, mutex, 0, layout.WRITE)
    monitor.sleepers = handle.handle_at(sleepers, layout.NOTIFICATION)
    return monitor


def condition_at(lock: Lock, sleepers: Source) -> Condition:
    condition = Condition.__new__(Condition)
    handle.aim(condition, handle.source_of(lock), handle.index_of(lock) or 0, layout.WRITE)
    condition.sleepers = handle.handle_at(sleepers, layout.NOTIFICATION)
    return condition


def check_mutex(lock: object, scope: Scope) -> None:
    if not isinstance(lock, Lock) or handle.side_of(lock) is not None:
        raise TypeError(f"a condition's lock must be an lwshm mutex, not {shortened(lock)}")
    if handle.source_of(lock).scope.open_waiters() is not scope.open_waiters():
        raise ValueError(f"{handle.title(lock)} belongs to another segment than the condition")


def wait_of(timeout: float | None) -> int:
    """As in `threading.Condition`, a negative timeout is none at all."""
    if timeout is None:
        return FOREVER
    return 0 if timeout < 0 else nanoseconds("timeout", timeout)


def wake(monitor: Monitor, count: int) -> None:
    holder = monitor.family.scope.open_waiters().known()
    ownership.own_hold(monitor, holder)
    memory = monitor.sleepers.family.scope.borrow()
    condvar.signal(holder.slots, monitor.sleepers, count)
    del memory


def wait_until(monitor: Monitor, deadline: int) -> bool:
    sleepers = monitor.sleepers
    holder = monitor.family.scope.open_waiters().known()
    held = ownership.own_hold(monitor, holder)
    if held.repairing or holder.find(sleepers.key) is not None:
        raise DeadlockError(
            f"cannot wait on {handle.title(sleepers)} in on_owner_death, or in a signal handler "
            "while the thread is waiting on it; wait in the thread's own code"
        )
    depth = held.depth
    notified = False
    try:
        try:
            hold = locking.begin(sleepers, holder, layout.NOTIFICATION)
            waiter = sleep(monitor, holder, held, hold, deadline)
            notified, waiter.chosen = waiter.chosen, False  # even if the time ran out just before
            holder.take_back_waiter(hold)
            holder.remove(hold)
        except BaseException:
            locking.abandon(sleepers, holder)
            raise
        finally:
            if holder.find(monitor.key) is None:
                ownership.take(monitor, waiting.FOREVER)
            ownership.own_hold(monitor, monitor.family.scope.open_waiters().known()).depth = depth
    except BaseException:
        if notified and not sleepers.family.scope.closed:
            condvar.signal(holder.slots, sleepers, 1)  # it will never be acted on, so it passes on
        raise
    return notified


def sleep(monitor: Monitor, holder: Holder, held: Hold, hold: Hold, deadline: int) -> Waiter:
    sleepers = monitor.sleepers
    waiter = holder.lend_waiter(hold)
    waiting.join(holder.slots, sleepers, hold, waiter)  # first, so that no notifier can miss us
    held.depth = 1
    ownership.give(monitor, holder, held, ownership.is_failing(held))
    waiting.await_turn(sleepers, holder, hold, waiter, deadline)
    waiting.leave(holder.slots, sleepers, waiter)
    return waiter
