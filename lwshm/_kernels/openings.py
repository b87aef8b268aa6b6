"""An array or a `Records` while compiled code has it open, and all that needs the GIL.

Compiled code knows an opening by a number, which is never reused. So one that outlives its close is
refused, and reaches no freed memory. A call that is under way at the close ends its own lane.
"""

import itertools
import sys
from typing import Any

from .._handles import indices as ordering
from .._holders.scope import Scope
from .._system import machine
from .._system.arguments import timeout_of
from ..arrays import LockArray
from ..errors import LwshmError, NotOwnerError
from ..records import attempts, begun, record_locks
from ..records.records import Records
from . import fast_paths, record_lanes
from .calls import KernelCall, KernelError, not_open
from .lanes import Lane, LockLane
from .record_lanes import RecordLane

ACQUIRE, RELEASE, BEGIN, COMMIT, ROLLBACK, RELEASE_ALL = 0, 1, 2, 3, 4, 5
# What Numba's code says of a parallel loop: that an iteration is raising, that it is over, and that
# a thread begins a share of its iterations. The next number says that a thread ends one.
FAILED_ITERATION, END_OF_LOOP, START_OF_SHARE = 6, 7, 8
ONE_SHARE = (
    1 << 16
)  # a thread's count gains this at each start or end; the rest is how many are open
FAILED = -1
LANES_KEPT = 64  # as in threads.h
POLL = 20_000

_ids = itertools.count(1)
_openings: "dict[int, Opening]" = {}


class Opening:
    def __init__(self, array: object, call: KernelCall) -> None:
        self.array, self.call = array, call
        self.scope, self.count = scope_of(array), len(array)  # type: ignore[arg-type]
        self.id = new_id()
        self.is_finalizing = sys.is_finalizing  # at exit, the module's globals may be gone
        self.lanes: dict[int, Lane] = {}  # by thread
        self.closing = 0  # lanes that have left those, and are not yet closed
        self.is_nested = self.call.is_numba and is_in_transaction(array)  # of its caller

    def own_lane(self) -> Lane:
        registry = self.scope.open_registry()
        thread = registry.current()
        lane = self.lanes.get(thread.thread)
        if lane is None or lane.thread is not thread:
            self.forget_ended_threads()
            lane = new_lane(self.array, thread)
            lane.kernel = self.call if self.call.is_numba else None
            lane.register()
            self.lanes[thread.thread] = lane
        if not (self.call.is_doomed() or self.call.is_closed):
            machine.set_thread_holder(registry.number, thread)
            machine.set_thread_lane(self.id, lane)
        return lane

    def forget_ended_threads(self) -> None:
        for name, lane in list(self.lanes.items()):
            if lane.thread.retired:
                del self.lanes[name]

    def perform(self, operation: int, index: int, mode: int, timeout: float) -> int:
        if self.call.is_closed and machine.current_thread() not in self.lanes:
            raise not_open()
        lane, is_taking = self.own_lane(), operation in (ACQUIRE, BEGIN)
        lane.calls += 1
        try:
            if not (is_taking and self.call.is_closed):
                outcome = self.perform_in(lane, operation, index, mode, timeout)
            if is_taking and self.call.is_closed:
                raise not_open()
            return outcome
        finally:
            lane.calls -= 1
            if self.call.is_closed:
                self.close(False)

    def perform_in(self, lane: Lane, operation: int, index: int, mode: int, timeout: float) -> int:
        call = self.call
        if operation == RELEASE_ALL:
            lane.release_all()
            return 0
        if (operation >= BEGIN) != lane.is_for_records:
            calls = "begin, commit and rollback" if lane.is_for_records else "acquire and release"
            raise TypeError(f"a {type(self.array).__name__} has only {calls}")
        if operation == BEGIN and self.is_nested and lane.thread.thread != call.thread:
            raise LwshmError(
                "this kernel was called inside a transaction, which the other threads of a "
                "parallel loop cannot be part of. End that first, or use a plain loop"
            )
        if call.is_doomed() and (call.has_failed_loop or operation not in (ACQUIRE, BEGIN)):
            raise KernelError("this kernel has failed")  # which ends a loop that retries
        call.latest.pop(lane.thread.thread, None)
        thread = lane.thread
        earlier = thread.on_wakeup, thread.opening
        thread.on_wakeup, thread.opening = call.check_for_waits(), self if call.is_numba else None
        try:
            if lane.is_for_records:
                return on_records(lane, operation, index, timeout)  # type: ignore[arg-type]
            return on_locks(lane, self.array, operation, index, mode, timeout)  # type: ignore[arg-type]
        finally:
            thread.on_wakeup, thread.opening = earlier

    def idle_threads(self) -> dict[int, int]:
        """The kernel's others that are in no share of a loop, and so wait for the calling thread.

        By their slots' owners, with a number that changes if they begin a share.
        """
        idle = {}
        for name, lane in list(self.lanes.items()):
            shares = machine.shares_of(lane.thread_state)
            if name != machine.current_thread() and not (shares % ONE_SHARE or lane.thread.retired):
                idle[lane.thread.waiter.owner] = shares
        return idle

    def await_fast_paths(self) -> None:
        """Until each other thread has left its fast path, or has gone on to `perform`.

        Between the two it may be halfway through a commit, which only it can finish.
        """
        machine.forget_thread_holders()  # and so their lanes
        machine.fence_threads()
        for name, lane in list(self.lanes.items()):
            while self.lanes.get(name) is lane and self.is_on_fast_path(lane):
                if self.is_finalizing():  # it may never get the GIL
                    lane.calls += 1
                machine.sleep(POLL)

    def is_on_fast_path(self, lane: Lane) -> bool:
        is_in_call = machine.call_of(lane.thread_state) == self.id
        return is_in_call and not lane.calls and not lane.thread.is_retired()

    def close_other_lanes(self) -> bool:
        """Those of the other threads, whose holds are never kept. True if they had any."""
        had_holds = False
        for name in self.other_lanes():
            machine.forget_thread_holders()  # and so their lanes
            had_holds = self.close_lane(name, False) or had_holds
        return had_holds

    def close_lane(self, name: int, keeps_holds: bool) -> bool:
        lane: Lane | None = self.lanes.get(name)
        if lane is None or is_in_use(lane):
            return False
        del self.lanes[name]
        self.closing += 1
        try:
            return not lane.thread.is_retired() and lane.close(keeps_holds)
        finally:
            self.closing -= 1

    def close(self, keeps_holds: bool) -> None:
        """The calling thread's lane. The memory stays open until the last has been closed."""
        try:
            self.close_lane(machine.current_thread(), keeps_holds)
        finally:
            machine.set_thread_lane(self.id, None)
            if not (self.lanes or self.closing):
                self.scope.kernels.pop(self.id, None)
            elif self.id in self.scope.kernels:  # a forked child has none of those calls
                self.scope.kernels[self.id] = machine.generation()

    def other_lanes(self) -> list[int]:
        """The names of their threads, unless they are in a call."""
        names = []
        for name, lane in list(self.lanes.items()):
            if name != machine.current_thread() and not is_in_use(lane):
                names.append(name)
        return names


