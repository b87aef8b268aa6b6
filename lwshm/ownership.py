"""A thread's side of holding: nesting, the notice of a death, and the ends of `with` blocks."""

import sys
from types import TracebackType

from . import handle, layout, locking, steps, waiting
from .arguments import timeout_of
from .errors import DeadlockError, OwnerDiedWarning, warn_caller
from .handle import Handle
from .holds import Hold, Holder


class Holdable(Handle):
    """A handle that a `with` block can hold."""

    def __enter__(self) -> bool:
        return steps.enter_fast(self, self.mode) or take(self, waiting.FOREVER)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        if not steps.leave_fast(self, self.mode):
            end_block(self, kind is not None)

    def hold(self, timeout: float | None = None) -> "Holding":
        """For `with`: raises LockTimeoutError if the lock is not had in time."""
        return Holding([self], timeout_of(True, timeout))


class Holding:
    """What `hold()` gives: a `with` block over all of some locks, or none."""

    def __init__(self, locks: "list[Handle]", timeout: int) -> None:
        self.locks = locks
        self.timeout = timeout

    def __enter__(self) -> bool:
        deadline = waiting.deadline_after(self.timeout)
        taken = 0
        try:
            for lock in self.locks:
                if not take(lock, waiting.time_left(deadline, self.timeout)):
                    raise handle.timed_out(lock, self.timeout)
                taken += 1
        except BaseException:
            end_blocks(self.locks[:taken], True)
            raise
        return True

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        end_blocks(self.locks, kind is not None)


def take(lock: Handle, timeout: int) -> bool:
    holder = lock.family.scope.open_waiters().current()
    lock.family.recent = holder.first
    hold = holder.find(lock.key)
    if hold is not None:
        if not hold.depth or layout.kind_of(lock.key) != layout.KIND_SEMAPHORE:
            return take_again(lock, hold, timeout)
        holder.shelve(hold)
    hold = locking.lock(lock, holder, lock.mode, timeout)
    if hold is None:
        return False
    if hold.notice:
        try:
            tell(lock, holder, hold)
        except BaseException:
            locking.abandon(lock, holder)
            raise
    return True


def take_again(lock: Handle, hold: Hold, timeout: int) -> bool:
    nests = lock.mode == layout.READ or lock.family.recursive
    if hold.depth and hold.asked == lock.mode and nests:
        hold.depth += 1  # the word counts the thread once, so this passes the queue
        return True
    if not timeout:
        return False
    name = handle.title(lock)
    if hold.depth:
        raise DeadlockError(f"this thread already holds {name}; release it first")
    if hold.request is not None:
        raise DeadlockError(f"this thread has a request pending for {name}; wait for it or cancel")
    raise DeadlockError(
        f"a signal handler or finalizer asked for {name} while its own thread was taking or "
        "releasing it; use a try-lock there, or another lock"
    )


def tell(lock: Handle, holder: Holder, hold: Hold) -> None:
    """Deliver the notice. It stays on the hold, to go back into the word, until it is spent."""
    repair = handle.source_of(lock).origin.options.on_owner_death
    if repair is None:
        hold.handling = sys.exc_info()[1]
        warn_caller(
            f"the last holder of {handle.title(lock)} died, and its data may be half-written. "
            "Check owner_died, or pass on_owner_death to repair it",
            OwnerDiedWarning,
        )
        return
    hold.repairing = True
    repair(lock)
    if holder.retired:  # the callback forked, and this is the child
        raise handle.not_owner(lock)
    hold.depth = 1
    hold.notice = hold.repairing = False
    if hold.asked == layout.READ:
        locking.downgrade(lock, holder, hold)


def own_hold(lock: Handle, holder: Holder) -> Hold:
    hold = holder.find(lock.key)
    if hold is None or not hold.depth or hold.asked != lock.mode:
        raise handle.not_owner(lock)
    return hold


def is_failing(hold: Hold) -> bool:
    """In a `finally` that an exception is passing through, the data has not been repaired."""
    return hold.notice and sys.exc_info()[1] is not hold.handling


def give(lock: Handle, holder: Holder, hold: Hold, failed: bool) -> None:
    if hold.depth > 1:
        hold.depth -= 1
        return
    if hold.repairing:
        return  # the hold is the acquire's, which has yet to return
    if hold.waiter is not None:
        raise DeadlockError(
            f"a signal handler or finalizer released {handle.title(lock)} while its own thread was "
            "changing the hold; release it in the thread's own code"
        )
    if hold.notice:
        hold.notice = failed
    locking.unlock(lock, holder, hold)


def end_block(lock: Handle, failed: bool) -> None:
    waiters = lock.family.scope.open_waiters()
    holder = waiters.known()
    hold = holder.find(lock.key)
    if hold is None:
        hold = holder.unshelve(lock.key)
    if hold is not None and hold.depth:
        give(lock, holder, hold, failed)
    # Ctrl-C can end a condition's wait without the lock, and must not be hidden by a second error.
    elif not waiters.leave_inherited(lock.key) and not failed:
        raise handle.not_owner(lock)


def end_blocks(locks: "list[Handle]", failed: bool) -> None:
    """Release every one, last first, even if some cannot be."""
    trouble = None
    for lock in reversed(locks):
        try:
            end_block(lock, failed)
        except BaseException as error:
            trouble = trouble or error
    if trouble is not None:
        raise trouble
