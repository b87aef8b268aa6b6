"""The stated sizes are reached, and running out of anything breaks nothing."""

import errno
import random
import sys
import threading

import pytest

import lwshm
from lwshm._memory import layout
from lwshm._slots.slots import Waiter
from lwshm.segment import attachment_of

from helpers.processes import PATIENCE, await_queue, hold
from helpers.storage import (
    MB,
    by_build,
    descriptors,
    ignore_death,
    is_free,
    shm_bytes_used,
    shm_filled,
    with_own_tmpfs,
)

MANY = by_build(100_000, 5_000)


@pytest.fixture
def two_slots(name):
    with lwshm.Segment(name, max_waiters=2) as segment:
        yield segment


def holding(fork, lock):
    child = fork(hold, lock)
    child.receive()
    return child


def test_running_out_of_slots_leaves_every_lock_usable(two_slots, fork):
    busy, idle = two_slots.mutex("busy"), two_slots.mutex("idle")
    holder = holding(fork, busy)
    waiter = fork(hold, busy)
    await_queue(busy, waiter)
    for attempt in (busy.acquire, idle.acquire, lambda: two_slots.mutex("new")):
        with pytest.raises(lwshm.LimitError, match=r"all 2 waiter slots.*max_waiters"):
            attempt()
    assert not two_slots.mutex("idle").locked()
    holder.send()
    assert waiter.receive() is False
    waiter.send()
    holder.result()
    waiter.result()
    with busy.hold(PATIENCE), idle.hold(PATIENCE), two_slots.mutex("new"):
        assert not busy.owner_died


def test_no_process_number_is_given_out_twice(segment, fork):
    lock = segment.mutex("m")
    attachment_of(segment).arena.store(layout.LAST_PROCESS, layout.PROCESS_MASK - 1)
    last = holding(fork, lock)
    assert not lock.acquire(blocking=False)

    def one_too_many(child):
        with pytest.raises(lwshm.LimitError, match="processes in its life"):
            lock.acquire()

    fork(one_too_many).result()
    assert [holder.pid for holder in lock.holders()] == [last.pid]


def test_slots_come_back_when_threads_end(two_slots):
    lock = two_slots.mutex("m")
    entered = []

    def enter():
        with lock:
            entered.append(True)

    for _ in range(20):
        thread = threading.Thread(target=enter)
        thread.start()
        thread.join()
    assert len(entered) == 20


def test_slots_come_back_from_the_dead_and_their_notices_stay(two_slots, fork):
    rows = two_slots.mutexes("rows", 10, on_owner_death=ignore_death)
    for lock in rows:
        holding(fork, lock).kill()
    for lock in rows:
        with lock.hold(PATIENCE):
            assert lock.owner_died


def test_making_a_name_does_not_cost_a_slot_for_good(name, fork):
    with lwshm.Segment(name, max_waiters=1) as segment:
        assert is_free(fork, segment.mutex("m"))


