"""The semaphore: a fair count, whose permits come back from the dead if `with` took them."""

import contextlib
import os
import pickle
import signal
import threading
import time

import pytest

import lwshm

from helpers.processes import BRIEF, PATIENCE, finish, in_thread, pids, start_waiter, wait_until

MOST = 2**31 - 1


@pytest.fixture(params=["name", "region"])
def make(request, segment):
    """`make(value)` gives a new semaphore."""

    def in_region(value, **options):
        semaphore = segment.map_file("words.bin", size=16).semaphore(8, **options)
        assert semaphore.value == 0
        if value:
            semaphore.release(value)
        return semaphore

    def by_name(value, **options):
        return segment.semaphore("devices", value, **options)

    return by_name if request.param == "name" else in_region


def borrow(child, semaphore, count=1):
    with contextlib.ExitStack() as stack:
        for _ in range(count):
            stack.enter_context(semaphore)
        child.send()
        child.receive()


def take(child, semaphore):
    semaphore.acquire()
    child.send()
    child.receive()


def started(child):
    child.receive()
    return child


def drain(semaphore):
    """Counts by taking, which unlike `value` proves that the permits can be had."""
    count = 0
    while semaphore.acquire(blocking=False):
        count += 1
    return count


def test_acquire_and_release_count(make):
    semaphore = make(2)
    assert semaphore.nbytes == 8
    assert semaphore.acquire() is semaphore.acquire(timeout=0) is True
    assert semaphore.value == 0
    start = time.monotonic()
    assert semaphore.acquire(blocking=False) is semaphore.acquire(timeout=BRIEF) is False
    assert time.monotonic() - start >= BRIEF
    in_thread(semaphore.release, 5).result(PATIENCE)
    assert semaphore.value == drain(semaphore) == 5


def test_the_value_counts_only_at_first_use(segment):
    assert segment.semaphore("default").value == 1
    assert drain(segment.semaphore("s", 3)) == 3
    assert segment.semaphore("s", 3).value == segment.semaphore("s", 9).value == 0


def test_a_pickle_is_the_same_semaphore(make):
    semaphore = make(3)
    with semaphore:
        twin = pickle.loads(pickle.dumps(semaphore))
        assert drain(twin) == 2
    assert twin.value == 1


def test_an_exception_returns_the_permit(make):
    semaphore = make(1)
    for block in (semaphore, semaphore.hold(), semaphore.hold(1)):
        with pytest.raises(KeyError), block:
            assert semaphore.value == 0
            raise KeyError
    assert drain(semaphore) == 1


def test_hold_names_the_holder_when_time_runs_out(make, fork):
    semaphore = make(1)
    holder = started(fork(borrow, semaphore))
    with pytest.raises(lwshm.LockTimeoutError, match=f"pid {holder.pid}"), semaphore.hold(BRIEF):
        pytest.fail("entered without a permit")
    assert [(party.pid, party.mode) for party in semaphore.holders()] == [(holder.pid, "permit")]
    assert semaphore.waiters() == []


def test_permits_go_out_in_arrival_order(make, fork):
    semaphore = make(0)
    queue = [start_waiter(fork, semaphore, function) for function in (take, borrow) * 2]
    semaphore.release()
    queue[0].receive()
    assert pids(semaphore.waiters()) == pids(queue[1:])
    semaphore.release(2)
    queue[1].receive()
    queue[2].receive()
    assert pids(semaphore.waiters()) == [queue[3].pid]
    finish(queue[1])
    finish(started(queue[3]))
    assert drain(semaphore) == 1


def test_a_newcomer_takes_only_what_the_queue_does_not_need(make, fork):
    semaphore = make(0)
    waiter = start_waiter(fork, semaphore, take)
    waiter.stop()
    semaphore.release()
    assert drain(semaphore) == 0
    semaphore.release(2)
    assert drain(semaphore) == 2
    waiter.resume()
    waiter.receive()
    assert semaphore.value == 0


@pytest.mark.parametrize("count", [2, 8, 9, 100])
def test_one_thread_may_hold_many_permits(segment, make, count):
    semaphore, mutex = make(count), segment.mutex("between")
    for _ in range(2):  # the second time, over tags that have been used
        with contextlib.ExitStack() as stack:
            for taken in range(1, count + 1):
                stack.enter_context(semaphore)
                with mutex:
                    assert semaphore.value == count - taken
            assert not semaphore.acquire(timeout=BRIEF)
        assert semaphore.value == count
    assert semaphore.holders() == []


def test_bare_calls_inside_a_block_leave_its_permit_alone(make):
    semaphore = make(3)
    with semaphore:
        assert semaphore.acquire()
        with semaphore:
            semaphore.release(4)
        assert semaphore.value == 5
    assert drain(semaphore) == 6


def test_a_thread_may_wait_for_a_second_permit(make, fork):
    semaphore = make(1)
    child = start_waiter(fork, semaphore, lambda child, semaphore: borrow(child, semaphore, 2))
    semaphore.release()
    finish(started(child))
    assert drain(semaphore) == 2


