"""An array or a `Records` while compiled code has it open, and all that needs the GIL.

Compiled code knows an opening by a number, which is never reused. So one that outlives its close is
refused, and reaches no freed memory.
"""

import itertools
import sys
from typing import Any

from .._handles import indices as ordering
from .._holders.scope import Scope
from .._system import machine, threads
from .._system.arguments import timeout_of
from .._system.unpatched import posix
from ..arrays import LockArray
from ..errors import LwshmError, NotOwnerError
from ..records import begun
from ..records.records import Records
from . import fast_paths, lanes, record_lanes
from .lanes import Lane, LockLane
from .record_lanes import RecordLane

ACQUIRE, RELEASE, BEGIN, COMMIT, ROLLBACK, RELEASE_ALL = 0, 1, 2, 3, 4, 5
FAILED = -1

_ids = itertools.count(1)
_openings: "dict[int, Opening]" = {}


class KernelError(LwshmError):
    """What a Numba kernel raises in place of the real error, which it could not carry."""


class KernelCall:
    """Openings that are closed together, as a Numba kernel's arguments are, and their errors."""

    def __init__(self, is_numba: bool) -> None:
        self.is_numba = is_numba  # then no error is raised before the close
        self.openings: list[Opening] = []
        self.thread = machine.current_thread()
        self.is_in_main_thread = machine.thread_id() == posix.getpid()
        self.interrupts = machine.interrupts()
        self.latest: dict[int, BaseException] = {}  # by thread: errors that the kernel may catch
        self.escaped: BaseException | None = None  # one that nobody else will report

    def note(self, error: BaseException, has_thread_state: bool) -> bool:
        """False if it should be raised now."""
        if self.is_numba and isinstance(error, Exception):
            self.latest[machine.current_thread()] = error
        elif self.is_numba or not has_thread_state:
            self.escaped = self.escaped or error
        return self.is_numba or not has_thread_state

    def note_failed_loop(self) -> None:
        """An exception has left the body of a parallel loop, and Numba may lose it."""
        error = self.latest.get(machine.current_thread())
        if error is not None and (self.escaped is None or type(self.escaped) is KernelError):
            self.escaped = error
        self.escaped = self.escaped or KernelError(
            "an exception ended a thread's share of a parallel loop, and Numba does not say which. "
            "To see it, run the kernel without parallel=True"
        )

    def check(self) -> None:
        """In a wait. A Numba kernel that has failed must not wait on for its own sake."""
        if self.is_numba and self.escaped is not None:
            raise LwshmError("another thread of this kernel has failed")

    def check_in_foreign_thread(self) -> None:
        self.check()
        if machine.interrupts() != self.interrupts and raises_on_interrupt():
            raise KeyboardInterrupt

    def error_to_report(self, raised: BaseException | None) -> BaseException | None:
        if type(raised) is KernelError:
            return self.escaped or self.latest.get(machine.current_thread()) or raised
        is_vague = self.escaped is None or type(self.escaped) is KernelError
        return (raised or self.escaped) if is_vague or not self.is_numba else self.escaped


