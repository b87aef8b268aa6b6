"""An acquire in two halves: joining the queue now, and waiting for the lock later."""

from .._holders.holder import Holder
from .._holders.holds import Hold, Level
from .._memory import layout
from .._protocol import accounts, handoff, locking, steps, waiting
from .._slots.slots import Waiter
from .._system import machine
from ..errors import DeadlockError, NotOwnerError
from . import handle, ownership
from .handle import Handle


class Pending:
    """A place in a lock's queue, for the thread that made it.

    If it is dropped before `complete` has returned True, it is cancelled.
    """

    lock: Handle
    holder: Holder
    hold: Hold | None
    level: Level  # among the hold's, until it is released
    in_call: bool

    def __del__(self) -> None:
        # Perhaps in another thread, which must not borrow this one's waiter.
        hold = self.hold
        if hold is None or self.level.seen or self.holder.is_retired():
            return
        if not hold.depth or self.holder.thread == machine.current_thread():
            end(self)
        elif has_level(self, hold):
            put_level_on_top(self, hold)
            hold.unnest()
            if not hold.depth:
                steps.leave(self.lock, hold)
                withdraw(self, hold)


machine.seal(Pending, "get a request from a lock's request()")


def make_pending(lock: Handle) -> Pending:
    request = machine.blank(Pending)
    begin(request, lock)
    return request


def begin(request: Pending, lock: Handle) -> None:
    request.hold, request.in_call, request.lock = None, False, lock
    request.level = Level()
    request.holder = holder = ownership.holder_for(lock)
    hold = holder.holds.find(lock.key)
    if hold is not None:
        ownership.nest(lock, holder, hold, waiting.FOREVER)
        adopt(request, hold)
        return
    try:
        start(request)
    except BaseException:
        locking.abandon(lock, holder)
        raise


def start(request: Pending) -> None:
    lock, holder = request.lock, request.holder
    hold = locking.begin(lock, holder, lock.mode)
    value = lock.load()
    # A notice waits in the word until the caller is there to be told.
    plain = not layout.has_queue(value) and layout.state_of(value) != layout.NOTICE
    if not (plain and steps.enter(lock, hold, value)):
        waiting.enqueue(holder.slots, lock, hold, holder.lend_waiter(hold))
    adopt(request, hold)


def adopt(request: Pending, hold: Hold) -> None:
    if hold.levels is None:
        hold.levels = [None] * max(1, hold.depth)
    hold.levels[-1] = request.level
    hold.plain = False  # so that a release takes the path that forgets the levels
    request.hold = hold


def has_level(request: Pending, hold: Hold) -> bool:
    return hold.levels is not None and request.level in hold.levels


def put_level_on_top(request: Pending, hold: Hold) -> None:
    """So that it is the one that the next release ends."""
    hold.levels = [*[level for level in hold.levels or () if level is not request.level], None]


def complete(request: Pending, timeout: int) -> bool:
    check_caller(request)
    hold = request.hold
    if hold is None or not has_level(request, hold):
        return False
    waiter = hold.waiter
    if waiter is not None and not hold.depth:
        try:
            request.in_call = True
            if not await_grant(request, hold, waiter, timeout):
                return False
        except BaseException:
            locking.abandon(request.lock, request.holder)
            raise
        finally:
            request.in_call = False
    request.level.seen = True
    return True


def await_grant(request: Pending, hold: Hold, waiter: Waiter, timeout: int) -> bool:
    lock, holder = request.lock, request.holder
    if timeout == waiting.FOREVER:
        waiter.stalls = layout.STALLS_THREAD
        machine.store64(waiter.address + layout.SLOT_STALLS, waiter.stalls)
    if timeout:
        accounts.begin_wait(holder.slots, waiter)
        entered = waiting.park(lock, holder, hold, waiter, waiting.deadline_after(timeout))
    else:
        entered = waiting.try_in_turn(holder.slots, lock, hold, waiter)
    if not entered and not waiting.audit_and_try(holder.slots, lock, hold, waiter):
        accounts.end_wait(holder.slots, lock, waiter)
        return False
    hold.plain = False
    waiting.dequeue(holder.slots, lock, waiter, True)
    holder.take_back_waiter(hold)
    accounts.end_wait(holder.slots, lock, waiter)
    if hold.notice:
        ownership.report_owner_death(lock, holder, hold)
    return True


def end(request: Pending) -> None:
    hold, request.hold = request.hold, None
    if hold is None or not has_level(request, hold):
        return
    if hold.depth:
        put_level_on_top(request, hold)
        ownership.release(request.lock, request.holder, hold, True)
        return
    try:
        withdraw(request, hold)
    except BaseException:
        locking.abandon(request.lock, request.holder)
        raise


def withdraw(request: Pending, hold: Hold) -> None:
    holder, waiter = request.holder, hold.waiter
    if waiter is not None:
        waiting.dequeue(holder.slots, request.lock, waiter, False)
    else:
        handoff.wake_next(holder.slots, request.lock, None)
    holder.take_back_waiter(hold)
    holder.holds.remove(hold)


def check_caller(request: Pending) -> None:
    if request.holder.thread != machine.current_thread():
        raise NotOwnerError(
            f"this request for {handle.title(request.lock)} belongs to another thread or process; "
            "use it where it was made"
        )
    if request.in_call:
        raise DeadlockError(
            f"this thread is already waiting on its request for {handle.title(request.lock)}; "
            "raise from the signal handler to cancel it"
        )
