"""The lock behind `sync.Lock`, with `multiprocessing`'s manners."""

from types import TracebackType

from . import handle, layout, locking, machine, ownership, recovery, turns, waiting
from .arguments import lenient_timeout_of
from .handle import Handle, Source


class ProcessLock(Handle):
    def __init__(self, source: Source) -> None:
        handle.aim(self, source, 0, layout.WRITE)
        self.liveness = self.family.scope.open_waiters().slots.liveness

    def acquire(self, block: bool = True, timeout: float | None = None) -> bool:
        """Take the lock. The process that has it already waits like any other."""
        if block is True and timeout is None:
            return take(self, waiting.FOREVER)
        return take(self, lenient_timeout_of(block, timeout))

    def release(self) -> None:
        """Free the lock, whoever took it."""
        give(self)

    def locked(self) -> bool:
        slots = self.family.scope.open_waiters().slots
        state = recovery.true_state(slots, self, layout.state_of(self.load()))
        return state not in (layout.FREE, layout.NOTICE)

    def _is_ours(self) -> bool:
        return layout.with_tail(self.load(), 0) == own_word(self)

    def __enter__(self) -> bool:
        return take(self, waiting.FOREVER)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        give(self)


def own_word(lock: ProcessLock) -> int:
    return layout.make_word(layout.taken_by(lock.liveness.process), 0)


def take(lock: ProcessLock, timeout: int) -> bool:
    if lock.liveness.process and machine.cas64(lock.address, 0, own_word(lock)):
        return True
    if not ownership.take(lock, timeout):
        return False
    holder = lock.family.scope.open_waiters().known()
    hold = ownership.own_hold(lock, holder)
    hold.mode, hold.notice = layout.READ, False
    if layout.tail_of(lock.load()):  # a mark or a dead waiter would keep everyone off the fast path
        locking.hand_off(lock, holder, hold)
    locking.unlock(lock, holder, hold)
    return True


def give(lock: ProcessLock) -> None:
    if machine.cas64(lock.address, own_word(lock), 0):
        return
    while True:
        value = lock.load()
        if layout.state_of(value) == layout.FREE:
            raise ValueError("semaphore or lock released too many times")
        if lock.cas(value, layout.with_state(value, layout.FREE)):
            break
    turns.tend(lock.family.scope.open_waiters().slots, lock, None)
