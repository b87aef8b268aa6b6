"""The table of include/lwshm.h. Each function tries a fast path, and otherwise takes the GIL."""

from .._system import machine
from . import fast_paths, openings
from .lanes import LockLane
from .openings import (
    ACQUIRE,
    BEGIN,
    COMMIT,
    END_OF_LOOP,
    FAILED_ITERATION,
    ONE_SHARE,
    RELEASE,
    RELEASE_ALL,
    ROLLBACK,
    START_OF_SHARE,
)
from .record_lanes import RecordLane


def acquire(opening: int, index: int, mode: int, timeout: float) -> int:
    is_ready = machine.begin_call(opening) and (timeout == -1 or timeout >= 0) and 0 <= mode <= 1
    if is_ready and fast_paths.acquire(machine.lane(LockLane, opening), index, mode != 0):
        return machine.end_call(1)
    return machine.call_with_gil(opening, ACQUIRE, index, mode, timeout)


def release(opening: int, index: int) -> int:
    if machine.begin_call(opening) and fast_paths.release(machine.lane(LockLane, opening), index):
        return machine.end_call(0)
    return machine.call_with_gil(opening, RELEASE, index, 0, 0)


def begin(opening: int, index: int, timeout: float) -> int:
    is_ready = machine.begin_call(opening) and (timeout == -1 or timeout >= 0)
    if is_ready and fast_paths.begin(machine.lane(RecordLane, opening), index):
        return machine.end_call(0)
    return machine.call_with_gil(opening, BEGIN, index, 0, timeout)


def commit(opening: int) -> int:
    if machine.begin_call(opening) and fast_paths.end(machine.lane(RecordLane, opening), False):
        return machine.end_call(0)
    return machine.call_with_gil(opening, COMMIT, 0, 0, 0)


def rollback(opening: int) -> int:
    if machine.begin_call(opening) and fast_paths.end(machine.lane(RecordLane, opening), True):
        return machine.end_call(0)
    return machine.call_with_gil(opening, ROLLBACK, 0, 0, 0)


def release_all(opening: int) -> int:
    return machine.call_with_gil(opening, RELEASE_ALL, 0, 0, 0)


def notify(opening: int, event: int) -> int:
    operation = FAILED_ITERATION + event
    if operation <= END_OF_LOOP:
        return machine.call_with_gil(opening, operation, 0, 0, 0)
    machine.count_share(ONE_SHARE + (1 if operation == START_OF_SHARE else -1))
    return 0


def open_argument(array: object, earlier: int) -> tuple[int, int, int]:
    """For Numba: the fields of an `lwshm_array`. It is compiled, so no interrupt can lose them."""
    opening, count = openings.open_for_numba(array, earlier)
    return ADDRESS, opening, count


CAPSULE, ADDRESS = machine.publish_api(
    (openings.open_for_c, openings.perform, openings.close),
    acquire,
    release,
    begin,
    commit,
    rollback,
    release_all,
    notify,
)
