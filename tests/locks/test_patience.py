"""Waiting outside the queue. A timer would hide a lost wake-up, so these look for the posts."""

import math
import mmap
import signal

import pytest

import lwshm.sync

from helpers.locks import every_kind, exclusive_kinds
from helpers.processes import (
    PATIENCE,
    await_queue,
    finish,
    hold,
    is_told,
    pids,
    serve,
    start_holder,
    start_waiter,
    wait_until,
)
from helpers.sleepers import is_woken, patient_pids, start_patient, stop_asleep

ENDLESS = {"patience": math.inf}


@every_kind
def test_a_patient_waiter_is_in_snapshots_and_not_in_the_queue(segment, subject, fork):
    with subject.rival():
        older, newer = (start_patient(fork, segment, subject.lock(**ENDLESS)) for _ in range(2))
        [state] = segment.snapshot().locks
        assert (pids(state.patient), state.waiters) == ([older.pid, newer.pid], ())
        assert state.patient[0].seconds > state.patient[1].seconds > 0
        assert {party.mode for party in state.patient} == {subject.kind.mode}
        assert subject.lock().waiters() == []
        older.kill()
        assert patient_pids(segment) == [newer.pid]
    assert newer.receive() is False
    assert patient_pids(segment) == []


@every_kind
def test_a_patient_waiter_stays_behind_the_queue(segment, subject, fork):
    with subject.rival():
        patient = start_patient(fork, segment, subject.lock(**ENDLESS))
        queued = start_waiter(fork, subject.rival(patience=0))
    serve(queued, patient)


@exclusive_kinds
def test_a_release_wakes_the_oldest_live_sleeper_and_no_other(segment, subject, fork):
    with subject.lock():
        dead, oldest, newest = (
            start_patient(fork, segment, subject.lock(**ENDLESS)) for _ in range(3)
        )
        dead.kill()
        stop_asleep(segment, oldest, newest)
    assert (is_woken(segment, oldest), is_woken(segment, newest)) == (True, False)


@exclusive_kinds
def test_a_woken_sleeper_that_is_killed_holds_up_nobody(segment, subject, fork):
    with subject.lock():
        woken, other = (start_patient(fork, segment, subject.lock(**ENDLESS)) for _ in range(2))
        stop_asleep(segment, woken)
    woken.kill()
    assert other.receive() is False


@exclusive_kinds
def test_the_last_in_the_queue_sees_to_the_sleepers(segment, subject, fork):
    with subject.lock():
        patient = start_patient(fork, segment, subject.lock(**ENDLESS))
        queued = start_waiter(fork, subject.lock(patience=0))
        stop_asleep(segment, patient)
    assert queued.receive() is False
    assert not is_woken(segment, patient)
    finish(queued)
    assert is_woken(segment, patient)


def test_a_writers_release_wakes_every_sleeping_reader(segment, fork):
    lock = segment.rwlock("table", **ENDLESS)
    with lock.writer:
        readers = [start_patient(fork, segment, lock.reader) for _ in range(3)]
        stop_asleep(segment, *readers)
    assert all(is_woken(segment, reader) for reader in readers)


def test_an_added_permit_wakes_a_sleeper(segment, fork):
    semaphore = segment.semaphore("pool", 0, **ENDLESS)
    sleeper = start_patient(fork, segment, semaphore, lambda _, semaphore: semaphore.acquire())
    stop_asleep(segment, sleeper)
    semaphore.release()
    assert is_woken(segment, sleeper)


@exclusive_kinds
def test_a_woken_sleeper_that_is_interrupted_passes_it_on(segment, subject, fork):
    def give_up(child, lock):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            lock.acquire()

    with subject.lock():
        quitter = start_patient(fork, segment, subject.lock(**ENDLESS), give_up)
        other = start_patient(fork, segment, subject.lock(**ENDLESS))
        stop_asleep(segment, quitter, other)
    quitter.signal(signal.SIGINT)
    quitter.resume()
    quitter.result()
    assert is_woken(segment, other)


@exclusive_kinds
def test_a_sleeper_gets_past_a_killed_holder(segment, subject, fork):
    holder = start_holder(fork, subject.lock())
    sleeper = start_patient(fork, segment, subject.lock(on_owner_death=lambda _: None, **ENDLESS))
    holder.kill()
    assert sleeper.receive() is True
    finish(sleeper)
    assert not is_told(subject.lock())


def test_a_fast_lock_that_turns_slow_serves_in_order_of_arrival(segment, fork):
    def hurry_then_hold(child, lock):
        for _ in range(100):
            with lock:
                pass
        child.send()
        child.receive()
        hold(child, lock)

    lock = segment.mutex("m")
    children = [fork(hurry_then_hold, lock) for _ in range(4)]
    for child in children:
        child.receive()
    with lock:
        for count, child in enumerate(children, 1):
            child.send()
            await_queue(lock, *children[:count])
    serve(*children)


@pytest.mark.parametrize("kind", ["mutex", "semaphore", "sync.Lock"])
def test_every_process_gets_its_turns_at_a_saturated_lock(segment, fork, kind):
    def hammer(child, number):
        while not counts[-1]:
            with lock:
                counts[number] += 1
                counts[-2] += 1

    makers = {"mutex": segment.mutex, "semaphore": lambda name: segment.semaphore(name, 1)}
    lock = makers.get(kind, lambda _: lwshm.sync.Lock())("hot")
    counts = memoryview(mmap.mmap(-1, 8 * 8)).cast("q")
    children = [fork(hammer, number) for number in range(6)]
    for _ in range(3):
        before = counts.tolist()
        wait_until(lambda before=before: all(counts[n] > before[n] for n in range(6)))
    assert lock.acquire(timeout=PATIENCE)
    counts[-1] = 1
    lock.release()
    for child in children:
        child.result()
    assert sum(counts[:6]) == counts[-2]
