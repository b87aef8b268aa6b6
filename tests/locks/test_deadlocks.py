"""Cycles of waits: each is named, and broken in exactly one member; nothing else is."""

import contextlib
import mmap
import os
import pickle
import random
import signal
import threading
import time

import pytest

import lwshm
from lwshm._slots import guard

from helpers.processes import (
    PATIENCE,
    finish,
    in_thread,
    pids,
    start_holder,
    start_waiter,
    wait_until,
)

# A bystander's wait is watched through this many searches, so that a false alarm would show.
SEARCHES = 0.7  # seconds


def cross(child, held, wanted):
    """Holds one lock, and waits for the other when told to. Gives the error, if it got one."""
    with held:
        child.send()
        child.receive()
        try:
            with wanted:
                return None
        except lwshm.DeadlockError as error:
            return str(error)


def start_crossing(fork, *pairs):
    children = [fork(cross, held, wanted) for held, wanted in pairs]
    for child in children:
        child.receive()
    return children


def errors_of(children):
    return [error for error in (child.result() for child in children) if error]


def run_ring(fork, *pairs):
    children = start_crossing(fork, *pairs)
    for child in children:
        child.send()
    return children, errors_of(children)


def queue_up(child, lock):
    child.send()
    wait_until(lambda: child.pid in pids(lock.waiters()))


@pytest.fixture
def blind(name, segment):
    """The same segment, for members that do not search."""
    with lwshm.Segment(name, detect_deadlocks=False) as blind:
        yield blind


@pytest.mark.parametrize("length", [2, 3, 20])
def test_a_cycle_is_broken_once_and_spelled_out(segment, fork, length):
    locks = segment.mutexes("ring", length)
    children, errors = run_ring(fork, *((locks[i - 1], locks[i]) for i in range(length)))
    [error] = errors
    for index, child in enumerate(children):
        holder = children[(index + 1) % length]
        assert f"pid {child.pid} waits for 'ring[{index}]', held by pid {holder.pid}" in error


@pytest.mark.parametrize("kind", ["size=2", "monitor", "writer", "file"])
def test_every_owned_kind_counts(segment, fork, kind, tmp_path):
    other = {
        "size=2": lambda: segment.mutex("b", size=2),
        "monitor": lambda: segment.monitor("b"),
        "writer": lambda: segment.rwlock("b").writer,
        "file": lambda: segment.map_file("b", size=8).mutex(4),
    }[kind]()
    _, [error] = run_ring(fork, (segment.mutex("a"), other), (other, segment.mutex("a")))
    assert (f"'{tmp_path}/b+4'" if kind == "file" else "'b'") in error


def test_members_that_wait_only_in_a_file_search_too(segment, fork):
    with segment.region(mmap.mmap(-1, 8)) as region:
        a, b = region.mutexes(stride=4)
        assert len(run_ring(fork, (a, b), (b, a))[1]) == 1


def test_threads_of_one_process(segment):
    a, b = segment.mutex("a"), segment.mutex("b")
    both_hold = threading.Barrier(2)

    def crossing(held, wanted):
        with held:
            both_hold.wait()
            with wanted:
                pass

    futures = in_thread(crossing, a, b), in_thread(crossing, b, a)
    [error] = filter(None, (future.exception(PATIENCE) for future in futures))
    assert isinstance(error, lwshm.DeadlockError)
    assert "(thread " in str(error)


def test_a_cycle_through_one_of_several_readers(segment, fork):
    rw, mutex = segment.rwlock("rw"), segment.mutex("m")
    bystander = start_holder(fork, rw.reader)
    reader, writer = start_crossing(fork, (rw.reader, mutex), (mutex, rw.writer))
    queue_up(reader, mutex)
    writer.send()
    wait_until(lambda: not mutex.waiters())
    finish(bystander)
    assert len(errors_of([reader, writer])) == 1


def test_a_cycle_through_queued_writers_spares_them(segment, fork):
    rw, mutex = segment.rwlock("rw"), segment.mutex("m")
    first, second = start_crossing(fork, (rw.reader, mutex), (mutex, rw.reader))
    writers = [start_waiter(fork, rw.writer) for _ in range(2)]
    queue_up(second, rw.reader)
    first.send()
    for writer in writers:
        assert writer.receive() is False
        finish(writer)
    [error] = errors_of([first, second])
    assert f"pid {second.pid} waits for 'rw', behind pid {writers[-1].pid}" in error


def test_a_cycle_through_an_upgrade(segment, fork):
    rw, mutex = segment.rwlock("rw"), segment.mutex("m")

    def upgrade(child):
        with mutex, rw.reader:
            child.send()
            child.receive()
            try:
                assert rw.upgrade()
            except lwshm.DeadlockError as error:
                assert child.pid in pids(rw.reader.holders())
                return str(error)
        return None

    upgrader = fork(upgrade)
    upgrader.receive()
    [reader] = start_crossing(fork, (rw.reader, mutex))
    queue_up(reader, mutex)
    upgrader.send()
    assert len(errors_of([upgrader, reader])) == 1


@pytest.mark.parametrize("kind", ["mutex", "rwlock"])
def test_a_cycle_through_a_lock_handed_to_a_pending_request(segment, fork, kind):
    handed = segment.mutex("handed") if kind == "mutex" else segment.rwlock("handed").writer
    mutex = segment.mutex("m")

    def request_then_wait(child):
        request = handed.request()
        child.receive()
        try:
            with mutex:
                return None
        except lwshm.DeadlockError as error:
            return str(error)
        finally:
            request.cancel()

    with handed:
        requester = fork(request_then_wait)
        wait_until(handed.waiters)
        [other] = start_crossing(fork, (mutex, handed))
        queue_up(other, handed)
    requester.send()
    assert len(errors_of([requester, other])) == 1


