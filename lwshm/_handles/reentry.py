"""A signal handler or a finalizer asks for a lock that its own thread is taking or releasing.

The interrupted call cannot go on until the handler has returned. So the handler must never wait
for it: not for its hold, and not for its place in the queue.
"""

from .._holders.holder import Holder
from .._holders.holds import Hold
from .._holders.thread_holder import ThreadHolder
from .._memory import layout
from .._protocol import handoff, locking, patience, waitq
from .._slots.slots import Waiter
from .._system import machine
from .handle import Handle


def is_allowed(lock: Handle, earlier: Hold) -> bool:
    """Any other lock would refuse the handler a moment later too, once the thread held it."""
    kind = layout.kind_of(lock.key)
    if kind in (layout.KIND_SEMAPHORE, layout.KIND_PROCESS_LOCK):
        return True
    if earlier.depth or earlier.levels is not None:
        return False
    # In mid-step, only a word that names its holder says whether that is the thread.
    is_plain = lock.size == layout.WORD_SIZE or not machine.load64(earlier.tag)
    return lock.attrs.recursive and is_plain


def share_hold(lock: Handle, deputy: Holder) -> Hold | None:
    """If the interrupted call is inside the lock just now, a hold for the deputy within that one.

    The word goes on naming the interrupted holder, so the deputy's release will change nothing.
    """
    named = lock.attrs.algorithm.named_holder(layout.state_of(lock.load()))
    for holder in lock.attrs.scope.open_registry().known().with_deputies():
        outer = holder.holds.find(lock.key)
        is_inside = outer is not None and outer.holder_id == named and machine.load64(outer.tag)
        if outer is not None and is_inside and deputy.holds.find(lock.key) is None:
            hold = locking.begin(lock, deputy, lock.mode)
            hold.mode, hold.depth = lock.mode, 1
            hold.notice = hold.owner_died = outer.notice
            return hold
    return None


def stand_aside(lock: Handle, thread: ThreadHolder, holder: Holder, aside: list[Waiter]) -> None:
    """Have the thread's other waits for this lock give up their turns. Adds them to `aside`."""
    for other in [*thread.with_deputies(), *thread.taking]:
        outer = None if other is holder else other.holds.find(lock.key)
        if outer is None:
            continue
        waiter = outer.waiter
        if waiter is not None and waiter.id and waitq.stand_aside(waiter):
            aside.append(waiter)
        elif waiter is not None and waiter.since:
            aside.append(waiter)
            patience.stand_aside(holder.slots, lock, waiter)
        handoff.wake_next(holder.slots, lock, None)  # a cut release woke nobody


def stand_again(lock: Handle, holder: Holder, aside: list[Waiter]) -> None:
    if aside and not holder.is_retired():
        for waiter in aside:
            waitq.stand_again(waiter)
            if waiter.since:  # it may be on its way to sleep
                holder.slots.wake(waiter.id)
        handoff.wake_next(holder.slots, lock, None)
