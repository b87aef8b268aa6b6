"""`lwshm recover`: the dead are cleared, the notice is kept, and the living are left alone."""

import os
import random
import signal
import threading
import time

import pytest

import lwshm
from lwshm._memory import layout
from lwshm._names import catalogue
from lwshm.cli.recover import recover_segment
from lwshm.segment import attachment_of

from helpers.processes import (
    PATIENCE,
    finish,
    is_told,
    pids,
    serve,
    start_holder,
    start_waiter,
    try_lock,
    wait_until,
)
from helpers.shell import leave_corpse, output_of, run, run_forked

pytestmark = pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")

EXCLUSIVE = {
    "mutex": lambda segment: segment.mutex("x"),
    "2 bytes": lambda segment: segment.mutex("x", size=2),
    "1 byte": lambda segment: segment.mutex("x", size=1),
    "writer": lambda segment: segment.rwlock("x").writer,
    "monitor": lambda segment: segment.monitor("x"),
    "element": lambda segment: segment.mutexes("x", 9)[7],
    "file": lambda segment: segment.map_file("x", size=16).mutex(8),
    "writer in a file": lambda segment: segment.map_file("x", size=16).rwlock(8).writer,
}


@pytest.fixture
def max_waiters():
    return 100


@pytest.fixture(params=EXCLUSIVE)
def lock(request, segment):
    return EXCLUSIVE[request.param](segment)


def recover(segment):
    """What it says, after which no trace of the dead may remain, its own included."""
    text = output_of(run_forked("recover", segment.name))
    snapshot = segment.snapshot()
    assert snapshot.dead_slots == 0
    assert all(party.alive for lock in snapshot.locks for party in lock.holders + lock.waiters)
    return text


def test_recover_says_what_it_did_and_mends_the_word(segment, fork):
    leave_corpse(fork, segment.mutex("orders"))
    text = output_of(run("recover", segment.name))
    assert text == "Cleared the dead from 'orders'.\nTook back 1 slot.\n"
    arena = attachment_of(segment).arena
    word = arena.view(catalogue.look_up(arena, "orders").payload, 4).cast("I")[0]
    assert word == layout.make_word(layout.NOTICE, 0)
    assert "nothing to recover" in recover(segment)


def test_the_notice_is_kept_for_the_next_holder_alone(segment, fork, lock):
    leave_corpse(fork, lock)
    assert "Cleared the dead" in recover(segment)
    recover(segment)
    assert is_told(lock)  # from the very slot that the dead holder had
    assert not is_told(lock)


def test_a_stopped_holder_keeps_the_lock_and_the_living_their_order(segment, fork, lock):
    holder = start_holder(fork, lock)
    first, doomed, second, last = (start_waiter(fork, lock) for _ in range(4))
    holder.stop()
    doomed.kill()
    last.kill()
    recover(segment)
    assert pids(lock.holders()) == [holder.pid]
    assert not try_lock(lock)
    holder.resume()
    finish(holder)
    serve(first, second)


def test_a_stopped_waiter_still_gets_the_lock_and_the_notice(segment, fork, lock):
    holder, waiter = start_holder(fork, lock), start_waiter(fork, lock)
    waiter.stop()
    holder.kill()
    recover(segment)
    waiter.resume()
    assert waiter.receive() is True
    finish(waiter)


def test_a_dead_reader_goes_without_a_notice_and_a_live_one_stays(segment, fork):
    lock = segment.rwlock("stock")
    reader = start_holder(fork, lock.reader)
    leave_corpse(fork, lock.reader)
    recover(segment)
    assert not try_lock(lock.writer)
    finish(reader)
    assert not is_told(lock.writer)