@pytest.mark.parametrize("count", [1, 3, 20])
def test_a_killed_holders_permits_come_back_and_no_others(make, fork, count):
    semaphore = make(count + 1)
    living = started(fork(borrow, semaphore))
    started(fork(borrow, semaphore, count)).kill()
    assert semaphore.value == drain(semaphore) == count
    finish(living)
    assert drain(semaphore) == 1


def test_the_queue_gets_a_killed_holders_permits(make, fork):
    semaphore = make(2)
    holder = started(fork(borrow, semaphore, 2))
    queue = [start_waiter(fork, semaphore, borrow) for _ in range(4)]
    queue.pop(0).kill()
    holder.kill()
    queue[0].receive()
    queue[1].receive()
    assert pids(semaphore.waiters()) == [queue[2].pid]
    finish(*queue[:2])
    finish(started(queue[2]))
    assert drain(semaphore) == 2


def test_a_bare_permit_dies_with_its_taker(make, fork):
    semaphore = make(2)
    started(fork(take, semaphore)).kill()
    in_thread(semaphore.acquire).result(PATIENCE)
    assert not semaphore.acquire(timeout=BRIEF)
    assert semaphore.value == 0


@pytest.mark.parametrize("count", [1, 12])
def test_permits_come_back_when_a_thread_ends_inside_its_blocks(make, count):
    def enter():
        for _ in range(count):
            semaphore.hold().__enter__()

    semaphore = make(count)
    thread = threading.Thread(target=enter)
    thread.start()
    thread.join()
    wait_until(lambda: semaphore.value == count)
    assert drain(semaphore) == count


def test_a_permit_handed_to_a_waiter_that_is_then_killed_goes_on(make, fork):
    semaphore = make(0)
    chosen, behind = (start_waiter(fork, semaphore, take) for _ in range(2))
    chosen.stop()
    semaphore.release()
    chosen.kill()
    behind.receive()
    assert semaphore.value == 0


def test_ctrl_c_leaves_the_queue_and_keeps_the_permits_already_held(make, fork):
    def want_two(child, semaphore):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with semaphore:
            with pytest.raises(KeyboardInterrupt), semaphore:
                pass
            child.send()
            child.receive()

    semaphore = make(1)
    child = start_waiter(fork, semaphore, want_two)
    child.signal(signal.SIGINT)
    child.receive()
    assert (semaphore.value, semaphore.waiters()) == (0, [])
    finish(child)
    assert drain(semaphore) == 1


@pytest.mark.parametrize("count", [1, 3, 12])
def test_a_child_forked_in_a_block_returns_no_permit(make, fork, count):
    semaphore = make(count + 1)
    with contextlib.ExitStack() as stack:
        for _ in range(count):
            stack.enter_context(semaphore)

        def leave(child):
            with semaphore:
                assert semaphore.value == 0
            stack.close()

        fork(leave).result()
        assert semaphore.value == 1
    assert drain(semaphore) == count + 1


def test_no_permit_is_made_or_lost_under_contention_and_kills(segment, make, fork):
    permits, workers = 2, 4
    semaphore = make(permits, patience=0)
    inside = segment.buffer("inside", workers)

    def work(child, index):
        for _ in range(150):
            with contextlib.suppress(lwshm.LockTimeoutError), semaphore.hold(index * 1e-4 or None):
                inside[index] = 1
                os.sched_yield()
                assert sum(bytes(inside)) <= permits
                inside[index] = 0

    def churn(child):
        child.send()
        while True:
            with semaphore:
                os.sched_yield()

    children = [fork(work, index) for index in range(workers)]
    for _ in range(10):
        started(fork(churn)).kill()
    for child in children:
        child.result()
    assert drain(semaphore) == permits


def test_the_count_has_a_limit(make):
    semaphore = make(MOST - 1)
    with pytest.raises(lwshm.LimitError):
        semaphore.release(2)
    semaphore.release()
    with semaphore:
        assert semaphore.value == MOST - 1
    assert semaphore.value == MOST


@pytest.mark.parametrize(
    ("number", "error"), [(-1, ValueError), (MOST + 1, ValueError), (1.0, TypeError)]
)
def test_a_bad_number_changes_nothing(segment, number, error):
    with pytest.raises(error, match="value"):
        segment.semaphore("s", number)
    semaphore = segment.semaphore("s", 2)
    with pytest.raises(error):
        semaphore.release(number)
    with pytest.raises(ValueError):
        semaphore.release(0)
    assert semaphore.value == 2


def test_closing_is_refused_only_for_a_permit_that_is_to_come_back(segment):
    semaphore = segment.semaphore("s", 3)
    with semaphore:
        semaphore.acquire()
        with pytest.raises((lwshm.LwshmError, RuntimeError)):
            segment.close()
    segment.close()
    for call in (semaphore.acquire, semaphore.release, lambda: semaphore.value):
        with pytest.raises(ValueError, match="closed"):
            call()
