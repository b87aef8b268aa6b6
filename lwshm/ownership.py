"""A holder's side of holding: nesting, the notice of a death, and the ends of `with` blocks."""

import sys

from . import handle, layout, locking, tasks
from .errors import DeadlockError, OwnerDiedWarning, warn_caller
from .handle import Handle
from .holds import Hold, Holder


def take(lock: Handle, timeout: int) -> bool:
    holder = lock.family.scope.open_waiters().current()
    lock.family.recent = holder.first
    if holder.tasks:
        return take_beside_tasks(lock, holder, timeout)
    return take_as(lock, holder, timeout)


def take_beside_tasks(lock: Handle, thread: Holder, timeout: int) -> bool:
    if tasks.running_task() is None or tasks.is_in_the_way(thread, lock.key, layout.FREE):
        lock.family.scope.open_waiters().dismiss_stranded(thread)
    holder = tasks.acting(thread, lock.key)
    if (
        holder is thread
        and timeout
        and tasks.is_in_the_way(thread, lock.key, handle.state_of(lock))
    ):
        if take_as(lock, thread, 0):
            return True
        raise DeadlockError(
            f"a task of this thread holds or awaits {handle.title(lock)}, and cannot run while the "
            "thread is blocked; use `async with`"
        )
    return take_as(lock, holder, timeout)


def take_as(lock: Handle, holder: Holder, timeout: int) -> bool:
    earlier = earlier_hold(lock, holder)
    if earlier is not None:
        return take_again(lock, holder, earlier, timeout)
    return arrive(lock, holder, locking.lock(lock, holder, lock.mode, timeout))


def earlier_hold(lock: Handle, holder: Holder) -> Hold | None:
    """One that a new acquire would run into. A permit is shelved, to make room for the next."""
    hold = holder.find(lock.key)
    if hold is not None and hold.depth and layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
        holder.shelve(hold)
        return None
    return hold


def arrive(lock: Handle, holder: Holder, hold: Hold | None) -> bool:
    if hold is not None and hold.notice:
        try:
            tell(lock, holder, hold)
        except BaseException:
            locking.abandon(lock, holder)
            raise
    return hold is not None


def take_again(lock: Handle, holder: Holder, hold: Hold, timeout: int) -> bool:
    nests = lock.mode == layout.READ or lock.family.recursive
    if hold.depth and hold.asked == lock.mode and nests:
        hold.nest()  # the word counts the thread once, so this passes the queue
        return True
    if not timeout:
        return False
    name = handle.title(lock)
    if hold.depth:
        who = "thread" if holder.task is None else "task"
        if hold.asked != lock.mode and layout.kind_of(lock.key) == layout.KIND_RWLOCK:
            held, change = ("write", "downgrade")
            if lock.mode == layout.WRITE:
                held, change = ("read", "upgrade")
            raise DeadlockError(
                f"this {who} already holds rwlock {handle.name_of(lock)!r} to {held}; release that "
                f"first, or call {change}()"
            )
        raise DeadlockError(f"this {who} already holds {name}; release it first")
    if hold.levels is not None:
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


def acting(lock: Handle) -> Holder:
    """For whom a plain call on a held lock acts."""
    holder = lock.family.scope.open_waiters().known()
    return tasks.acting(holder, lock.key) if holder.tasks else holder


def own_hold(lock: Handle, holder: Holder) -> Hold:
    hold = holder.find(lock.key)
    if hold is None or not hold.depth or hold.asked != lock.mode:
        raise handle.not_owner(lock)
    return hold


def depth_of(lock: Handle) -> int:
    hold = acting(lock).find(lock.key)
    return 0 if hold is None else hold.depth


def is_failing(hold: Hold) -> bool:
    """In a `finally` that an exception is passing through, the data has not been repaired."""
    return hold.notice and sys.exc_info()[1] is not hold.handling


def give(lock: Handle, holder: Holder, hold: Hold, failed: bool) -> None:
    if hold.depth > 1:
        hold.unnest()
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
    end_block_as(lock, acting(lock), failed)


def end_block_as(lock: Handle, holder: Holder, failed: bool) -> None:
    hold = latest_hold(lock, holder)
    if hold is not None and hold.depth:
        give(lock, holder, hold, failed)
    # Ctrl-C can end a condition's wait without the lock, and must not be hidden by a second error.
    elif not lock.family.scope.open_waiters().leave_inherited(lock.key) and not failed:
        raise handle.not_owner(lock)


def latest_hold(lock: Handle, holder: Holder) -> Hold | None:
    hold = holder.find(lock.key)
    if hold is not None and not hold.depth and holder.shelved.get(lock.key):
        return holder.shelved[lock.key].pop()  # a generator's, while its task awaits the next
    return hold if hold is not None else holder.unshelve(lock.key)
