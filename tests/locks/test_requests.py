"""Asynchronous locking, beyond what the contract asks of every lock."""

import os
import re
import signal
import threading

import pytest

import lwshm

from helpers.locks import every_kind
from helpers.processes import (
    BRIEF,
    PATIENCE,
    finish,
    in_thread,
    is_told,
    pids,
    serve,
    start_holder,
    start_waiter,
    try_lock,
    wait_until,
)

pytestmark = pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")


@pytest.fixture
def lock(segment):
    return segment.mutex("orders")


@every_kind
def test_a_wait_that_times_out_keeps_the_place(subject, fork):
    lock = subject.lock()
    holder = start_holder(fork, subject.rival())
    request = lock.request()
    behind = start_waiter(fork, subject.rival())
    assert not request.wait(BRIEF)
    assert pids(lock.waiters()) == [os.getpid(), behind.pid]
    finish(holder)
    assert pids(lock.holders()) == [os.getpid()]
    assert request.poll()
    lock.release()
    serve(behind)


def test_an_exception_in_a_wait_cancels(segment, lock, fork):
    def wait(child):
        request = segment.mutex("orders", spin=float("inf")).request()
        signal.signal(signal.SIGPROF, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_PROF, 0.02)  # processor time, which only the wait uses
            request.wait()
        return lock.waiters(), request.poll()

    with lock:
        assert fork(wait).result() == ([], False)


@every_kind
@pytest.mark.parametrize("stage", ["free", "queued", "handed"])
@pytest.mark.parametrize("dropper", ["its thread", "another thread"])
def test_a_request_dropped_unseen_is_cancelled(subject, fork, stage, dropper):
    lock = subject.lock()
    holder = None if stage == "free" else start_holder(fork, subject.rival())
    requests = [lock.request()]
    behind = start_waiter(fork, subject.rival())
    if stage == "handed":
        finish(holder)
    if dropper == "its thread":
        requests.clear()
    else:
        in_thread(requests.clear).result(PATIENCE)
    if stage == "queued":
        finish(holder)
    serve(behind)
    assert try_lock(subject.rival())


def test_a_request_dropped_after_success_leaves_the_lock_held(lock):
    assert lock.request().poll()
    assert pids(lock.holders()) == [os.getpid()]
    lock.release()


@pytest.mark.parametrize("ending", ["cancel", "release"])
def test_a_finished_request_has_no_say_over_a_later_hold(lock, ending):
    request = lock.request()
    assert request.poll()
    request.cancel() if ending == "cancel" else lock.release()
    with lock:
        assert request.poll() is request.wait() is False
        request.cancel()
        assert lock.locked()


@every_kind
def test_a_thread_cannot_queue_behind_its_own_request_or_hold(subject, fork):
    lock, rival = subject.lock(), subject.rival()
    holder = start_holder(fork, rival)
    request = lock.request()
    for again in (lock.request, rival.request, lock.acquire):
        with pytest.raises(lwshm.DeadlockError, match=re.escape(subject.name)):
            again()
    assert not try_lock(lock)
    with pytest.raises(lwshm.NotOwnerError):
        lock.release()
    finish(holder)
    assert request.wait(PATIENCE)
    with pytest.raises(lwshm.DeadlockError):
        rival.request()
    lock.release()


@pytest.mark.parametrize("ending", ["cancel", "release", "drop"])
@pytest.mark.parametrize("kind", ["recursive", "reader"])
def test_a_nested_request_ends_only_its_own_level(segment, kind, ending):
    lock = segment.rwlock("m").reader if kind == "reader" else segment.mutex("m", recursive=True)
    with lock:
        request = lock.request()
        if ending != "drop":
            assert request.poll()
            request.cancel() if ending == "cancel" else lock.release()
        del request
        assert pids(lock.holders()) == [os.getpid()]
    assert not lock.locked()


def test_one_thread_may_queue_for_many_locks(segment, fork):
    rows = segment.mutexes("rows", 10)
    holders = [start_holder(fork, lock) for lock in rows]
    requests = [lock.request() for lock in rows]
    assert [pids(lock.waiters()) for lock in rows] == [[os.getpid()]] * 10
    for index in reversed(range(10)):
        assert not requests[index].poll()
        finish(holders[index])
        assert requests[index].wait(PATIENCE)
    for lock in rows:
        assert pids(lock.holders()) == [os.getpid()]
        lock.release()


@pytest.mark.parametrize("max_waiters", [3])
def test_a_second_request_takes_a_slot_until_it_ends(segment, fork):
    def hold_all(child):
        with rows.hold(0, 1, 2):
            child.send()
            child.receive()

    rows = segment.mutexes("rows", 3)
    fork(hold_all).receive()
    first, second = rows[0].request(), rows[1].request()
    with pytest.raises(lwshm.LimitError):
        rows[2].request()
    second.cancel()
    third = rows[2].request()
    assert [len(lock.waiters()) for lock in rows] == [1, 0, 1]
    first.cancel()
    third.cancel()


