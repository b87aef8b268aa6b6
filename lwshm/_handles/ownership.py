"""A holder's way into a lock and out again: nesting, the notice of a death, and ends of blocks."""

import sys
from collections.abc import Callable
from typing import Any

from .._holders import task_holder
from .._holders.holder import Holder
from .._holders.holds import Hold
from .._holders.thread_holder import Principal, ThreadHolder
from .._memory import layout
from .._protocol import locking, permits, steps
from .._slots.slots import Waiter
from .._system import event_loops
from .._system.frames import warn_caller
from .._words.word import identity_of
from ..errors import DeadlockError, NotOwnerError, OwnerDiedWarning
from . import handle, reentry
from .handle import Handle

# As a handle's `given`: its user looks for the notice itself.
SILENT: dict[str, Any] = {}
# In the `given` that the handles of a batch share: the key of the last one to have warned.
WARNED_OF = "warned of"


class Announcement:
    """As `on_owner_death`: it stands in for the usual warning, and repairs nothing."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self.announce = announce

    def __call__(self, lock: object) -> None:
        self.announce()


def holder_for(lock: Handle) -> Holder:
    """For whom a plain call on this lock acts. A thread that has no slot yet gets one."""
    return lock.attrs.scope.open_registry().current().acting_for(lock.key, identity_of(lock))


def known_holder_for(lock: Handle) -> Holder:
    """The same, for a call that is only about a hold that exists already."""
    return lock.attrs.scope.open_registry().known().acting_for(lock.key, identity_of(lock))


# ---- In


def acquire(lock: Handle, timeout: int) -> bool:
    return steps.enter_fast(lock, lock.mode) or acquire_for(lock, holder_for(lock), timeout)


def acquire_for(lock: Handle, holder: Holder, timeout: int) -> bool:
    """Every acquire that blocks its thread comes here, unless the fast path has served it."""
    earlier = earlier_hold(lock, holder)
    if earlier is not None:
        if isinstance(holder, Principal) and reentry.is_allowed(lock, earlier):
            return take_by_deputy(lock, holder, timeout)
        return nest(lock, holder, earlier, timeout)
    thread = lock.attrs.scope.open_registry().known()
    if thread.has_tasks:
        return take_beside_tasks(lock, thread, holder, timeout)
    return take(lock, thread, holder, timeout)


def earlier_hold(lock: Handle, holder: Holder) -> Hold | None:
    """One that a new acquire would run into, which a permit that has been taken is not."""
    if layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
        permits.pool_entered(holder, lock.key)
    return holder.holds.find(lock.key)


def take(lock: Handle, thread: ThreadHolder, holder: Holder, timeout: int) -> bool:
    if thread.deputy is None and not thread.taking:
        return take_and_accept(lock, holder, timeout)
    # This call may have interrupted a wait of the same thread's for this lock, and must pass it.
    aside: list[Waiter] = []
    taken = False
    try:
        try:
            reentry.stand_aside(lock, thread, holder, aside)
            taken = take_and_accept(lock, holder, timeout)
        finally:
            reentry.stand_again(lock, holder, aside)
    except BaseException:
        if taken:  # the caller will never know that it has the lock
            release_if_held(lock, holder, True)
        raise
    return taken


def take_and_accept(lock: Handle, holder: Holder, timeout: int) -> bool:
    try:
        return accept(lock, holder, locking.lock(lock, holder, lock.mode, timeout))
    except BaseException:  # an interrupt may have come between the two
        locking.abandon(lock, holder)
        raise


def take_beside_tasks(lock: Handle, thread: ThreadHolder, holder: Holder, timeout: int) -> bool:
    """The thread's tasks cannot run while it is blocked, so it must not wait for one of them."""
    registry = lock.attrs.scope.open_registry()
    if event_loops.running_task() is None and thread.may_have_closed_loop():
        registry.reap_stranded(thread)
    if take(lock, thread, holder, 0):  # first, since the rest takes a look at every task
        return True
    if task_holder.is_in_the_way(thread, lock.key, layout.FREE):
        registry.reap_stranded(thread)
        if take(lock, thread, holder, 0):
            return True
    if timeout and task_holder.is_in_the_way(thread, lock.key, handle.state_of(lock)):
        raise DeadlockError(
            f"a task of this thread holds or awaits {handle.title(lock)}, and cannot run while the "
            "thread is blocked; use `async with`"
        )
    return timeout != 0 and take(lock, thread, holder, timeout)


def take_by_deputy(lock: Handle, principal: Principal, timeout: int) -> bool:
    """For a signal handler or a finalizer that has interrupted a call on the same lock."""
    deputy = principal.appoint_deputy()
    shared = reentry.share_hold(lock, deputy)
    if shared is not None:
        return accept(lock, deputy, shared)
    return acquire_for(lock, deputy, timeout)


def accept(lock: Handle, holder: Holder, hold: Hold | None) -> bool:
    """The last step of an acquire, given the hold that it has got, if any."""
    if hold is None:
        return False
    try:
        if layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
            holder.holds.pool_permit(hold, lock.key)
        elif hold.notice:
            report_owner_death(lock, holder, hold)
    except BaseException:
        locking.abandon(lock, holder)
        raise
    return True


def nest(lock: Handle, holder: Holder, hold: Hold, timeout: int) -> bool:
    """For a holder that holds or awaits the lock already."""
    nests = lock.mode == layout.READ or lock.attrs.recursive
    if hold.depth and hold.asked == lock.mode and nests:
        hold.nest()  # the word counts the holder once, so this passes the queue
        return True
    if not timeout:
        return False
    raise DeadlockError(why_it_cannot_nest(lock, holder, hold))