def test_running_out_of_holds_leaves_every_lock_usable(segment, fork, monkeypatch):
    if not lwshm.compiled:  # where it is not a C constant, and a million would take minutes
        monkeypatch.setattr(layout, "MAX_HOLDS", 1000)
    most = layout.MAX_HOLDS
    rows = segment.mutexes("rows", most + 1, on_owner_death=ignore_death)

    def exhaust(child):
        for index in range(most):
            rows[index].acquire()
        with pytest.raises(lwshm.LimitError, match=f"{most:,} locks"):
            rows[most].acquire()
        assert not rows[most].locked()
        rows[most // 2].release()
        rows[most].acquire()
        child.send()
        child.receive()

    fork(exhaust).receive()
    assert not rows[most].acquire(blocking=False)
    assert not rows[most - 1].acquire(blocking=False)
    assert is_free(fork, rows[most // 2])


def test_running_out_of_space_leaves_every_lock_and_name_usable(fork):
    def exhaust():
        segment = lwshm.Segment("full")
        rows = segment.mutexes("rows", 2000)
        names, held = [], []
        with shm_filled():
            with pytest.raises(OSError, match="no room") as for_names:
                for number in range(2000):
                    names.append(segment.mutex(str(number)))
            with pytest.raises(OSError, match="no room") as for_holds:
                for lock in rows:
                    lock.acquire()
                    held.append(lock)
            assert for_names.value.errno == for_holds.value.errno == errno.ENOSPC
            refused = rows[len(held)]
            assert is_free(fork, refused)
            assert not is_free(fork, held[-1])
            for lock in held:
                lock.release()
            for lock in (refused, *names):
                with lock.hold(PATIENCE):
                    pass
        with rows.hold(*range(2000)):
            segment.mutex(str(len(names)))
        segment.close()

    with_own_tmpfs(fork, exhaust, "size=4m")


def test_running_out_of_region_numbers_leaves_every_region_usable(segment, monkeypatch):
    monkeypatch.setattr(layout, "MAX_REGIONS", 20)
    regions = [segment.map_file(f"file{number}", 4) for number in range(20)]
    with pytest.raises(lwshm.LimitError, match="20 files"):
        segment.map_file("one more", 4)
    regions[0].close()
    regions[0] = segment.map_file("one more", 4)
    locks = [region.mutex(0) for region in regions]
    assert all(lock.acquire(blocking=False) for lock in locks)
    for lock in locks:
        lock.release()


def test_ten_million_locks_take_40_mb_and_fit_a_containers_dev_shm(fork):
    def fill():
        segment = lwshm.Segment("big")
        with segment.mutex("one"):
            bytes_for_one, descriptors_for_one = shm_bytes_used(), descriptors()
        rows = segment.mutexes("rows", 10_000_000)
        with rows.hold(*range(0, len(rows), 25_000), -1):
            assert descriptors() == descriptors_for_one
            assert not is_free(fork, rows[9_999_999])
        assert rows.nbytes == 40_000_000
        assert bytes_for_one < 2 * MB
        assert shm_bytes_used() - bytes_for_one == pytest.approx(40_000_000, rel=0.005)

    with_own_tmpfs(fork, fill, "size=64m")


def test_one_thread_holds_many_locks_and_releases_them_in_any_order(segment, fork):
    rows = segment.mutexes("rows", MANY)
    order = random.Random(1).sample(range(MANY), MANY)
    for lock in rows:
        lock.acquire()
    for index in order[:-10]:
        rows[index].release()
    held = {lock.name for lock in segment.snapshot().locks}
    assert held == {f"rows[{index}]" for index in order[-10:]}
    assert not is_free(fork, rows[order[-1]])
    for index in order[-10:]:
        rows[index].release()
    with rows.hold(*order, timeout=0):
        pass


def test_many_locks_are_recovered_after_their_holders_death(segment, fork):
    repaired = []
    rows = segment.mutexes("rows", MANY, on_owner_death=lambda lock: repaired.append(lock.index))

    def hold_all(child):
        with rows.hold(*range(MANY)):
            child.send()
            child.receive()

    holder = fork(hold_all)
    holder.receive()
    holder.kill()
    sample = [0, MANY - 1, *random.Random(1).sample(range(1, MANY - 1), by_build(100, 20))]
    for index in sample:
        assert rows[index].acquire(blocking=False)
        rows[index].release()
    assert repaired == sample


def test_a_segment_holds_many_names(segment, fork):
    def add(child):
        with segment.mutexes("keeps a slot", 1)[0]:  # quicker than taking one for each name
            for number in range(MANY):
                segment.mutex(f"lock {number}")
                if not number % 1000:
                    child.send()

    adder = fork(add)
    for _ in range(0, MANY, 1000):  # in stages, so that only a standstill times out
        adder.receive()
    adder.result()
    assert [lock.name for lock in segment.snapshot().locks] == [f"lock {n}" for n in range(MANY)]
    with segment.mutex(f"lock {MANY - 1}"):
        assert not is_free(fork, segment.mutex(f"lock {MANY - 1}"))
        assert is_free(fork, segment.mutex(f"lock {MANY - 2}"))


@pytest.mark.parametrize("kind", ["mutex", "rwlock"])
@pytest.mark.parametrize("first_id", by_build([32_768, layout.MAX_WAITERS - 2], [32_768]))
def test_high_waiter_ids_work_as_owner_and_as_tail(name, fork, kind, first_id):
    with lwshm.Segment(name, max_waiters=first_id + 2) as segment:
        region = segment.map_file("word", 4)
        lock = getattr(region, kind)(0, on_owner_death=ignore_death)
        lock = getattr(lock, "writer", lock)
        occupy_slots_below(segment, first_id)
        holder = holding(fork, lock)
        queue = []
        for _ in range(2):
            queue.append(fork(hold, lock))
            await_queue(lock, *queue)
        word = int.from_bytes(region.buf, sys.byteorder)
        assert layout.state_of(word) == (first_id if kind == "mutex" else layout.WRITER)
        assert layout.tail_of(word) >= first_id + 2
        holder.send()
        assert queue[0].receive() is False
        queue[0].kill()
        assert queue[1].receive() is True
        queue[1].send()
        queue[1].result()
        assert is_free(fork, lock)


def occupy_slots_below(segment, first_id):
    slots = attachment_of(segment).slots
    waiter = Waiter()
    slots.claim(waiter, segment._scope.open_registry())
    # Copies of one live owner: much quicker than claiming each.
    owner = slots.owner(waiter.id)
    for slot_id in range(waiter.id + 1, first_id):
        slots.arena.store(layout.slot_offset(slot_id) + layout.SLOT_OWNER, owner)
