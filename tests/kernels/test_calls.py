"""`acquire(i)`, `begin(i)` and their kin: the same from Python and through the table for C."""

import asyncio
import ctypes
import mmap
import os
import shutil
import subprocess
import sysconfig
import threading

import numpy
import pytest

import lwshm

from helpers.extensions import SOURCES, extension
from helpers.processes import (
    BRIEF,
    PATIENCE,
    await_queue,
    finish,
    hold,
    in_thread,
    pids,
    serve,
    start_holder,
    wait_until,
)
from helpers.records import OPENING, changed, die, kill_within, stay_within
from helpers.records import is_free as are_free
from helpers.storage import is_free

compiled_only = pytest.mark.skipif(not lwshm.compiled, reason="it has no table for C")


@pytest.fixture(params=["python", pytest.param("c", marks=compiled_only)])
def through(request):
    """`through(array)` gives something with the array's methods."""
    opened = []

    def open_in_c(array):
        opened.append(extension("cython_loops").Kept(array))
        return opened[-1]

    yield open_in_c if request.param == "c" else lambda array: array
    for each in opened:
        each.close()


@pytest.fixture
def loops():
    if not lwshm.compiled:
        pytest.skip("it has no table for C")
    return extension("cython_loops")


# ---- Locks


@pytest.mark.parametrize("size", [4, 2, 1])
def test_a_hold_is_seen_excludes_and_hands_on(fork, through, size):
    segment = lwshm.Segment(max_waiters=100)
    array = segment.mutexes("rows", 10, size=size)
    rows = through(array)
    assert rows.acquire(-1) is True
    [held] = [lock for lock in segment.snapshot().locks if lock.holders]
    assert (held.name, pids(held.holders)) == ("rows[9]", [os.getpid()])
    waiter = fork(hold, array[9])
    await_queue(array[9], waiter)
    rows.release(9)
    assert rows.acquire(9, timeout=BRIEF) is False
    serve(waiter)


