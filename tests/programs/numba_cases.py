"""Kernels that take lwshm's locks. Runs the cases that are named, and prints each that passes."""

import asyncio
import contextlib
import ctypes
import itertools
import mmap
import os
import signal
import sys
import threading
import time
import warnings

import numba
import numpy
import pytest

import lwshm

warnings.filterwarnings("ignore", ".*multi-threaded, use of fork")
SEGMENT = lwshm.Segment()
NAMES = map(str, itertools.count())


def new_table(rows=4):
    return numpy.frombuffer(SEGMENT.buffer(next(NAMES), 8 * 3 * rows), "i8").reshape(rows, 3)


def mutexes(count=4):
    return SEGMENT.mutexes(next(NAMES), count)


def held():
    return [lock.name for lock in SEGMENT.snapshot().locks if lock.holders]


def wait_until(condition):
    while not condition():
        time.sleep(0.001)


def is_awaited():
    return any(lock.waiters for lock in SEGMENT.snapshot().locks)


@contextlib.contextmanager
def beside(function, *arguments):
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    yield
    thread.join()


def add_one(table, batch, rows):
    for k in numba.prange(len(batch)):
        rows.acquire(batch[k])
        for column in range(3):
            table[batch[k], column] += 1
        rows.release(batch[k])


serial_add_one = numba.njit(nogil=True)(add_one)


def counts():
    table, rows, batch = new_table(), mutexes(), numpy.arange(4000) % 4
    with beside(serial_add_one, table, batch, rows):
        for index in batch:
            with rows[index]:
                table[index] += 1
    assert (table == 2000).all()


def every_argument():
    @numba.njit
    def try_each(locks, small, maybe, timeout=None):
        mutexes, rwlocks = locks
        found = [mutexes.acquire(small, timeout=timeout)]
        found.append(mutexes.acquire(len(mutexes) - 1, timeout=0))
        found.append(rwlocks.acquire(0, write=False) and rwlocks.acquire(-2, write=0))
        found.append(rwlocks.acquire(0, timeout=0.0 if maybe else None, write=True))
        for _ in range(2):
            rwlocks.release(-2)
        mutexes.release(3)
        return found

    locks = mutexes(), SEGMENT.rwlocks(next(NAMES), 2)
    assert try_each(locks, numpy.uint8(3), True) == [True, False, True, False]
    assert not held()


@numba.njit(nogil=True)
def take_then(rows, records, table, other, divisor):
    rows.acquire(0)
    records.begin(0)
    table[0] = 7
    rows.acquire(other)
    return 1 // divisor


def errors():
    table, rows = new_table(), mutexes()
    records, references = SEGMENT.records(table), sys.getrefcount(table)
    failures = [(1, 0, ZeroDivisionError), (9, 1, IndexError), (0, 1, lwshm.DeadlockError)]
    with rows[3]:
        for other, divisor, error in failures:
            with pytest.raises(error):
                take_then(rows, records, table, other, divisor)
            assert len(held()) == 1
            assert not table.any()
    with pytest.raises(OverflowError):  # in an argument that comes after the arrays
        take_then.overloads[take_then.signatures[0]].entry_point(rows, records, table, 2**70, 1)
    records.close()
    with pytest.raises(ValueError, match="is closed"):
        take_then(rows, records, table, 1, 1)
    assert sys.getrefcount(table) <= references


def retries():
    @numba.njit(nogil=True)
    def cross(records, table, one, other, arrivals):
        tries = 0
        while True:
            tries += 1
            try:
                records.begin(one)
                table[one] += 1
                if tries == 1:
                    meet(arrivals, one)
                records.begin(other)
                table[other] += 1
                records.commit()
                return tries
            except Exception:
                records.rollback()

    @numba.njit
    def meet(arrivals, one):
        arrivals.release(one)
        arrivals.acquire(1 - one)
        arrivals.release(1 - one)

    def run(one):
        arrivals.acquire(one)
        ready.wait()
        tries.append(cross(records, table, one, 1 - one, arrivals))

    table, arrivals, ready, tries = new_table(), mutexes(), threading.Barrier(2), []
    records = SEGMENT.records(table)
    with beside(run, 0):
        run(1)
    assert (sorted(tries), table[:, 0].tolist()) == ([1, 2], [2, 2, 0, 0])


def holds_outlast_a_return():
    table, rows = new_table(), mutexes()
    records = SEGMENT.records(table)
    with (
        contextlib.ExitStack() as stamped,
        mutexes(40).hold(*range(40)),
    ):  # whose tags a lane reuses
        for lock in mutexes(40):
            stamped.enter_context(lock)
    take_then(rows, records, table, 1, 1)
    assert len(held()) == 3
    ages = [each.held_seconds for lock in SEGMENT.snapshot().locks for each in lock.holders]
    assert (None in ages) == (not numba.config.DISABLE_JIT)
    rows[0].release(), rows.release(1), records.rollback()
    assert not held()
    assert not table.any()


