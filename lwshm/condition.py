"""Conditions and monitors: a mutex, with a second word for those who wait to be notified."""

import operator
from collections.abc import Callable, Coroutine, Mapping
from typing import Any, TypeVar

from ._handles import handle, ownership
from ._handles.async_blocks import AsyncAcquire
from ._handles.handle import Handle
from ._handles.location import Location
from ._holders.holder import Holder
from ._holders.scope import Scope
from ._holders.task_holder import Block, TaskHolder
from ._memory import layout
from ._protocol import handoff, locking, operation, waiting
from ._protocol.operation import Operation
from ._protocol.party import Party
from ._system import event_loops, machine
from ._system.arguments import shortened, wait_of
from ._words.condition import CONDITION
from ._words.mutex import MONITOR
from ._words.options import Options
from .errors import DeadlockError, NotOwnerError
from .primitives import Lock, make_mutex

Result = TypeVar("Result")


class Monitor(Lock):
    """A mutex and a condition in 8 bytes. Get one from a Segment or a Region."""

    sleepers: Handle

    def wait(self, timeout: float | None = None) -> bool:
        """Release the lock, sleep until notified, and take the lock again. False on time-out.

        `timeout` is in seconds. Raises NotOwnerError unless the caller holds the lock.
        """
        return wait_until(self, waiting.deadline_after(wait_of(timeout)))

    def wait_async(self, timeout: float | None = None) -> Coroutine[Any, Any, bool]:
        """`wait` for a task that holds the lock through `async with`."""
        # Now, since `asyncio.wait_for` may run the wait in another task.
        holder = ownership.known_holder_for(self)
        if holder.task is None:
            if ownership.detached_hold(self) is not None:
                ownership.own_hold(self, holder)  # raises, and says why
            raise NotOwnerError(f"this task does not hold {handle.title(self)}; use `async with`")
        return ConditionWait(self.sleepers, holder, True).run(
            self, waiting.deadline_after(wait_of(timeout))
        )

    def wait_for(self, predicate: Callable[[], Result], timeout: float | None = None) -> Result:
        """Wait until the predicate is true, and give its last value."""
        left = wait_of(timeout)
        deadline = waiting.deadline_after(left)
        result = machine.call_user(predicate, ())
        in_time = True
        while not result and in_time:
            in_time = wait_until(self, deadline) and not waiting.has_passed(deadline)
            result = machine.call_user(predicate, ())
        return result

    def notify(self, n: int = 1) -> None:
        """Wake up to `n` live waiters, oldest first. The caller must hold the lock."""
        wake(self, max(0, min(operator.index(n), layout.MAX_WAITERS)))

    def notify_all(self) -> None:
        """Wake all who wait. Raises NotOwnerError unless the caller holds the lock."""
        wake(self, layout.MAX_WAITERS)

    @property
    def nbytes(self) -> int:
        """The size of its two words in shared memory."""
        return self.size + self.sleepers.size

    def _copy(
        self, maker: object, given: Mapping[str, Any] | None, name: str | None, shift: int
    ) -> Handle:
        copy: Monitor = Handle._copy(self, maker, given, name, shift)  # type: ignore[assignment]
        copy.sleepers = self.sleepers._copy(maker, given, name, shift)
        return copy

    def _become_prototypical(self, given: Mapping[str, Any]) -> None:
        Handle._become_prototypical(self, given)
        self.sleepers._become_prototypical(given)

    def _set_timing(self, patience: int, spin: int) -> None:
        Handle._set_timing(self, patience, spin)
        self.sleepers._set_timing(patience, spin)


class Condition(Monitor):
    """A condition variable over any mutex. Get one from a Segment or a Region."""

    def waiters(self) -> list[Party]:
        """The live threads that wait to be notified, oldest first."""
        return self.sleepers.waiters()

    @property
    def nbytes(self) -> int:
        """The size of its word in shared memory, without its mutex's."""
        return self.sleepers.size

    def __repr__(self) -> str:
        return repr(self.sleepers)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.sleepers.__reduce__()


machine.own_methods(Monitor)
machine.own_methods(Condition)


def make_monitor(location: Location) -> Monitor:
    monitor = machine.blank(Monitor)
    handle.bind(monitor, location.source(MONITOR), 0, layout.WRITE)
    monitor.sleepers = handle.handle_at(
        location.next_word().source(CONDITION), 0, layout.NOTIFICATION
    )
    return monitor