def is_in_use(lane: Lane) -> bool:
    return lane.calls != 0 and not lane.thread.is_retired()


def new_id() -> int:
    """If it can be, one whose lanes will not push another's out of the threads' own state."""
    taken = {other % LANES_KEPT for other in _openings} if 0 < len(_openings) < 1000 else ()
    number = next(_ids)
    while number % LANES_KEPT in taken and len(taken) < LANES_KEPT:
        number = next(_ids)
    return number


def scope_of(array: object) -> Scope:
    if isinstance(array, LockArray):
        locks: LockArray = array
        return locks._source.scope
    if isinstance(array, Records):
        records: Records = array
        return records._view.scope
    raise TypeError(
        f"compiled code can open an array of locks or Records, not {type(array).__name__}"
    )


def is_in_transaction(array: object) -> bool:
    if not isinstance(array, Records):
        return False
    records: Records = array
    holder = record_locks.running_holder(records._view)
    attempt = attempts.enclosing(records._view, holder) if holder.transactions else None
    holder.unregister_if_idle()
    return attempt is not None


def new_lane(array: object, thread: Any) -> Lane:
    if isinstance(array, Records):
        records: Records = array
        return record_lanes.record_lane(thread, records._view)
    locks: LockArray = array  # type: ignore[assignment]
    return LockLane(thread, locks._source, locks._count)