def test_a_cycle_of_requests_that_are_waited_for(segment, fork):
    def wait_for_request(lock):
        @contextlib.contextmanager
        def block():
            lock.request().wait()
            yield
            lock.release()

        return block()

    a, b = segment.mutex("a"), segment.mutex("b")
    assert len(run_ring(fork, (a, wait_for_request(b)), (b, wait_for_request(a)))[1]) == 1


def test_a_stopped_member_does_not_keep_the_cycle_whole(segment, fork):
    a, b = segment.mutex("a"), segment.mutex("b")
    stopped, running = start_crossing(fork, (a, b), (b, a))
    queue_up(stopped, b)
    stopped.stop()
    running.send()
    assert "deadlock" in running.result()
    stopped.resume()
    assert stopped.result() is None


@pytest.mark.skipif(lwshm.compiled, reason="a compiled step cannot be hooked")
def test_a_process_stopped_while_it_decides_delays_no_other_cycle(segment, blind, fork):
    def stop_in_mid_decision(child):
        guard.drop = lambda waiter: signal.raise_signal(signal.SIGSTOP)
        return cross(child, segment.mutex("a"), segment.mutex("b"))

    decider = fork(stop_in_mid_decision)
    decider.receive()
    [other] = start_crossing(fork, (blind.mutex("b"), blind.mutex("a")))
    queue_up(other, blind.mutex("a"))
    decider.send()
    os.waitid(os.P_PID, decider.pid, os.WSTOPPED | os.WNOWAIT)
    c, d = segment.mutex("c"), segment.mutex("d")
    assert len(run_ring(fork, (c, d), (d, c))[1]) == 1


def test_the_member_that_searches_is_the_one_to_give_up(segment, blind, fork):
    unpickled = pickle.loads(pickle.dumps(blind.mutex("a")))
    searcher, other = start_crossing(
        fork, (segment.mutex("a"), segment.mutex("b")), (segment.mutex("b"), unpickled)
    )
    queue_up(searcher, segment.mutex("b"))
    time.sleep(0.2)  # so that the other, if it searched, would be first
    other.send()
    assert "deadlock" in searcher.result()
    assert other.result() is None


def test_a_snapshot_has_each_cycle_once_and_no_bystander(blind, fork):
    rw, b, c, d = blind.rwlock("a"), blind.mutex("b"), blind.mutex("c"), blind.mutex("d")
    pairs = [(rw.writer, b), (b, rw.writer), (c, d), (d, c)]
    children = start_crossing(fork, *pairs)
    start_waiter(fork, rw.writer)
    for child, (_, wanted) in zip(children, pairs, strict=True):
        assert len(blind.snapshot().deadlocks) == children.index(child) // 2
        queue_up(child, wanted)
    cycles = blind.snapshot().deadlocks
    assert sorted(sorted((step.pid, step.waits_for) for step in cycle) for cycle in cycles) == [
        sorted([(children[0].pid, "b"), (children[1].pid, "a")]),
        sorted([(children[2].pid, "d"), (children[3].pid, "c")]),
    ]
    children[0].kill()
    assert len(blind.snapshot().deadlocks) == 1


@pytest.mark.parametrize("loose", ["timed", "semaphore", "shared"])
def test_a_wait_that_can_end_closes_no_cycle(segment, fork, loose):
    a, b = segment.mutex("a"), segment.mutex("b")
    semaphore, rw = segment.semaphore("s"), segment.rwlock("rw")
    held, wanted, queue = {
        "timed": (b, b.hold(PATIENCE), b),
        "semaphore": (semaphore, semaphore, semaphore),
        "shared": (rw.reader, rw.reader, None),
    }[loose]
    first, second = start_crossing(fork, (a, wanted), (held, a))
    queue_up(second, a)
    if queue is None:
        first.send()
        assert errors_of([first, second]) == []
        return
    queue_up(first, queue)
    time.sleep(SEARCHES)
    assert segment.snapshot().deadlocks == ()
    assert (pids(a.waiters()), pids(queue.waiters())) == ([second.pid], [first.pid])


def test_ordered_locking_with_kills_and_timeouts_is_never_a_deadlock(segment, fork):
    """A slow holder makes waits long enough to search, and snapshots search all the time."""
    locks = segment.rwlocks("ordered", 6, on_owner_death=lambda _: None)
    rounds = segment.buffer("rounds", 8).cast("Q")

    def work(child, seed):
        chance = random.Random(seed)
        while True:
            with contextlib.suppress(lwshm.LockTimeoutError), contextlib.ExitStack() as stack:
                for index in sorted(chance.sample(range(len(locks)), 3)):
                    side = chance.choice([locks[index].reader, locks[index].writer])
                    stack.enter_context(side.hold(chance.choice([None, None, None, 0.003])))
                if chance.random() < 0.02:
                    time.sleep(0.15)
                rounds[0] += 1

    def kill(victim):
        victim.kill()
        with pytest.raises(EOFError):  # it had raised nothing
            victim.receive()

    workers = [fork(work, seed) for seed in range(8)]
    for seed in range(8, 30):
        goal = rounds[0] + 30
        while rounds[0] < goal:
            assert segment.snapshot().deadlocks == ()
        kill(workers.pop(0))
        workers.append(fork(work, seed))
    for worker in workers:
        kill(worker)


def test_the_option_is_checked(name):
    with pytest.raises(TypeError, match="detect_deadlocks"):
        lwshm.Segment(name, detect_deadlocks="no")
