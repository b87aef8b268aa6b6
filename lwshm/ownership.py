"""A holder's side of holding: nesting, the notice of a death, and the ends of `with` blocks."""

import sys
from collections.abc import Callable

from . import handle, layout, loans, locking, machine, tasks, turns, waitq
from .errors import DeadlockError, NotOwnerError, OwnerDiedWarning, warn_caller
from .handle import Handle
from .holds import Hold, Holder


def take(lock: Handle, timeout: int) -> bool:
    holder = lock.family.scope.open_waiters().current()
    lock.family.recent = holder.first
    if holder.tasks or holder.entrants:
        return take_beside_others(lock, holder, timeout)
    return take_as(lock, holder, timeout)


def take_beside_others(lock: Handle, thread: Holder, timeout: int) -> bool:
    """The thread's tasks, or a detached hold that it is taking, may have to do with the lock."""
    entrant = entrant_for(lock, thread)
    if entrant is not None:
        return take_again(lock, entrant, entrant.find(lock.key), timeout)  # type: ignore[arg-type]
    dismiss_stranded(lock, thread)
    holder = tasks.acting(thread, lock.key)
    if holder is thread:
        return take_in_thread(lock, thread, thread, timeout)
    return take_as(lock, holder, timeout)


def entrant_for(lock: Handle, thread: Holder) -> Holder | None:
    """A detached hold whose entry has run the caller, as its repair or as a signal handler."""
    if layout.kind_of(lock.key) != layout.KIND_SEMAPHORE:
        for entrant in thread.entrants:
            if entrant.find(lock.key) is not None:
                return entrant
    return None


def dismiss_stranded(lock: Handle, thread: Holder) -> None:
    if tasks.running_task() is None or tasks.is_in_the_way(thread, lock.key, layout.FREE):
        lock.family.scope.open_waiters().dismiss_stranded(thread)


def take_in_thread(lock: Handle, thread: Holder, holder: Holder, timeout: int) -> bool:
    """For the thread itself, or for a detached hold. Either way, the whole thread waits."""
    if timeout and thread.tasks and tasks.is_in_the_way(thread, lock.key, handle.state_of(lock)):
        if take_as(lock, holder, 0):
            return True
        raise DeadlockError(
            f"a task of this thread holds or awaits {handle.title(lock)}, and cannot run while the "
            "thread is blocked; use `async with`"
        )
    return take_past(lock, holder, [*thread.with_deputies(), *thread.entrants], timeout)


def take_as(lock: Handle, holder: Holder, timeout: int) -> bool:
    earlier = earlier_hold(lock, holder)
    if earlier is None:
        if holder.deputy is not None and holder.acting_for(lock.key) is not holder:
            return take_as(lock, holder.deputy, timeout)
        return arrive(lock, holder, locking.lock(lock, holder, lock.mode, timeout))
    if holder.task is None and can_be_interrupted(lock, earlier):
        return take_in_handler(lock, holder, earlier, timeout)
    return take_again(lock, holder, earlier, timeout)


def earlier_hold(lock: Handle, holder: Holder) -> Hold | None:
    """One that a new acquire would run into, which a permit that has been taken is not."""
    if layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
        loans.shelve_entered(holder, lock.key)
    return holder.find(lock.key)


def arrive(lock: Handle, holder: Holder, hold: Hold | None) -> bool:
    if hold is None:
        return False
    try:
        if layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
            holder.shelve(hold, lock.key)
        elif hold.notice:
            tell(lock, holder, hold)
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
    is_plain = lock.size == layout.WORD_SIZE or not machine.load64(earlier.record)
    return lock.family.recursive and is_plain


def take_in_handler(lock: Handle, holder: Holder, outer: Hold, timeout: int) -> bool:
    """A deputy takes it, so the interrupted call finds its own state as it left it."""
    deputy = lock.family.scope.open_waiters().enrol_deputy(holder)
    algorithm = lock.family.algorithm
    is_inside = algorithm.named_holder(layout.state_of(lock.load())) == outer.holder_id
    if is_inside and machine.load64(outer.record) and deputy.find(lock.key) is None:
        # The word goes on naming the thread, so the deputy's release will change nothing.
        hold = locking.begin(lock, deputy, lock.mode)
        hold.mode, hold.depth = lock.mode, 1
        hold.notice = hold.owner_died = outer.notice
        return arrive(lock, deputy, hold)
    return take_past(lock, deputy, [holder], timeout)


def take_past(lock: Handle, holder: Holder, interrupted: list[Holder], timeout: int) -> bool:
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
                    turns.tend(holder.slots, lock, None)  # a cut release may have woken nobody yet
            taken = take_as(lock, holder, timeout)
        finally:
            if aside and not holder.is_retired():
                for waiter in aside:
                    waitq.stand_again(waiter)
                turns.tend(holder.slots, lock, None)
    except BaseException:
        if taken:  # the caller will never know that it has the lock
            end_if_held(lock, holder.acting_for(lock.key), True)
        raise
    return taken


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
    entrants = lock.family.scope.open_waiters().current().entrants
    try:
        entrants.append(holder)
        repair(lock)
    finally:
        entrants.remove(holder)


def acting(lock: Handle) -> Holder:
    """For whom a plain call on a held lock acts."""
    holder = lock.family.scope.open_waiters().known()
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
    for holder in list(lock.family.scope.open_waiters().detached):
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
    if layout.kind_of(lock.key) != layout.KIND_SEMAPHORE:
        holder = acting(lock)
        if not end_if_held(lock, holder, failed):
            end_unheld(lock, failed and not is_misplaced(lock, holder))
    elif not loans.end_block(lock, loans.RETURN) and not failed:
        raise handle.not_owner(lock)


def end_block_as(lock: Handle, holder: Holder, failed: bool) -> None:
    if not end_if_held(lock, holder, failed):
        end_unheld(lock, failed)


def end_if_held(lock: Handle, holder: Holder, failed: bool) -> bool:
    if layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
        return loans.end_own(lock, holder, loans.RETURN)
    hold = holder.find(lock.key)
    if hold is None or not hold.depth:
        return False
    give(lock, holder, hold, failed)
    return True


def end_unheld(lock: Handle, is_excused: bool) -> None:
    """Ctrl-C can end a condition's wait without the lock, and no second error must hide that."""
    if not lock.family.scope.open_waiters().leave_inherited(lock.key) and not is_excused:
        raise handle.not_owner(lock)


def is_misplaced(lock: Handle, holder: Holder) -> bool:
    """Whether the block may have begun in another thread, which would keep the lock for good."""
    if holder.gave_up == lock.key or lock.family.scope.closed:
        return False
    for thread in list(lock.family.scope.open_waiters().holders.values()):
        hold = thread.find(lock.key)
        if hold is not None and hold.depth:
            return True
    return False
