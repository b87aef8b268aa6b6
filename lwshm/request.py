"""The paper's asynchronous locking: join the queue now, and wait later."""

from . import attempts, handle, layout, locking, machine, ownership, steps, turns, waiting, waitq
from .arguments import timeout_of
from .errors import DeadlockError, NotOwnerError
from .handle import Handle
from .holds import Hold
from .slots import Waiter


class Request:
    """A place in a lock's queue, for the thread that made it.

    If it is dropped before `poll` or `wait` has returned True, it is cancelled.
    """

    token: object  # is `hold.request` for as long as the hold is this request's

    def __init__(self, lock: Handle) -> None:
        self.hold: Hold | None = None
        self.seen = False  # the caller has been told that it holds the lock
        self.in_call = False
        self.depth = 1  # of the hold, with this request's level
        self.lock = lock
        self.holder = holder = self.lock.family.scope.open_waiters().current()
        hold = self.holder.find(self.lock.key)
        if hold is not None:
            ownership.take_again(lock, holder, hold, waiting.FOREVER)
            adopt(self, hold)
            return
        try:
            start(self)
        except BaseException:
            locking.abandon(lock, holder)
            raise

    def poll(self) -> bool:
        """Whether the lock is now held."""
        return complete(self, 0)

    def wait(self, timeout: float | None = None) -> bool:
        """False on time-out, with the place in the queue kept. An exception cancels."""
        return complete(self, timeout_of(True, timeout))

    def cancel(self) -> None:
        """Leave the queue, or release the lock if it was granted. Safe to repeat."""
        check_caller(self)
        end(self)

    def __del__(self) -> None:
        # Perhaps in another thread, which must not borrow this one's waiter.
        hold = self.hold
        if hold is None or self.seen:
            return
        if not hold.depth or self.holder.thread == machine.current_thread():
            end(self)
        elif hold.request is self.token:
            hold.depth -= 1
            if not hold.depth:
                steps.leave(self.lock, hold)
                withdraw(self, hold)


def start(request: Request) -> None:
    lock, holder = request.lock, request.holder
    hold = locking.begin(lock, holder, lock.mode)
    value = lock.load()
    # A notice waits in the word until the caller is there to be told.
    plain = not layout.tail_of(value) and layout.state_of(value) != layout.NOTICE
    if not (plain and steps.enter(lock, hold, value)):
        waiting.join(holder.slots, lock, hold, holder.lend_waiter(hold))
    adopt(request, hold)


def adopt(request: Request, hold: Hold) -> None:
    if hold.request is None:
        hold.request = object()
    hold.plain = False  # so that a release takes the path that forgets the token
    request.token = hold.request
    request.depth = max(1, hold.depth)
    request.hold = hold


def complete(request: Request, timeout: int) -> bool:
    check_caller(request)
    hold = request.hold
    if hold is None or hold.request is not request.token:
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
    request.seen = True
    return True


def await_grant(request: Request, hold: Hold, waiter: Waiter, timeout: int) -> bool:
    lock, holder = request.lock, request.holder
    if timeout == waiting.FOREVER:
        waiter.stalls = layout.STALLS_THREAD
        machine.store64(waiter.address + layout.SLOT_STALLS, waiter.stalls)
    if timeout:
        entered = waiting.await_turn(lock, holder, hold, waiter, waiting.deadline_after(timeout))
    else:
        entered = attempts.in_turn(holder.slots, lock, hold, waiter)
    if not entered and not waiting.look(holder.slots, lock, hold, waiter):
        return False
    hold.plain = False
    waiting.leave(holder.slots, lock, waiter)
    holder.take_back_waiter(hold)
    if hold.notice:
        ownership.tell(lock, holder, hold)
    return True


def end(request: Request) -> None:
    hold, request.hold = request.hold, None
    if hold is None or hold.request is not request.token:
        return
    if hold.depth:
        if hold.depth >= request.depth:  # or its own level has been released already
            ownership.give(request.lock, request.holder, hold, True)
        return
    try:
        withdraw(request, hold)
    except BaseException:
        locking.abandon(request.lock, request.holder)
        raise


def withdraw(request: Request, hold: Hold) -> None:
    holder, waiter = request.holder, hold.waiter
    if waiter is not None:
        waitq.leave(holder.slots, request.lock, waiter)
    turns.tend(holder.slots, request.lock, waiter)
    holder.take_back_waiter(hold)
    holder.remove(hold)


def check_caller(request: Request) -> None:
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