def test_a_request_belongs_to_its_thread(lock, fork):
    def use(child):
        with pytest.raises(lwshm.NotOwnerError):
            requests[0].cancel()
        requests.clear()

    holder = start_holder(fork, lock)
    requests = [lock.request()]
    for method in ("poll", "wait", "cancel"):
        error = in_thread(getattr(requests[0], method)).exception(PATIENCE)
        assert isinstance(error, lwshm.NotOwnerError)
    fork(use).result()
    finish(holder)
    assert requests[0].wait(PATIENCE)
    lock.release()


def test_the_requests_of_a_thread_that_has_ended_block_nobody(segment):
    rows = segment.mutexes("rows", 2)
    kept = []
    with rows.hold(0, 1):
        thread = threading.Thread(target=lambda: kept.extend(lock.request() for lock in rows))
        thread.start()
        thread.join()
    assert len(kept) == 2
    assert not any(is_told(lock) for lock in rows)


def test_the_requests_of_a_killed_process_block_nobody(segment, fork):
    def request_both(child):
        child.send(len(requests := [lock.request() for lock in rows]))
        child.receive()
        return requests

    rows = segment.mutexes("rows", 2)
    with rows.hold(0, 1):
        child = fork(request_both)
        child.receive()
    child.kill()
    assert not any(is_told(lock) for lock in rows)


@every_kind
@pytest.mark.parametrize("asked", ["before the death", "after it"])
def test_the_repair_runs_in_the_poll_that_succeeds(subject, fork, asked):
    repairs = []
    lock = subject.lock(on_owner_death=repairs.append)
    holder = start_holder(fork, subject.rival())
    if asked == "after it":
        holder.kill()
    request = lock.request()
    if asked != "after it":
        holder.kill()
    assert repairs == []
    assert request.poll() is request.poll() is True
    assert repairs == [lock]
    assert lock.owner_died
    lock.release()
    assert not is_told(subject.rival())


@every_kind
@pytest.mark.parametrize("seen", [False, True])
def test_a_notice_survives_a_cancelled_request(subject, fork, seen):
    holder = start_holder(fork, subject.rival())
    request = subject.lock().request()
    behind = start_waiter(fork, subject.rival())
    holder.kill()
    if seen:
        assert request.wait(PATIENCE)
    request.cancel()
    assert behind.receive() is True


def test_a_repair_that_raises_ends_the_request_and_keeps_the_notice(segment, lock, fork):
    start_holder(fork, lock).kill()
    request = segment.mutex("orders", on_owner_death=lambda lock: 1 / 0).request()
    with pytest.raises(ZeroDivisionError):
        request.wait(PATIENCE)
    assert not request.poll()
    assert is_told(lock)


def test_locking_against_the_order_keeps_its_place_and_does_not_deadlock(segment, fork):
    def in_order(child):
        with first:
            child.send()
            with second:
                pass

    first, second = segment.mutexes("nodes", 2)
    second.acquire()
    forward = fork(in_order)
    forward.receive()
    wait_until(second.waiters)
    request = first.request()
    late = start_waiter(fork, first)
    assert not request.poll()
    second.release()
    assert request.wait(PATIENCE)
    with second:
        assert pids(first.waiters()) == [late.pid]
    first.release()
    forward.result()
    serve(late)


def test_cancelling_a_nested_request_after_its_release_keeps_the_outer_hold(segment):
    lock = segment.mutex("m", recursive=True)
    with lock:
        request = lock.request()
        assert request.poll()
        lock.release()
        request.cancel()
        assert lock.locked()


@pytest.fixture(params=["recursive", "reader"])
def nesting(request, segment):
    if request.param == "reader":
        return segment.rwlock("rw").reader
    return segment.mutex("m", recursive=True)


@pytest.mark.parametrize("seen", [False, True])
def test_nested_requests_may_end_oldest_first(nesting, seen):
    requests = [nesting.request(), nesting.request()]
    for request in requests:
        assert not seen or request.poll()
    for request in requests:
        assert nesting.locked()
        request.cancel()
    assert not nesting.locked()


def test_a_request_may_outlast_the_block_that_it_nests_in(nesting):
    with nesting:
        request = nesting.request()
    assert nesting.locked()
    request.cancel()
    assert not nesting.locked()


def test_a_released_request_cannot_cancel_a_later_level(nesting):
    with nesting:
        request = nesting.request()
        assert request.wait()
        nesting.release()
        with nesting:
            request.cancel()
        assert nesting.locked()
    assert not nesting.locked()