def transactions():
    @numba.njit
    def each_other_is_kept(records, table, count):
        for number in range(4):
            for index in range(count):
                records.begin(index)
                table[index] += 1
            records.commit() if number % 2 else records.rollback()

    table = new_table(600 if lwshm.compiled else 20)
    for count in (0, 1, len(table)):
        each_other_is_kept(SEGMENT.records(table), table, count)
    assert (table[0, 0], set(table[1:].flat)) == (4, {2})


def refusals():
    rows = mutexes()
    with pytest.raises(numba.TypingError, match="pass it as an argument"):
        numba.njit(lambda: rows.acquire(0))()
    with pytest.raises(numba.TypingError, match="must be an integer"):
        numba.njit(lambda rows: rows.acquire(0.5))(rows)
    with pytest.raises(numba.TypingError, match="by name"):
        numba.njit(lambda rows: rows.acquire(0, 1))(rows)
    with pytest.raises(IndexError):
        numba.njit(lambda rows, index: rows.acquire(index))(rows, numpy.uint64(2**64 - 1))

    @numba.njit
    def later(rows):
        yield rows.acquire(0)

    with pytest.raises(lwshm.LwshmError, match="only until the end"):
        next(later(rows))


def needs_no_gil():
    @numba.njit(nogil=True)
    def until_told(rows, records, table, flags):
        while True:
            rows.acquire(0)
            records.begin(1)
            table[1, 0] += 1
            records.commit()
            rows.release(0)
            if flags[0]:
                return

    table, flags = new_table(), numpy.zeros(1)
    records = SEGMENT.records(table)
    with beside(until_told, mutexes(), records, table, flags):
        wait_until(lambda: table[1, 0] > 0)
        with pytest.raises(RuntimeError, match="compiled kernel"):
            records.close()
        if not (pid := os.fork()):  # the child has no such kernel
            records.close()
            os._exit(0)
        assert os.waitpid(pid, 0)[1] == 0
        sys.setswitchinterval(1000)  # so that this thread keeps the GIL
        goal = table[1, 0] + 100_000
        while table[1, 0] < goal:
            ctypes.PyDLL(None).usleep(1000)
        sys.setswitchinterval(0.005)
        flags[0] = 1


def is_interrupted(kernel, last):
    def interrupt_once_awaited():
        with rows[3]:
            has_it.set()
            wait_until(is_awaited)
            os.kill(os.getpid(), signal.SIGINT)
            is_over.wait()

    signal.signal(signal.SIGINT, signal.default_int_handler)
    table, rows, has_it, is_over = new_table(), mutexes(), threading.Event(), threading.Event()
    with beside(interrupt_once_awaited):
        has_it.wait()
        with pytest.raises(KeyboardInterrupt):
            kernel(table, numpy.array([0] * 8 + [3] if last else [3] + [0] * 8), rows)
        is_over.set()
    assert not held()


def interrupt():
    @numba.njit(nogil=True)
    def retry_for_ever(table, batch, rows):
        while True:
            rows.acquire(0)
            try:
                rows.acquire(3)
            except Exception:
                rows.release(0)

    is_interrupted(serial_add_one, True)
    is_interrupted(retry_for_ever, True)


def interrupts_at_any_moment():
    def interrupt(*_):
        fired.append(None)
        raise InterruptedError

    signal.signal(signal.SIGALRM, interrupt)
    region, table, fired, caught = SEGMENT.region(mmap.mmap(-1, 16)), new_table(), [], 0
    rows, batch = region.mutexes(), numpy.arange(1)
    serial_add_one(table, batch, rows)
    for _ in range(500):
        try:
            signal.setitimer(signal.ITIMER_REAL, 0.0002)
            while len(fired) == caught:
                serial_add_one(table, batch, rows)
        except InterruptedError:
            caught += 1
        assert caught == len(fired)
    region.close()


def one_kernel_inside_another():
    def call_another(*_):
        for call in (records.commit, lambda: take_then(mutexes(), records, table, 1, 1)):
            with pytest.raises(lwshm.DeadlockError, match="interrupted a kernel"):
                call()
        is_over.set()

    def signal_once_awaited():
        with rows[1]:
            has_it.set()
            wait_until(is_awaited)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            is_over.wait()

    signal.signal(signal.SIGUSR1, call_another)
    table, rows, has_it, is_over = new_table(), mutexes(), threading.Event(), threading.Event()
    records = SEGMENT.records(table)
    with beside(signal_once_awaited):
        has_it.wait()
        with pytest.raises(ZeroDivisionError):
            take_then(rows, records, table, 1, 0)
    assert not table.any()


parallel_add_one = numba.njit(parallel=True)(add_one)