class Opening:
    def __init__(self, array: object, call: KernelCall) -> None:
        self.array, self.call = array, call
        self.scope, self.count = scope_of(array), len(array)  # type: ignore[arg-type]
        self.id = next(_ids)
        self.lanes: dict[int, Lane] = {}  # by thread

    def own_lane(self) -> Lane:
        registry = self.scope.open_registry()
        thread = registry.current()
        lane = self.lanes.get(thread.thread)
        if lane is None or lane.thread is not thread:
            self.forget_ended_threads()
            lane = new_lane(self.array, thread)
            lane.register()
            self.lanes[thread.thread] = lane
            lanes.count_siblings(thread.holds.lanes)
        machine.set_thread_holder(registry.number, thread)
        machine.set_thread_lane(self.id, lane)
        return lane

    def forget_ended_threads(self) -> None:
        for name, lane in list(self.lanes.items()):
            if lane.thread.retired:
                del self.lanes[name]

    def perform(self, operation: int, index: int, mode: int, timeout: float) -> int:
        call, lane = self.call, self.own_lane()
        if operation == RELEASE_ALL:
            return self.release_all()
        if (operation >= BEGIN) != lane.is_for_records:
            raise TypeError("acquire and release are for arrays, and the rest for Records")
        call.latest.pop(lane.thread.thread, None)
        earlier = lane.thread.on_wakeup
        lane.thread.on_wakeup = self.check_for_this_thread()
        try:
            if operation in (ACQUIRE, BEGIN):
                call.check()
            if lane.is_for_records:
                return on_records(lane, operation, index, timeout)  # type: ignore[arg-type]
            return on_locks(lane, self.array, operation, index, mode, timeout)  # type: ignore[arg-type]
        finally:
            lane.thread.on_wakeup = earlier

    def check_for_this_thread(self) -> Any:
        call = self.call
        if call.thread == machine.current_thread() or threads.ends_with_its_storage():
            return call.check
        if not call.is_in_main_thread:
            return call.check
        if not call.is_numba:  # it may have been open for long, and through other interrupts
            call.interrupts = machine.interrupts()
        if raises_on_interrupt():
            machine.count_interrupts()
        return call.check_in_foreign_thread

    def release_all(self) -> int:
        if self.call.is_numba:
            self.call.note_failed_loop()
        for opening in self.call.openings:
            lane = opening.lanes.get(machine.current_thread())
            if lane is not None:
                lane.release_all()
        return 0

    def close(self, keeps_holds: bool) -> bool:
        """Only the caller's own holds can be kept. False if another thread had some."""
        is_tidy, trouble = True, None
        for name, lane in self.lanes.items():
            try:
                if lane.thread.is_retired():
                    continue
                if not keeps_holds or name != machine.current_thread():
                    is_tidy = not lane.release_all() and is_tidy
            except BaseException as error:
                trouble = trouble or error
            lane.unregister()
            lanes.count_siblings(lane.holds.lanes)
            if name != machine.current_thread():
                machine.forget_thread_holders()  # and so their lanes
        machine.set_thread_lane(self.id, None)
        self.lanes.clear()
        self.scope.kernels -= 1
        if trouble is not None:
            raise trouble
        return is_tidy


def raises_on_interrupt() -> bool:
    signals = sys.modules["_signal"]
    return signals.getsignal(signals.SIGINT) is signals.default_int_handler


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
        lane.make_room()
        return 0
    timeout_of(True, timeout)
    if not (mode or lane.can_read):
        raise ValueError("a mutex cannot be taken to read; use rwlocks")
    lane.make_room()
    if fast_paths.acquire(lane, position, mode != 0):
        return 1
    is_taken = (
        array.acquire(position, timeout, mode != 0)
        if lane.can_read
        else array.acquire(position, timeout)
    )
    if is_taken:
        lane.count_hold(position, 1)
    return 1 if is_taken else 0


def on_records(lane: RecordLane, operation: int, index: int, timeout: float) -> int:
    if operation != BEGIN:
        begun.end(lane.view, operation == ROLLBACK)
        return 0
    indices, nanoseconds = ordering.each((index,), lane.count, "records"), timeout_of(True, timeout)
    lane.make_room()
    if not fast_paths.begin(lane, index):
        lane.block = begun.begin(lane.view, indices, nanoseconds)
    return 0


# ---- What the table calls


def open_within(array: object, call: KernelCall) -> Opening:
    opening = Opening(array, call)
    scope = opening.scope
    scope.open_registry()
    scope.kernels += 1
    try:
        if scope.closings:  # by another thread, which may have come too early to see this
            scope.keep_open()
    except BaseException:
        scope.kernels -= 1
        raise
    call.openings.append(opening)
    _openings[opening.id] = opening
    try:
        opening.own_lane().make_room()  # so that even the first call needs no GIL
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
    number: int, operation: int, index: int, mode: int, timeout: float, has_thread_state: bool
) -> int:
    opening: Opening | None = _openings.get(number)
    if opening is None:
        raise ValueError(
            "this array is not open to compiled code. It can be used only until lwshm_close, or "
            "until the end of the Numba call that it was passed to"
        )
    try:
        return opening.perform(operation, index, mode, timeout)
    except BaseException as error:
        if not opening.call.note(error, has_thread_state):
            raise
        return FAILED


def close(number: int, keeps_holds: bool, raised: BaseException | None) -> None:
    opening: Opening | None = _openings.get(number)
    error = raised
    if opening is not None:
        call = opening.call
        error = call.error_to_report(raised)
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
    trouble: BaseException | None = None
    for opening in openings:
        try:
            if not opening.close(keeps_holds) and keeps_holds:
                raise NotOwnerError(
                    "a thread of a parallel loop still had a lock or a transaction when the kernel "
                    "ended. Its lock is released, and its transaction undone; end each in the "
                    "iteration that began it"
                )
        except BaseException as error:
            trouble = trouble or error
    return trouble
