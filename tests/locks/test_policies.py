"""Who goes next: the releaser's policy, with and without hand-off."""

import logging
import os

import pytest

from helpers.locks import newest
from helpers.processes import (
    BRIEF,
    PATIENCE,
    finish,
    hold,
    is_told,
    pids,
    serve,
    start_holder,
    start_waiter,
    try_lock,
)

pytestmark = pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")

PRIORITIES = [0, -(2**63), 2**63 - 1, -1, 0]


def lowest(waiters):
    return min(waiters, key=lambda waiter: waiter.app_data)


ORDERS = {
    "fifo": ("fifo", [0, 1, 2, 3, 4]),
    "lifo": ("lifo", [4, 3, 2, 1, 0]),
    "priority": ("priority", [2, 0, 4, 3, 1]),
    "function": (lowest, [1, 3, 0, 4, 2]),
}
every_policy = pytest.mark.parametrize(("policy", "order"), ORDERS.values(), ids=ORDERS)
either_way = pytest.mark.parametrize("handoff", [True, False], ids=["handoff", "retry"])


@pytest.fixture
def max_waiters():
    return 127


@pytest.fixture
def plain(segment):
    return segment.mutex("m")


def start_queue(segment, fork, lock):
    def with_priority(priority):
        def wait(child, lock):
            segment.domain.get_waiter().app_data = priority
            hold(child, lock)

        return wait

    return [start_waiter(fork, lock, with_priority(priority)) for priority in PRIORITIES]


@every_policy
@either_way
@pytest.mark.parametrize("form", ["mutex", "1-byte", "monitor"])
def test_the_order_of_service(segment, fork, policy, order, handoff, form):
    make = segment.monitor if form == "monitor" else segment.mutex
    lock = make("m", policy=policy, handoff=handoff, **({"size": 1} if form == "1-byte" else {}))
    with lock:
        queue = start_queue(segment, fork, lock)
        assert [waiter.app_data for waiter in lock.waiters()] == PRIORITIES
    serve(*(queue[place] for place in order))
    assert try_lock(lock)


@every_policy
@either_way
def test_only_a_handle_without_handoff_passes_the_chosen(segment, fork, policy, order, handoff):
    lock = segment.mutex("m", policy=policy)
    with lock:
        queue = start_queue(segment, fork, lock)
        queue[order[0]].stop()
    assert pids(lock.holders()) == [queue[order[0]].pid]
    assert try_lock(segment.mutex("m", policy=policy, handoff=handoff)) is not handoff
    queue[order[0]].resume()
    serve(*(queue[place] for place in order))


@every_policy
def test_the_dead_are_not_chosen(segment, fork, policy, order):
    lock = segment.mutex("m", policy=policy)
    with lock:
        queue = start_queue(segment, fork, lock)
        queue[order[0]].kill()
    serve(*(queue[place] for place in order[1:]))


@pytest.mark.parametrize("policy", ["lifo", newest])
def test_the_oldest_goes_if_the_chosen_is_killed(segment, plain, fork, policy):
    with segment.mutex("m", policy=policy):
        first, second, chosen = (start_waiter(fork, plain) for _ in range(3))
        chosen.stop()
    chosen.kill()
    serve(first, second)


def test_it_is_the_releasers_policy_that_applies(segment, plain, fork):
    lifo = segment.mutex("m", policy="lifo")
    with plain:
        queue = [start_waiter(fork, lock) for lock in (lifo, plain, plain, plain)]
    serve(queue[0], queue[3], queue[1], queue[2])


def test_the_oldest_follows_a_killed_holder(segment, fork):
    lock = segment.mutex("m", policy="lifo")
    holder = start_holder(fork, lock)
    oldest, _ = (start_waiter(fork, lock) for _ in range(2))
    holder.kill()
    assert oldest.receive() is True


def test_a_function_sees_the_waiters_and_only_if_there_is_a_choice(segment, plain, fork):
    def record(waiters):
        calls.append(pids(waiters))
        return waiters.pop()

    calls = []
    lock = segment.mutex("m", policy=record)
    for count in range(3):
        with lock:
            queue = [start_waiter(fork, plain) for _ in range(count)]
        serve(*reversed(queue))
    assert calls == [pids(queue)]


@either_way
@pytest.mark.parametrize(
    "policy",
    [lambda waiters: 1 / 0, lambda waiters: None, lambda waiters: 1, lambda waiters: waiters],
    ids=["raises", "None", "index", "list"],
)
def test_a_faulty_function_is_logged_and_the_oldest_goes(
    segment, plain, fork, caplog, policy, handoff
):
    with segment.mutex("m", policy=policy, handoff=handoff):
        queue = [start_waiter(fork, plain) for _ in range(3)]
    assert [(each.name, each.levelno) for each in caplog.records] == [("lwshm", logging.ERROR)]
    serve(*queue)


def test_ctrl_c_in_a_function_gets_out_with_the_lock_released(segment, plain, fork):
    def interrupt(waiters):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), segment.mutex("m", policy=interrupt):
        queue = [start_waiter(fork, plain) for _ in range(2)]
    serve(*queue)


@pytest.mark.parametrize("fate", ["blocks", "is killed"])
def test_a_function_that_does_not_return_wedges_nothing(segment, plain, fork, fate):
    def release_slowly(child):
        def stall(waiters):
            child.send()
            child.receive()
            return waiters[-1]

        hold(child, segment.mutex("m", policy=stall))

    releaser = fork(release_slowly)
    releaser.receive()
    queue = [start_waiter(fork, plain) for _ in range(3)]
    releaser.send()
    releaser.receive()
    if fate == "is killed":
        releaser.kill()
    assert queue[0].receive() is False
    if fate == "blocks":
        finish(releaser)  # its choice comes too late to count
    finish(queue[0])
    serve(*queue[1:])
    assert not is_told(plain)


@either_way
def test_a_function_may_take_the_same_lock(segment, plain, fork, caplog, handoff):
    def lock_again(waiters):
        with lock.hold(PATIENCE):
            calls.append(len(waiters))
        return waiters[-1]

    def pass_through(child, lock):
        with lock:
            pass

    calls = []
    lock = segment.mutex("m", policy=lock_again, handoff=handoff)
    with lock:
        queue = [start_waiter(fork, plain, pass_through) for _ in range(2)]
    for child in queue:
        child.result()
    assert (calls, caplog.records) == ([2], [])


def test_a_function_may_choose_one_that_has_died_meanwhile(segment, plain, fork):
    def kill_the_choice(waiters):
        queue.pop().kill()
        return waiters[-1]

    with segment.mutex("m", policy=kill_the_choice):
        queue = [start_waiter(fork, plain) for _ in range(3)]
    serve(*queue)


def test_mixed_policies_and_timeouts_still_exclude(segment, fork):
    rounds = 100
    counter = segment.buffer("counter", 8).cast("q")

    def work(child, policy, handoff):
        lock = segment.mutex("m", policy=policy, handoff=handoff, patience=0)
        child.receive()
        for _ in range(rounds):
            if not lock.acquire(timeout=BRIEF / 100):
                lock.acquire()
            seen = counter[0]
            os.sched_yield()
            counter[0] = seen + 1
            lock.release()

    workers = [fork(work, policy, way) for policy, _ in ORDERS.values() for way in (True, False)]
    for worker in workers:
        worker.send()
    for worker in workers:
        worker.result()
    assert counter[0] == rounds * len(workers)
