"""A holder's side of holding: nesting, the notice of a death, and the ends of `with` blocks."""

import sys
from collections.abc import Callable

from .._memory import layout
from .._protocol import handoff, locking, patience, permits, steps, waitq
from .._slots import tasks
from .._slots.holds import Hold, Holder
from .._system import machine
from .._system.frames import warn_caller
from ..errors import DeadlockError, NotOwnerError, OwnerDiedWarning
from . import handle
from .handle import Handle


def acquire(lock: Handle, timeout: int) -> bool:
    return steps.enter_fast(lock, lock.mode) or acquire_in_full(lock, timeout)


def acquire_in_full(lock: Handle, timeout: int) -> bool:
    holder = lock.attrs.scope.open_registry().current()
    lock.attrs.recent = holder.first
    if holder.tasks or holder.entrants:
        return acquire_beside_others(lock, holder, timeout)
    return acquire_as(lock, holder, timeout)


def acquire_beside_others(lock: Handle, thread: Holder, timeout: int) -> bool:
    """The thread's tasks, or a detached hold that it is taking, may have to do with the lock."""
    entrant = entrant_for(lock, thread)
    if entrant is not None:
        return reacquire(lock, entrant, entrant.find(lock.key), timeout)  # type: ignore[arg-type]
    reap_stranded(lock, thread)
    holder = tasks.acting(thread, lock.key)
    if holder is thread:
        return acquire_in_thread(lock, thread, thread, timeout)
    return acquire_as(lock, holder, timeout)


def entrant_for(lock: Handle, thread: Holder) -> Holder | None:
    """A detached hold whose entry has run the caller, as its repair or as a signal handler."""
    if layout.kind_of(lock.key) != layout.KIND_SEMAPHORE:
        for entrant in thread.entrants:
            if entrant.find(lock.key) is not None:
                return entrant
    return None


def reap_stranded(lock: Handle, thread: Holder) -> None:
    if tasks.running_task() is None or tasks.is_in_the_way(thread, lock.key, layout.FREE):
        lock.attrs.scope.open_registry().reap_stranded(thread)


def acquire_in_thread(lock: Handle, thread: Holder, holder: Holder, timeout: int) -> bool:
    """For the thread itself, or for a detached hold. Either way, the whole thread waits."""
    if timeout and thread.tasks and tasks.is_in_the_way(thread, lock.key, handle.state_of(lock)):
        if acquire_as(lock, holder, 0):
            return True
        raise behind_own_task(lock)
    return acquire_past(lock, holder, [*thread.with_deputies(), *thread.entrants], timeout)


def acquire_blocking(lock: Handle, holder: Holder, timeout: int) -> bool:
    """For a holder that is known already, by a call that blocks its thread."""
    thread = lock.attrs.scope.open_registry().known()
    if thread.tasks:
        reap_stranded(lock, thread)
        return acquire_in_thread(lock, thread, holder, timeout)
    return acquire_as(lock, holder, timeout)


def behind_own_task(lock: Handle) -> DeadlockError:
    return DeadlockError(
        f"a task of this thread holds or awaits {handle.title(lock)}, and cannot run while the "
        "thread is blocked; use `async with`"
    )


def acquire_as(lock: Handle, holder: Holder, timeout: int) -> bool:
    earlier = earlier_hold(lock, holder)
    if earlier is None:
        if holder.deputy is not None and holder.acting_for(lock.key) is not holder:
            return acquire_as(lock, holder.deputy, timeout)
        return finish_acquire(lock, holder, locking.lock(lock, holder, lock.mode, timeout))
    if holder.task is None and can_be_interrupted(lock, earlier):
        return acquire_in_handler(lock, holder, timeout)
    return reacquire(lock, holder, earlier, timeout)


def earlier_hold(lock: Handle, holder: Holder) -> Hold | None:
    """One that a new acquire would run into, which a permit that has been taken is not."""
    if layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
        permits.shelve_entered(holder, lock.key)
    return holder.find(lock.key)


def finish_acquire(lock: Handle, holder: Holder, hold: Hold | None) -> bool:
    if hold is None:
        return False
    try:
        if layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
            holder.shelve(hold, lock.key)
        elif hold.notice:
            report_owner_death(lock, holder, hold)
    except BaseException:
        locking.abandon(lock, holder)
        raise
    return True


def can_be_interrupted(lock: Handle, earlier: Hold) -> bool:
    """Whether a handler may take a lock that its thread is in the middle of taking or releasing.

    Any other would refuse the handler a moment later too, once the thread held it.
    """
    kind = layout.kind_of(lock.key)
    if kind in (layout.KIND_SEMAPHORE, layout.KIND_PROCESS_LOCK):
        return True
    if earlier.depth or earlier.levels is not None:
        return False
    # In mid-step, only a word that names its holder says whether that is the thread.
    is_plain = lock.size == layout.WORD_SIZE or not machine.load64(earlier.tag)
    return lock.attrs.recursive and is_plain


def acquire_in_handler(lock: Handle, holder: Holder, timeout: int) -> bool:
    """A deputy takes it, so the interrupted call finds its own state as it left it."""
    deputy = lock.attrs.scope.open_registry().register_deputy(holder)
    outer = hold_named_in_word(lock)
    if outer is not None and deputy.find(lock.key) is None:
        # The word goes on naming the thread, so the deputy's release will change nothing.
        hold = locking.begin(lock, deputy, lock.mode)
        hold.mode, hold.depth = lock.mode, 1
        hold.notice = hold.owner_died = outer.notice
        return finish_acquire(lock, deputy, hold)
    return acquire_past(lock, deputy, [holder], timeout)