@pytest.mark.parametrize("in_a_file", [False, True])
def test_only_the_permits_lent_to_the_dead_come_back(segment, fork, in_a_file):
    def borrow(child):
        with semaphore, semaphore:
            semaphore.acquire()  # a plain count, which nobody gives back
            child.send()
            child.receive()

    region = segment.map_file("permits", size=8)
    semaphore = region.semaphore(0) if in_a_file else segment.semaphore("permits", 0)
    semaphore.release(7)
    doomed, living = fork(borrow), fork(borrow)
    for child in (doomed, living):
        child.receive()
    doomed.kill()
    for _ in range(2):
        recover(segment)
    assert [semaphore.acquire(blocking=False) for _ in range(4)] == [True, True, True, False]
    finish(living)
    assert semaphore.value == 2


@pytest.mark.parametrize("kind", ["condition", "monitor"])
def test_a_notification_goes_to_the_sleeper_that_lives(segment, fork, kind):
    def sleep(child):
        with condition:
            child.send()
            return condition.wait(PATIENCE)

    condition = getattr(segment, kind)("news")
    doomed = fork(sleep)
    doomed.receive()
    living = fork(sleep)
    living.receive()
    with condition:  # so both are asleep
        doomed.kill()
    leave_corpse(fork, condition)
    assert recover(segment).count("'news'") == 1
    with condition:
        condition.notify()
    assert living.result() is True


def test_a_dead_party_still_breaks_its_barrier(segment, fork):
    def meet(child):
        with pytest.raises(threading.BrokenBarrierError):
            barrier.wait()

    def parties():
        return pids(party for lock in segment.snapshot().locks for party in lock.waiters)

    barrier = segment.barrier("start", 3)
    doomed, living = fork(meet), fork(meet)
    wait_until(lambda: len(parties()) == 2)
    living.stop()
    doomed.kill()
    assert "'start'" in recover(segment)
    living.resume()
    living.result()


def test_an_event_still_wakes_the_living(segment, fork):
    event = segment.event("ready")
    doomed, living = (fork(lambda _: event.wait(PATIENCE)) for _ in range(2))
    wait_until(lambda: len(segment.snapshot().locks[0].waiters) == 2)
    doomed.kill()
    assert "'ready'" in recover(segment)
    assert not event.is_set()
    event.set()
    assert living.result() is True


def test_a_mapped_file_is_never_written(segment, fork, tmp_path):
    path = tmp_path / "table"
    leave_corpse(fork, segment.map_file(path, size=16).mutex(8))
    before = path.read_bytes()
    assert f"{path}+8" in recover(segment)
    assert path.read_bytes() == before


def test_recover_needs_no_free_slot(name, fork):
    with lwshm.Segment(name, max_waiters=2) as segment:
        locks = segment.mutexes("rows", 2)
        holder = start_holder(fork, locks[0])
        leave_corpse(fork, locks[1])
        recover(segment)
        assert is_told(locks[1])
        finish(holder)


def test_recovering_in_a_storm_of_deaths_loses_neither_exclusion_nor_a_notice(segment, fork):
    lock = segment.mutex("orders")
    cells = segment.buffer("cells", 24).cast("q")
    inside, faults, rounds = range(3)

    def work(child):
        while True:
            with lock:
                cells[faults] += bool(cells[inside] and not lock.owner_died)
                cells[inside] = os.getpid()
                os.sched_yield()
                cells[faults] += cells[inside] != os.getpid()
                if random.random() < 0.05:
                    os.kill(os.getpid(), signal.SIGKILL)
                cells[inside] = 0

    def keep_recovering(child):
        while True:
            cells[rounds] += bool(recover_segment(attachment_of(segment)).slots)
            time.sleep(0.0002)

    recoverer = fork(keep_recovering)
    for _ in range(12):
        for worker in [fork(work) for _ in range(3)]:
            assert worker.reap() == -signal.SIGKILL
        wait_until(lambda: not segment.snapshot().dead_slots)
        recoverer.kill()  # at whatever point it has reached
        recoverer = fork(keep_recovering)
    assert cells[rounds]
    assert not cells[faults]
    assert is_told(lock)