def why_it_cannot_nest(lock: Handle, holder: Holder, hold: Hold) -> str:
    name, who = handle.title(lock), "thread" if holder.task is None else "task"
    if not hold.depth and hold.levels is not None:
        return f"this thread has a request pending for {name}; wait for it or cancel"
    if not hold.depth:
        return (
            f"a signal handler or finalizer asked for {name} while its own thread was taking or "
            "releasing it; use a try-lock there, or another lock"
        )
    if hold.asked != lock.mode and layout.kind_of(lock.key) == layout.KIND_RWLOCK:
        held, change = ("read", "upgrade") if lock.mode == layout.WRITE else ("write", "downgrade")
        return (
            f"this {who} already holds rwlock {handle.name_of(lock)!r} to {held}; release that "
            f"first, or call {change}()"
        )
    advice = "release it first"
    if handle.index_of(lock) is not None:
        advice += ", or take all at once: keys can share a lock, which hold_keys allows for"
    return f"this {who} already holds {name}; {advice}"


def report_owner_death(lock: Handle, holder: Holder, hold: Hold) -> None:
    """Deliver the notice. It stays on the hold, to go back into the word, until it is spent."""
    repair = handle.repair_of(lock)
    if repair is None or type(repair) is Announcement:
        hold.handling = sys.exc_info()[1]
        if repair is not None:
            holder.run_repair(repair, lock)
        elif lock.given is not SILENT:
            warn_of_death(lock, holder)
        return
    hold.repairing = True
    holder.run_repair(repair, lock)
    if holder.is_retired():  # the callback forked, and this is the child
        raise handle.not_owner(lock)
    hold.depth = 1
    hold.notice = hold.repairing = False
    if hold.asked == layout.READ:
        locking.downgrade(lock, holder, hold)


def warn_of_death(lock: Handle, holder: Holder) -> None:
    """Only once for a batch, whose thousands of warnings would take longer than all else."""
    given: Any = lock.given
    also = ""
    if given is not None and WARNED_OF in given:
        first = holder.holds.find(given[WARNED_OF]) if given[WARNED_OF] else None
        if first is not None and first.notice and first.key < lock.key:
            return
        given[WARNED_OF], also = lock.key, ", as may that of later locks in this batch"
    warn_caller(
        f"the last holder of {handle.title(lock)} died, and its data may be half-written{also}. "
        "Check owner_died, or pass on_owner_death to repair it",
        OwnerDiedWarning,
    )


# ---- Inside


def own_hold(lock: Handle, holder: Holder) -> Hold:
    hold = holder.holds.find(lock.key)
    if hold is None or not hold.depth or hold.asked != lock.mode:
        if detached_hold(lock) is not None:
            raise NotOwnerError(
                f"{handle.title(lock)} is under a detached hold, which nothing but the end of its "
                "own block can release or change"
            )
        raise handle.not_owner(lock)
    return hold


def detached_hold(lock: Handle) -> Hold | None:
    """One of this process's. Whether the caller is in its block cannot be known."""
    for holder in list(lock.attrs.scope.open_registry().detached):
        hold = holder.holds.find(lock.key)
        if hold is not None and hold.depth:
            return hold
    return None


def depth_of(lock: Handle) -> int:
    hold = known_holder_for(lock).holds.find(lock.key)
    return 0 if hold is None else hold.depth


# ---- Out


def is_failing(hold: Hold) -> bool:
    """In a `finally` that an exception is passing through, the data has not been repaired."""
    return hold.notice and sys.exc_info()[1] is not hold.handling


def release(lock: Handle, holder: Holder, hold: Hold, failed: bool) -> None:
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
    try:
        is_overwritten = locking.is_overwritten(lock, hold)
    except BaseException:  # an interrupt, and the caller will not release it again
        locking.abandon(lock, holder)
        raise
    lock._unlock(holder, hold)
    if is_overwritten:
        warn_caller(
            f"{handle.title(lock)} was overwritten while it was held, so others may have entered. "
            "Write only your own fields of a record, or use records(), whose locks lie apart",
            RuntimeWarning,
        )


def release_own(lock: Handle) -> None:
    holder = known_holder_for(lock)
    hold = own_hold(lock, holder)
    release(lock, holder, hold, is_failing(hold))


def exit_block(lock: Handle, failed: bool) -> None:
    if layout.kind_of(lock.key) != layout.KIND_SEMAPHORE:
        holder = known_holder_for(lock)
        if not release_if_held(lock, holder, failed):
            exit_unheld(lock, failed and not is_misplaced(lock, holder))
    elif not permits.exit_block(lock, permits.RETURN) and not failed:
        raise handle.not_owner(lock)


def exit_block_as(lock: Handle, holder: Holder, failed: bool) -> None:
    if not release_if_held(lock, holder, failed):
        exit_unheld(lock, failed)


def release_if_held(lock: Handle, holder: Holder, failed: bool) -> bool:
    if layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
        return permits.end_own(lock, holder, permits.RETURN)
    hold = holder.holds.find(lock.key)
    if hold is None or not hold.depth:
        return False
    release(lock, holder, hold, failed)
    return True


def exit_unheld(lock: Handle, is_excused: bool) -> None:
    """Ctrl-C can end a condition's wait without the lock, and no second error must hide that."""
    if not lock.attrs.scope.open_registry().inherited.leave(identity_of(lock)) and not is_excused:
        raise handle.not_owner(lock)


def is_misplaced(lock: Handle, holder: Holder) -> bool:
    """Whether the block may have begun in another thread, which would keep the lock for good."""
    if holder.gave_up == lock.key or lock.attrs.scope.is_closed():
        return False
    for thread in list(lock.attrs.scope.open_registry().threads.values()):
        if thread.holds.has_entered(lock.key):
            return True
    return False