def hold_named_in_word(lock: Handle) -> Hold | None:
    """This thread's, or that of any handler between it and the caller."""
    named = lock.attrs.algorithm.named_holder(layout.state_of(lock.load()))
    for holder in lock.attrs.scope.open_registry().known().with_deputies():
        hold = holder.find(lock.key)
        if hold is not None and hold.holder_id == named and machine.load64(hold.tag):
            return hold
    return None


def acquire_past(lock: Handle, holder: Holder, interrupted: list[Holder], timeout: int) -> bool:
    """The waits of the interrupted cannot use their turns meanwhile, and must not hold this up."""
    aside = []
    taken = False
    try:
        try:
            for other in interrupted:
                outer = None if other is holder else other.find(lock.key)
                if outer is not None:
                    waiter = outer.waiter
                    if waiter is not None and waiter.id and waitq.stand_aside(waiter):
                        aside.append(waiter)
                    elif waiter is not None and waiter.since:
                        aside.append(waiter)
                        patience.stand_aside(holder.slots, lock, waiter)
                    handoff.wake_next(holder.slots, lock, None)  # a cut release woke nobody
            taken = acquire_as(lock, holder, timeout)
        finally:
            if aside and not holder.is_retired():
                for waiter in aside:
                    waitq.stand_again(waiter)
                    if waiter.since:  # it may be on its way to sleep
                        holder.slots.wake(waiter.id)
                handoff.wake_next(holder.slots, lock, None)
    except BaseException:
        if taken:  # the caller will never know that it has the lock
            release_if_held(lock, holder.acting_for(lock.key), True)
        raise
    return taken


def reacquire(lock: Handle, holder: Holder, hold: Hold, timeout: int) -> bool:
    nests = lock.mode == layout.READ or lock.attrs.recursive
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
        advice = "release it first"
        if handle.index_of(lock) is not None:
            advice += ", or take all at once: keys can share a lock, which hold_keys allows for"
        raise DeadlockError(f"this {who} already holds {name}; {advice}")
    if hold.levels is not None:
        raise DeadlockError(f"this thread has a request pending for {name}; wait for it or cancel")
    raise DeadlockError(
        f"a signal handler or finalizer asked for {name} while its own thread was taking or "
        "releasing it; use a try-lock there, or another lock"
    )


def report_owner_death(lock: Handle, holder: Holder, hold: Hold) -> None:
    """Deliver the notice. It stays on the hold, to go back into the word, until it is spent."""
    repair = handle.repair_of(lock)
    if repair is None:
        hold.handling = sys.exc_info()[1]
        warn_caller(
            f"the last holder of {handle.title(lock)} died, and its data may be half-written. "
            "Check owner_died, or pass on_owner_death to repair it",
            OwnerDiedWarning,
        )
        return
    hold.repairing = True
    if holder.is_secondary and not holder.thread:
        repair_detached(lock, holder, repair)
    else:
        repair(lock)
    if holder.is_retired():  # the callback forked, and this is the child
        raise handle.not_owner(lock)
    hold.depth = 1
    hold.notice = hold.repairing = False
    if hold.asked == layout.READ:
        locking.downgrade(lock, holder, hold)


def repair_detached(lock: Handle, holder: Holder, repair: Callable[[Handle], object]) -> None:
    """Even in a task, the repair's own calls on the lock are meant for the detached hold."""
    entrants = lock.attrs.scope.open_registry().current().entrants
    try:
        entrants.append(holder)
        repair(lock)
    finally:
        entrants.remove(holder)


def acting(lock: Handle) -> Holder:
    """For whom a plain call on a held lock acts."""
    holder = lock.attrs.scope.open_registry().known()
    entrant = entrant_for(lock, holder) if holder.entrants else None
    if entrant is not None:
        return entrant
    if holder.tasks:
        holder = tasks.acting(holder, lock.key)
    if holder.deputy is not None:
        return holder.acting_for(lock.key)
    return holder


def own_hold(lock: Handle, holder: Holder) -> Hold:
    hold = holder.find(lock.key)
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
        hold = holder.find(lock.key)
        if hold is not None and hold.depth:
            return hold
    return None


def depth_of(lock: Handle) -> int:
    hold = acting(lock).find(lock.key)
    return 0 if hold is None else hold.depth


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
    locking.unlock(lock, holder, hold)


def release_in_full(lock: Handle) -> None:
    holder = acting(lock)
    hold = own_hold(lock, holder)
    release(lock, holder, hold, is_failing(hold))


def exit_block(lock: Handle, failed: bool) -> None:
    if layout.kind_of(lock.key) != layout.KIND_SEMAPHORE:
        holder = acting(lock)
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
    hold = holder.find(lock.key)
    if hold is None or not hold.depth:
        return False
    release(lock, holder, hold, failed)
    return True


def exit_unheld(lock: Handle, is_excused: bool) -> None:
    """Ctrl-C can end a condition's wait without the lock, and no second error must hide that."""
    if not lock.attrs.scope.open_registry().leave_inherited(lock.key) and not is_excused:
        raise handle.not_owner(lock)


def is_misplaced(lock: Handle, holder: Holder) -> bool:
    """Whether the block may have begun in another thread, which would keep the lock for good."""
    if holder.gave_up == lock.key or lock.attrs.scope.is_closed():
        return False
    for thread in list(lock.attrs.scope.open_registry().holders.values()):
        hold = thread.find(lock.key)
        if hold is not None and hold.depth:
            return True
    return False