def on_locks(
    lane: LockLane, array: Any, operation: int, index: int, mode: int, timeout: float
) -> int:
    position = ordering.position_of(index, lane.count, "locks")
    if operation == RELEASE:
        array.release(position)
        lane.count_hold(position, -1)
        lane.try_to_make_room()
        return 0
    timeout_of(True, timeout)
    if mode != 1 and (mode != 0 or not lane.can_read):
        raise ValueError("the mode must be WRITE, or for a read-write lock, READ")
    lane.try_to_make_room()
    if fast_paths.acquire(lane, position, mode != 0):
        return 1
    options = {"write": mode == 1} if lane.can_read else {}
    is_taken = array.acquire(position, timeout=timeout, **options)
    if is_taken:
        lane.count_hold(position, 1)
    return 1 if is_taken else 0


def on_records(lane: RecordLane, operation: int, index: int, timeout: float) -> int:
    if operation != BEGIN:
        begun.end(lane.view, operation == ROLLBACK, lane.kernel)
        return 0
    indices, nanoseconds = ordering.each((index,), lane.count, "records"), timeout_of(True, timeout)
    lane.try_to_make_room()
    if not fast_paths.begin(lane, index):
        lane.block = begun.begin(lane.view, indices, nanoseconds, lane.kernel)
    return 0


# ---- What the table calls


def open_within(array: object, call: KernelCall) -> Opening:
    opening = Opening(array, call)
    scope = opening.scope
    scope.open_registry()
    scope.kernels[opening.id] = machine.generation() if call.is_numba else 0
    try:
        if scope.closings:  # by another thread, which may have come too early to see this
            scope.keep_open()
    except BaseException:
        del scope.kernels[opening.id]
        raise
    call.openings.append(opening)
    _openings[opening.id] = opening
    try:
        opening.own_lane().try_to_make_room()  # so that even the first call needs no GIL
    except BaseException:
        call.openings.remove(opening)
        del _openings[opening.id]
        opening.close(False)
        raise
    return opening


def open_for_c(array: object) -> tuple[int, int]:
    opening = open_within(array, KernelCall(False))
    return opening.id, opening.count


def open_for_numba(array: object, earlier: int) -> tuple[int, int]:
    """`earlier` is the id of another argument of the same call, or 0."""
    other: Opening | None = _openings.get(earlier)
    opening = open_within(array, KernelCall(True) if other is None else other.call)
    return opening.id, opening.count


def perform(
    number: int,
    operation: int,
    index: int,
    mode: int,
    timeout: float,
    is_pythons_thread: bool,
    raised: BaseException | None,
) -> int:
    """`raised` is an exception that was set already. Only END_OF_LOOP takes it over."""
    opening: Opening | None = _openings.get(number)
    if opening is None:
        raise not_open()
    call = opening.call
    try:
        if operation == FAILED_ITERATION:
            call.note_failed_iteration()
        elif operation == END_OF_LOOP:
            call.note_end_of_loop(raised)
        else:
            return opening.perform(operation, index, mode, timeout)
    except BaseException as error:
        call.note(error, is_pythons_thread)
        if not call.is_numba:
            raise
        return FAILED
    return FAILED if call.is_doomed() else 0


def close(number: int, keeps_holds: bool, raised: BaseException | None) -> None:
    opening: Opening | None = _openings.get(number)
    error = raised
    if opening is not None and not opening.call.is_closed:
        call = opening.call
        call.is_closed, error = True, call.error_to_report(raised)
        if not call.is_numba and opening.other_lanes():  # a kernel's threads are done
            opening.await_fast_paths()
        for each in call.openings:
            del _openings[each.id]
        trouble = close_all(call.openings, keeps_holds and error is None)
        error, call.escaped = error or trouble, None
        call.openings.clear()
        call.latest.clear()
    if isinstance(error, KeyboardInterrupt):
        machine.check_signals()  # the real one may be pending still, and would come as a second
    if error is not None:
        raise error


def close_all(openings: list[Opening], keeps_holds: bool) -> BaseException | None:
    """The caller's own lanes go last, since a call that raises must leave it no holds either."""
    trouble: BaseException | None = None
    for opening in openings:
        while opening.other_lanes():
            try:
                if opening.close_other_lanes() and keeps_holds:
                    raise NotOwnerError(
                        "a thread of a parallel loop still had a lock or a transaction when the "
                        "kernel ended. Its lock is released, and its transaction undone; end each "
                        "in the iteration that began it"
                    )
            except BaseException as error:
                trouble = trouble or error
    for opening in openings:
        try:
            opening.close(keeps_holds and trouble is None)
        except BaseException as error:
            trouble = trouble or error
    return trouble