@pytest.mark.parametrize("order", [list, reversed, numpy.random.default_rng(1).permutation])
def test_many_are_held_at_once_and_released_in_any_order(segment, fork, through, order):
    count = 5000 if lwshm.compiled else 40
    rows = through(array := segment.mutexes("rows", count))
    for index in range(count):
        rows.acquire(index)
    assert not any(is_free(fork, array[index]) for index in (0, count // 2, -1))
    for index in order(range(count)):
        rows.release(index)
    assert not any(lock.holders for lock in segment.snapshot().locks)


def test_mistakes_raise_as_on_a_single_lock(segment, through):
    rows = through(segment.mutexes("rows", 10))
    with pytest.raises(IndexError):
        rows.acquire(10)
    with pytest.raises(IndexError):
        rows.release(-11)
    with pytest.raises(ValueError, match="timeout"):
        rows.acquire(1, timeout=-2)
    with pytest.raises(lwshm.NotOwnerError):
        rows.release(1)
    rows.acquire(1)
    with pytest.raises(lwshm.DeadlockError):
        rows.acquire(1)
    with pytest.raises(lwshm.NotOwnerError):
        in_thread(rows.release, 1).result(PATIENCE)
    rows.release(1)


def test_a_hold_is_the_threads_however_it_was_taken(segment, fork, through):
    rows = through(array := segment.mutexes("rows", 10, recursive=True))
    rows.acquire(1)
    with array[1], array.hold(range(10)):
        rows.acquire(1)
        rows.release(1)
    assert not is_free(fork, array[1])
    array[1].release()
    array[2].acquire()
    rows.release(2)
    assert is_free(fork, array[1])
    assert is_free(fork, array[2])


@pytest.mark.parametrize("first", ["the same way", "another opening", "a handle"])
def test_reads_share_and_nest(segment, fork, through, first):
    rows = through(array := segment.rwlocks("rows", 10))
    outer = through(array) if first == "another opening" else array if "handle" in first else rows
    other = start_holder(fork, array[1].reader)
    outer.acquire(1, write=False)
    rows.acquire(1, write=False)
    finish(other)
    assert not is_free(fork, array[1].writer)  # and its audit must leave the count alone
    outer.release(1)
    assert not is_free(fork, array[1].writer)
    rows.release(1)
    assert is_free(fork, array[1].writer)


def test_a_death_is_repaired(segment, fork, through):
    repaired = []
    array = segment.mutexes("rows", 10, on_owner_death=lambda lock: repaired.append(lock.index))
    rows = through(array)
    fork(lambda _: (rows.acquire(3), die())).reap()
    assert rows.acquire(3)
    assert repaired == [3]
    rows.release(3)


def test_a_thread_that_ends_with_a_hold_has_died(segment, through):
    rows = through(segment.mutexes("rows", 10))
    thread = threading.Thread(target=rows.acquire, args=(3,))
    thread.start()
    thread.join()
    with pytest.warns(lwshm.OwnerDiedWarning):
        assert rows.acquire(3, timeout=PATIENCE)
    rows.release(3)


def test_a_cycle_is_broken(segment, fork, through):
    rows = through(segment.mutexes("rows", 10))

    def cross(child, first, second):
        rows.acquire(first)
        child.send()
        child.receive()
        try:
            rows.acquire(second)
            rows.release(second)
        except lwshm.DeadlockError:
            return "gave up"
        finally:
            rows.release(first)
        return "went on"

    children = fork(cross, 1, 2), fork(cross, 2, 1)
    for step in ("receive", "send"):
        for child in children:
            getattr(child, step)()
    assert sorted(child.result() for child in children) == ["gave up", "went on"]


# ---- Transactions


@pytest.mark.parametrize("count", [0, 1, 4, 5, 90])
def test_begin_then_commit_or_rollback(accounts, data, fork, through, count):
    rows = through(accounts)
    for end, gain in ((rows.rollback, 0), (rows.commit, 2), (rows.rollback, 2), (rows.commit, 4)):
        for index in [*range(count - 1, -1, -1), *range(count)]:
            rows.begin(index)
            data["balance"][index] += 1
        assert are_free(fork, accounts, 0) is (not count)
        end()
        assert changed(data) == (dict.fromkeys(range(count), OPENING + gain) if gain else {})
    assert are_free(fork, accounts, range(100))


@pytest.mark.parametrize("count", [1, 90])
def test_a_kill_undoes_what_was_begun(accounts, data, fork, through, count):
    rows = through(accounts)

    def doomed(_):
        for end in (rows.commit, die):
            for index in range(count):
                rows.begin(index)
                data["balance"][index] += 1
            end()

    fork(doomed).reap()
    rows.begin(0)
    assert changed(data) == dict.fromkeys(range(count), OPENING + 1)
    rows.commit()


@pytest.mark.parametrize("end", ["commit", "rollback"])
def test_a_transaction_goes_on_through_waits_and_wakes_its_waiters(
    segment, accounts, data, fork, through, end
):
    rows, holder = through(accounts), fork(stay_within, accounts.transaction(2))
    holder.receive()
    kill_within(fork, lambda: accounts, data, [3])
    for is_disturbed in (False, True):
        for index in (0, 1):
            rows.begin(index)
            data["balance"][index] += 1
        if is_disturbed:
            with pytest.raises(lwshm.LockTimeoutError):
                rows.begin(2, timeout=BRIEF)
            rows.begin(3)
        waiter = fork(stay_within, accounts.read(0))
        wait_until(lambda: any(lock.waiters for lock in segment.snapshot().locks))
        getattr(rows, end)()
        waiter.receive()
        finish(waiter)
    assert changed(data) == ({0: OPENING + 2, 1: OPENING + 2} if end == "commit" else {})
    finish(holder)


def test_begun_transactions_and_blocks_nest(accounts, data, through):
    rows = through(accounts)
    with pytest.raises(InterruptedError), accounts.transaction(1):
        rows.begin(2)
        data["balance"][2] = 0
        rows.commit()
        raise InterruptedError
    rows.begin(3)
    data["balance"][3] = 0
    with accounts.transaction(3, 4):
        data["balance"][4] = 0
    through(accounts).begin(5)
    data["balance"][5] = 0
    accounts.rollback()
    assert changed(data) == {}


def test_each_task_begins_its_own(accounts, data):
    async def write(index, end):
        accounts.begin(index)
        data["balance"][index] = 0
        await asyncio.sleep(0)
        end()

    async def main():
        await asyncio.gather(write(1, accounts.rollback), write(2, accounts.commit))

    asyncio.run(main())
    assert changed(data) == {2: 0}


# ---- Only in C and Cython


@pytest.mark.parametrize("threads", [1, 3])
def test_a_cython_loop_counts_exactly(segment, fork, loops, threads):
    table = numpy.frombuffer(segment.buffer("table", 8 * 12), "i8").reshape(3, 4)
    rows, batch = segment.mutexes("rows", 3), numpy.arange(30_000) % 3
    for child in [fork(lambda _: loops.locked(table, batch, rows, threads)) for _ in range(2)]:
        child.result()
    assert (table == 20_000).all()


def test_an_error_in_a_cython_loop_comes_out_and_undoes(segment, fork, loops):
    table = numpy.frombuffer(segment.buffer("table", 8 * 12), "i8").reshape(3, 4)
    records = segment.records(table)
    with pytest.raises(IndexError):
        loops.transfers(table, numpy.array([[0, 1], [2, 3]]), records)
    assert table[:, 0].tolist() == [1, 1, 0]
    assert are_free(fork, records, range(3))


def test_closing_ends_its_own_holds_and_no_others(segment, fork, loops):
    array = segment.mutexes("rows", 10)
    rows = loops.Kept(array)
    with array[1]:
        rows.acquire(2)
        rows.release_all()
        assert is_free(fork, array[2])
        rows.acquire(3)
        with pytest.raises(RuntimeError, match="compiled kernel"):
            segment.close()
        rows.close()
        assert is_free(fork, array[3])
        assert not is_free(fork, array[1])
    with pytest.raises(ValueError, match="not open"):
        rows.acquire(1)
    rows.close()


def test_closing_leaves_alone_a_lock_that_python_has_taken_anew(segment, fork, loops):
    array = segment.mutexes("rows", 10)
    rows = loops.Kept(array)
    rows.acquire(3)
    array.release(3)
    with array[3]:
        rows.close()
        assert not is_free(fork, array[3])


@pytest.mark.parametrize("call", ["acquire", "begin"])
def test_closing_ends_another_threads_wait(segment, accounts, fork, loops, call):
    def take_both():
        getattr(rows, call)(0)
        getattr(rows, call)(1)

    array = segment.mutexes("rows", 10)
    rows, block = (array, array.hold) if call == "acquire" else (accounts, accounts.transaction)
    rows, holder = loops.Kept(rows), fork(stay_within, block(1))
    holder.receive()
    waiter = in_thread(take_both)
    wait_until(lambda: any(lock.waiters for lock in segment.snapshot().locks))
    rows.close()
    with pytest.raises(ValueError, match="not open"):
        waiter.result(PATIENCE)
    finish(holder)
    assert not any(lock.holders or lock.waiters for lock in segment.snapshot().locks)
    segment.close()


@pytest.mark.parametrize("is_records", [False, True])
def test_closing_under_a_thread_that_has_no_gil(segment, fork, loops, is_records):
    def count_until_closed(rows):
        with pytest.raises(ValueError, match="not open"):
            rows.count_until_closed(table, is_records)
        return [lock for lock in segment.snapshot().locks if lock.holders]

    def close_under_it(_):
        for _ in range(50):
            rows, goal = loops.Kept(array), table[0, 0] + 10
            counter = in_thread(count_until_closed, rows)
            wait_until(lambda goal=goal: table[0, 0] > goal)
            rows.close()
            assert not counter.result(PATIENCE)
        segment.close()

    table = numpy.frombuffer(mmap.mmap(-1, 8 * 20), "i8").reshape(20, 1)
    array = segment.records(table) if is_records else segment.mutexes("rows", 20)
    fork(close_under_it).result()


def test_closing_from_within_a_call(segment, fork, loops):
    array = segment.mutexes("rows", 10, on_owner_death=lambda _: rows.close())
    start_holder(fork, array[1]).kill()
    rows = loops.Kept(array)
    rows.acquire(0)
    with pytest.raises(ValueError, match="not open"):
        rows.acquire(1)
    assert not any(lock.holders for lock in segment.snapshot().locks)
    segment.close()


def test_the_wrong_kind_of_thing_is_refused(segment, accounts, loops):
    with pytest.raises(TypeError, match="not Lock"):
        loops.Kept(segment.mutex("one"))
    mutexes, records = loops.Kept(segment.mutexes("rows", 10)), loops.Kept(accounts)
    assert (len(mutexes), len(records)) == (10, 100)
    for call in (lambda: mutexes.begin(1), mutexes.commit, lambda: records.acquire(1)):
        with pytest.raises(TypeError):
            call()
    with pytest.raises(ValueError, match="mode must be"):
        mutexes.acquire(1, write=False)
    mutexes.close(), records.close()
    accounts.close()
    with pytest.raises(ValueError, match="is closed"):
        loops.Kept(accounts)


@compiled_only
def test_a_thread_made_in_c(segment, fork):
    rows, in_c_thread = segment.mutexes("rows", 10), extension("c_threads").in_thread
    holder = start_holder(fork, rows[2])
    assert (in_c_thread(rows, 1), in_c_thread(rows, 2)) == (1, 0)
    with pytest.raises(IndexError):
        in_c_thread(rows, 10)
    finish(holder)


@pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")
def test_the_header_is_good_cxx():
    includes = [f"-I{lwshm.get_include()}", f"-I{sysconfig.get_path('include')}"]
    command = ["c++", "-xc++", "-fsyntax-only", "-Wall", "-Werror", *includes]
    subprocess.run([*command, SOURCES / "c_threads.c"], check=True)


@compiled_only
def test_the_table_keeps_its_order(segment):
    """As an extension that was built against its first version calls it."""
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(lwshm._C_API, b"lwshm._C_API")
    version, *members = (ctypes.c_uint64 * 9).from_address(address)
    long, number, real = ctypes.c_int64, ctypes.c_int, ctypes.c_double
    types = [(long, ctypes.py_object, ctypes.c_void_p), (number, long, number)]
    types += [(number, long, long, number, real), (number, long, long), (number, long, long, real)]
    open, close, acquire, release, begin, commit, rollback, release_all = (
        ctypes.PYFUNCTYPE(*signature)(member)
        for signature, member in zip([*types, *[(number, long)] * 3], members, strict=True)
    )
    array, data, count = segment.rwlocks("rows", 7), segment.buffer("data", 2), long()
    locks, records = (open(x, ctypes.byref(count)) for x in (array, segment.records(data, size=1)))
    assert (version >= 1, count.value) == (True, 2)
    for mode, name, end in ((0, "read", lambda: release(locks, 3)), (1, "write", None)):
        assert acquire(locks, 3, mode, -1) == 1
        assert [party.mode for party in array[3].writer.holders()] == [name]
        assert (end or (lambda: release_all(locks)))() == 0
    for index, end in enumerate((commit, rollback)):
        begin(records, index, -1)
        data[index] = 1
        end(records)
    assert (close(locks, 0), close(records, 0), list(data)) == (0, 0, [1, 0])
    assert not array[3].writer.locked()


@pytest.mark.skipif(lwshm.compiled, reason="that has the table")
def test_the_portable_build_says_that_it_has_no_table(segment):
    for ask in (lambda: lwshm._C_API, lambda: segment.mutexes("rows", 1)._numba_type_):
        with pytest.raises(lwshm.LwshmError, match="compiled build"):
            ask()