def parallel_counts():
    @numba.njit(parallel=True)
    def on_one_row(rows, records, table, count):
        for _ in numba.prange(count):  # nothing here depends on the loop, and nothing may leave it
            rows.acquire(0)
            table[0, 0] = table[0, 0] + 1
            rows.release(0)
            records.begin(1)
            table[1, 0] = table[1, 0] + 1
            records.commit()

    table, rows = new_table(), mutexes()
    parallel_add_one(table, numpy.arange(40_000) % 4, rows)
    assert (table == 10_000).all()
    on_one_row(rows, SEGMENT.records(table), table, 30_000)
    assert table[:2, 0].tolist() == [40_000, 40_000]
    records = SEGMENT.records(table)
    with pytest.raises(lwshm.LwshmError, match="inside a transaction"), records.transaction(3):
        on_one_row(rows, records, table, 3)
    with lwshm.Segment(max_waiters=2) as small, pytest.raises(lwshm.LimitError):
        parallel_add_one(table, numpy.arange(4), small.mutexes("rows", 4))
    assert numba.threading_layer() == os.environ["NUMBA_THREADING_LAYER"]


@numba.njit
def check(value):
    if value < 0:
        raise ArithmeticError


@numba.njit(parallel=True)
def each_holds_the_first(rows, seconds, values):
    for k in numba.prange(len(seconds)):
        rows.acquire(0)
        rows.acquire(seconds[k])
        check(values[k])
        rows.release(0)
        if values[k] != 2:
            rows.release(seconds[k])


def parallel_errors():
    rows = mutexes()
    for position in (0, 4, 8):  # and so in each of the threads
        for second, value, error in [
            (9, 1, IndexError),
            (0, 1, lwshm.DeadlockError),
            (1, -1, (ArithmeticError, lwshm.LwshmError)),
        ]:
            seconds, values = numpy.ones(9, "i8"), numpy.ones(9)
            seconds[position], values[position] = second, value
            with pytest.raises(error):
                each_holds_the_first(rows, seconds, values)
            assert not held()
    with pytest.raises(lwshm.NotOwnerError, match="parallel loop"):
        each_holds_the_first(rows, numpy.array([1, 2, 3]), numpy.full(3, 2.0))
    assert not held()


def parallel_reads_stay_under_their_locks():
    @numba.njit
    def put(row, value):
        row[0] = value

    @numba.njit(parallel=True)
    def count_up(rows, table, count):
        for _ in numba.prange(count):
            rows.acquire(0)
            put(table[0], table[0, 0] + 1)
            rows.release(0)

    def from_list(rows):
        several = [rows]
        for k in numba.prange(3):
            several[0].acquire(k)

    @numba.njit(parallel=True)
    def reduce_into(rows, total, table):
        for k in numba.prange(len(table)):
            rows.acquire(0)
            total += table[k]
            rows.release(0)

    with pytest.raises(numba.TypingError, match="use a tuple"):
        numba.njit(parallel=True)(from_list)(mutexes())
    table = new_table()
    count_up(mutexes(), table, 1000)
    assert table[0, 0] == 1000
    with pytest.raises(numba.NumbaWarning, match="reduction of `total`"):
        reduce_into(mutexes(), table[1], table[2:])


def parallel_failure_ends_the_kernel():
    @numba.njit(parallel=True)
    def fill(records, table, rows, is_used, indices):
        records.begin(0)
        if is_used:
            used = rows
        for k in numba.prange(3):
            table[0, k] = 1
            rows.acquire(indices[k])
            rows.release(indices[k])
            if is_used:
                used.release(0)
        table[1] = 1
        records.commit()

    table = new_table()
    for indices in numpy.eye(3, dtype="i8") * 9:
        with pytest.raises(IndexError):
            fill(SEGMENT.records(table), table, mutexes(), False, indices)
        assert not table.any()


def parallel_deadlocks():
    def is_a_deadlock(position):
        batch = numpy.zeros(9, "i8")
        batch[position] = 1
        with pytest.raises(lwshm.DeadlockError):
            parallel_add_one(table, batch, rows)

    def take_in_turn():
        with rows[1]:
            has_it.set()
            with rows[2]:
                pass

    async def hold_in_a_task():
        async with rows[1]:
            is_a_deadlock(8)

    table, rows, has_it = new_table(), mutexes(), threading.Event()
    for position in (0, 8):  # the first may be the calling thread's own
        with rows[1]:
            is_a_deadlock(position)
    asyncio.run(hold_in_a_task())
    rows[2].acquire()
    with beside(take_in_turn):
        has_it.wait()
        is_a_deadlock(8)
        rows[2].release()
    assert not held()


def parallel_waits_within_the_loop():
    """For a lock that an iteration has while it waits for a stranger, and one that it has kept."""

    def hold_until_all_have_searched():
        with rows[1]:
            has_it.set()
            wait_until(lambda: sum(each.seconds > 0.25 for each in rows[0].waiters()) == 2)

    rows, has_it = mutexes(), threading.Event()
    with rows[3], beside(hold_until_all_have_searched):
        has_it.wait()
        each_holds_the_first(rows, numpy.ones(3, "i8"), numpy.ones(3))
    with pytest.raises(lwshm.DeadlockError, match="parallel loop"):
        each_holds_the_first(rows, numpy.ones(3, "i8"), numpy.full(3, 2.0))
    assert not held()


def parallel_interrupt():
    is_interrupted(parallel_add_one, False)
    is_interrupted(parallel_add_one, True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
        print(name, flush=True)