def make_condition(location: Location, lock: Lock | None) -> Condition:
    """With no lock, the word after it is its mutex, which nests as `threading`'s does."""
    if lock is None:
        lock = make_mutex(location.next_word().with_options(Options("mutex", {"recursive": True})))
    condition = machine.blank(Condition)
    handle.bind_like(condition, lock, lock.maker, lock.given, 0)
    condition.sleepers = handle.handle_at(location.source(CONDITION), 0, layout.NOTIFICATION)
    return condition


def check_mutex(lock: object, scope: Scope) -> None:
    if not isinstance(lock, Lock) or handle.side_of(lock) is not None:
        raise TypeError(f"a condition's lock must be an lwshm mutex, not {shortened(lock)}")
    if handle.source_of(lock).scope.open_registry() is not scope.open_registry():
        raise ValueError(f"{handle.title(lock)} belongs to another segment than the condition")


def wake(monitor: Monitor, count: int) -> None:
    holder = ownership.known_holder_for(monitor)
    if holder.holds.find(monitor.key) is not None or ownership.detached_hold(monitor) is None:
        ownership.own_hold(monitor, holder)
    memory = monitor.sleepers.attrs.scope.borrow()
    if layout.tail_of(monitor.sleepers.load()):
        handoff.notify(holder.slots, monitor.sleepers, count)
    del memory


def is_deserted(monitor: Monitor) -> bool:
    """In this order, since one that is on its way to sleep has the mutex until it has queued."""
    return not monitor.load() and not monitor.sleepers.load()


def wait_until(monitor: Monitor, deadline: int) -> bool:
    wait = ConditionWait(monitor.sleepers, ownership.known_holder_for(monitor), False)
    return operation.run(wait.run(monitor, deadline))


class ConditionWait(Operation):
    """A wait to be notified, with the mutex let go meanwhile."""

    mutex: Monitor
    block: Block | None  # the `async with` that the wait is in, if any

    async def run(self, mutex: Monitor, deadline: int) -> bool:
        self.mutex, holder = mutex, self.holder
        held = ownership.own_hold(mutex, holder)
        self.check_not_nested()
        if held.repairing:
            raise DeadlockError(f"cannot wait on {self.word} in on_owner_death; wait after it")
        depth, self.block = held.depth, block_of(holder, self.mutex.key)
        notified = False
        try:
            try:
                self.begin(layout.NOTIFICATION)
                self.join(0)  # first, so that no notifier can miss us
                held.depth = 1
                ownership.release(mutex, holder, held, ownership.is_failing(held))
                await self.sleep(deadline)
                notified, self.waiter.chosen = self.waiter.chosen, False  # even if it was late
                holder.take_back_waiter(self.hold)
                holder.holds.remove(self.hold)
            except GeneratorExit:
                depth = 0  # it is being thrown away, and can await nothing more
                self.abandon()
                raise
            except BaseException:
                self.abandon()
                raise
            finally:
                if depth:
                    await self.lock_again(depth)
        except BaseException:
            if notified and not self.word.attrs.scope.is_closed():
                handoff.notify(holder.slots, self.word, 1)  # never to be acted on, so it passes on
            raise
        finally:
            self.finish()
        return notified

    async def lock_again(self, depth: int) -> None:
        """Through any cancellation, as in `asyncio.Condition`: the caller's block may go on."""
        mutex, holder, cancelled = self.mutex, self.holder, None
        if holder.is_retired():  # its task has ended, or a signal handler has forked
            return
        while holder.holds.find(mutex.key) is None and not self.is_forsaken():
            if not self.on_loop:
                ownership.acquire_for(mutex, holder, waiting.FOREVER)
                break
            try:
                await AsyncAcquire(mutex, holder, True).take(waiting.FOREVER)
                if self.is_forsaken():
                    locking.abandon(mutex, holder)
            except event_loops.cancellation() as error:
                cancelled = error
        if self.is_forsaken():
            raise cancelled or NotOwnerError(
                f"the block over {handle.title(mutex)} ended during this wait; await the wait in it"
            )
        ownership.own_hold(mutex, holder).depth = depth
        if cancelled is not None:
            raise cancelled

    def is_forsaken(self) -> bool:
        """Whether the holder has left its block, with this wait going on in another task."""
        if self.block is None:
            return False
        holder: TaskHolder = self.holder  # type: ignore[assignment]
        return not holder.is_in_block(self.mutex.key, self.block)


def block_of(holder: Holder, key: int) -> Block | None:
    if not isinstance(holder, TaskHolder):
        return None
    task = holder
    return task.newest_block(key)
