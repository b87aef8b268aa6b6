"""How long each holder has had its lock, and what else a snapshot says of a lock."""

import asyncio
import contextlib
import os
import time
from pathlib import Path

import numpy
import pytest

import lwshm
from lwshm import sync

from helpers.history import holders_in
from helpers.locks import over
from helpers.processes import finish, in_thread, start_holder, start_waiter
from helpers.records import PATH
from helpers.shell import columns, leave_corpse, output_of, rows_in, run_forked

TICK = 0.02  # the clock of a stamp may be so far behind
AGE = 0.06


@contextlib.contextmanager
def aged(block):
    """Gives a check that a holder is as old as this block."""
    before = time.monotonic()
    with block:
        time.sleep(AGE)
        yield lambda holder: AGE <= holder.held_seconds <= time.monotonic() - before + TICK


@over(["name", "key", "numpy"])
def test_a_stuck_holder_and_a_fresh_one_differ(segment, subject):
    for _ in range(2):  # the second is as fresh as the first was
        with aged(subject.lock()) as is_as_old:
            [holder] = holders_in(segment).values()
            assert is_as_old(holder)
            assert (holder.seconds, holder.line, holder.task) == (None, None, None)


def test_each_of_many_holds_has_its_own_time(segment):
    rows, permits = segment.mutexes("rows", 2000), segment.semaphore("permits", 5)
    with aged(rows.hold(*range(600))) as is_as_old, contextlib.ExitStack() as later:
        began = time.monotonic()
        for lock in (permits, *(rows[index] for index in range(1000, 1600))):
            later.enter_context(lock)
        holders = holders_in(segment)
        assert all(is_as_old(holders.pop(f"rows[{index}]")) for index in range(600))
        assert len(holders) == 601
        assert max(each.held_seconds for each in holders.values()) < time.monotonic() - began + TICK


def test_a_page_that_a_batch_has_used_serves_single_holds_afresh(segment):
    rows = segment.mutexes("rows", 100)
    with aged(rows.hold(*range(50))):
        pass
    began = time.monotonic()
    with contextlib.ExitStack() as stack:
        for index in range(50):
            stack.enter_context(rows[index])
        ages = [holder.held_seconds for holder in holders_in(segment).values()]
    assert max(ages) < time.monotonic() - began + TICK


def test_tasks_detached_holds_and_transactions_have_times(segment, accounts):
    async def main():
        async with segment.mutex("task"):
            return holders_in(segment)

    with segment.mutex("detached").hold(detached=True), accounts.transaction(3):
        holders = asyncio.run(main())
    assert holders.keys() == {"task", "detached", f"{Path(PATH).resolve()}[3]"}
    assert all(holder.held_seconds is not None for holder in holders.values())


def test_a_hold_that_was_waited_for_begins_when_the_wait_ends(segment, fork):
    lock = segment.mutex("m")
    with aged(lock):
        waiter = start_waiter(fork, lock)
        time.sleep(AGE)
        [waiting] = segment.snapshot().locks[0].waiters
        released = time.monotonic()
    waiter.receive()
    assert holders_in(segment)["m"].held_seconds < time.monotonic() - released + TICK
    assert waiting.held_seconds is None


def test_a_thread_with_a_high_slot_has_a_time(segment):
    slots = [segment.domain.alloc_waiter() for _ in range(40)]

    def look():
        with segment.mutex("m"):
            return holders_in(segment)["m"].held_seconds

    assert in_thread(look).result() is not None
    for slot in slots:
        segment.domain.free_waiter(slot)


def test_sync_locks_are_shown_with_their_times_though_nobody_waits():
    first, others = sync.Lock(), [sync.Lock() for _ in range(100)]
    segment = first._cell.block.store.segment

    def holder_of(lock):
        return holders_in(segment).get(f"sync-{lock._cell.block.number}[{lock._cell.index}]")

    with aged(first) as is_as_old:
        for lock in others:
            with lock:
                pass
        with others[0]:
            assert holder_of(others[0]).held_seconds < holder_of(first).held_seconds
        assert is_as_old(holder_of(first))
        assert holder_of(first).pid == os.getpid()
    assert holder_of(first) is None


def test_show_has_a_column_for_it(segment, fork):
    holder = start_holder(fork, segment.mutex("m"))
    start_waiter(fork, segment.mutex("m"))
    leave_corpse(fork, segment.mutex("other"))
    rows = rows_in(output_of(run_forked("show", segment.name)))
    assert [cell == ("-",) for cell in columns(rows, "HELD")] == [False, True, False]
    finish(holder)


def test_a_semaphore_has_its_value_in_a_segment_and_in_a_file(segment):
    named = segment.semaphore("permits", 5)
    placed = segment.map_file("data.bin", size=64).semaphore(16)
    placed.release(3)
    assert [lock.value for lock in segment.snapshot().locks] == [5]
    rows = rows_in(output_of(run_forked("show", segment.name, "--lock", "permits")))
    assert columns(rows, "ROLE", "VALUE") == [("-", "5")]
    with named, placed, segment.mutex("m"):
        rows = rows_in(output_of(run_forked("show", segment.name)))
    assert columns(rows, "KIND", "VALUE") == [
        ("semaphore", "4"),
        ("mutex", "-"),
        ("semaphore", "2"),
    ]


def test_a_record_is_shown_by_its_index_and_keeps_its_name(segment):
    path = Path("rows.npy").resolve()
    table = numpy.lib.format.open_memmap(
        path, "w+", [("x", "i8"), ("lock", "u4"), ("", "u4")], (99,)
    )
    whole, part = (segment.region(table["lock"][start:]).mutexes() for start in (0, 50))
    with part[11]:
        [lock] = segment.snapshot().locks
        assert whole[61].locked()
        assert (lock.label, lock.index) == (f"{path}[61]", 61)
        assert lock.name == f"{path}+{table.offset + 61 * 16 + 8}"
        for pattern in (lock.label, lock.name, path):
            rows = rows_in(output_of(run_forked("show", segment.name, "--lock", pattern)))
            assert columns(rows, "LOCK") == [(lock.label,)]


def test_another_file_does_not_inherit_the_indices_of_its_regions_number(segment):
    with segment.map_file("old.bin", size=64) as old:
        old.mutexes(4, 0, 16)
    del old
    with segment.map_file("new.bin", size=64).mutex(16):
        [lock] = segment.snapshot().locks
    assert (lock.label, lock.index) == (f"{Path('new.bin').resolve()}+16", None)


def test_a_deadlock_names_a_record_by_its_index(segment, fork, accounts):
    def cross(child):
        with segment.mutex("m"):
            child.send()
            child.receive()
            with accounts.transaction(7):
                pass

    child = fork(cross)
    child.receive()
    with accounts.transaction(7):
        child.send()
        while not any(lock.waiters for lock in segment.snapshot().locks):
            os.sched_yield()
        child.stop()
        with pytest.raises(lwshm.DeadlockError, match=rf"{PATH}\[7\]"):
            segment.mutex("m").acquire()
