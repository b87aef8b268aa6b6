"""What every lock promises, wherever its word lives."""

import copy
import math
import mmap
import os
import pickle
import threading
import time

import pytest

import lwshm

from helpers.locks import (
    KINDS,
    PLACEMENTS,
    every_kind,
    every_kind_and_option,
    everywhere,
    in_and_out_of_the_segment,
    options_but,
    over,
)
from helpers.processes import (
    BRIEF,
    PATIENCE,
    await_queue,
    finish,
    in_thread,
    pids,
    serve,
    start_holder,
    start_waiter,
    try_lock,
    wait_until,
)


@everywhere
def test_with_holds_the_lock_for_the_block(subject):
    lock = subject.lock()
    assert lock.locked() is False
    with lock:
        assert lock.locked() is True
        assert lock.owner_died is False
        assert not in_thread(try_lock, subject.rival()).result(PATIENCE)
    assert lock.locked() is False
    assert in_thread(try_lock, subject.rival()).result(PATIENCE)


@everywhere
def test_an_exception_passes_through_the_block_and_releases(subject):
    lock = subject.lock()
    for block in (lock, lock.hold(), lock.hold(timeout=1)):
        with pytest.raises(KeyError), block:
            raise KeyError
        assert not lock.locked()
    with lock:
        assert not lock.owner_died


@everywhere
def test_a_free_lock_is_taken_whatever_the_timeout(subject):
    lock = subject.lock()
    for arguments in [(), (False,), (False, -1), (True, None), (True, -1), (True, 0), (True, 1e-9)]:
        assert lock.acquire(*arguments) is True
        assert lock.locked()
        assert lock.release() is None
        assert not lock.locked()


@everywhere
def test_a_try_lock_fails_while_another_process_holds(subject, fork):
    lock = subject.lock()
    holder = start_holder(fork, subject.rival())
    assert lock.locked()
    assert lock.acquire(blocking=False) is False
    assert lock.acquire(timeout=0) is False
    assert lock.waiters() == []
    finish(holder)
    assert try_lock(lock)


@everywhere
def test_a_timeout_runs_in_full_and_leaves_no_trace(subject, fork):
    lock = subject.lock()
    holder = start_holder(fork, subject.rival())
    start = time.monotonic()
    assert lock.acquire(timeout=BRIEF) is False
    assert time.monotonic() - start >= BRIEF
    assert lock.waiters() == []
    finish(holder)
    assert not lock.locked()
    assert try_lock(lock)


@every_kind_and_option
@pytest.mark.parametrize("timeout", [None, -1, PATIENCE, threading.TIMEOUT_MAX])
def test_a_wait_ends_when_the_holder_releases(subject, fork, timeout):
    def acquire_then_hold(child, lock):
        child.send(lock.acquire(timeout=timeout))
        lock.release()
        child.receive()
        with lock.hold(timeout):
            child.send(pids(lock.holders()))

    with subject.rival():
        waiter = start_waiter(fork, subject.lock(), acquire_then_hold)
    assert waiter.receive() is True
    with subject.rival():
        waiter.send()
        await_queue(subject.lock(), waiter)
    assert waiter.receive() == [waiter.pid]


@every_kind
@pytest.mark.parametrize(
    ("timeout", "error"),
    [(math.nan, ValueError), (-2, ValueError), (-0.5, ValueError), ("1", TypeError)],
)
def test_a_senseless_timeout_is_refused_even_by_a_free_lock(subject, timeout, error):
    lock = subject.lock()
    with pytest.raises(error, match="timeout"):
        lock.acquire(timeout=timeout)
    with pytest.raises(error, match="timeout"), lock.hold(timeout):
        pass
    assert not lock.locked()


@every_kind
def test_a_try_lock_takes_no_timeout(subject):
    with pytest.raises(ValueError, match="non-blocking"):
        subject.lock().acquire(False, 1)
    assert not subject.lock().locked()


@everywhere
def test_hold_names_the_lock_and_its_holder_when_time_runs_out(subject, fork):
    holder = start_holder(fork, subject.rival())
    for timeout in (0, BRIEF):
        with pytest.raises(lwshm.LockTimeoutError) as caught, subject.lock().hold(timeout):
            pytest.fail("entered without the lock")
        assert subject.name in str(caught.value)
        assert f"pid {holder.pid}" in str(caught.value)
    assert isinstance(caught.value, TimeoutError)
    assert isinstance(caught.value, lwshm.LwshmError)
    assert subject.lock().waiters() == []


@everywhere
def test_holders_and_waiters_say_who(subject, segment):
    def described(parties):
        return [(party.pid, party.tid, party.mode, party.app_data) for party in parties]

    def pass_through():
        with subject.rival():
            return threading.get_native_id()

    lock = subject.lock()
    assert lock.holders() == lock.waiters() == []
    with lock:
        thread = in_thread(pass_through)
        waiters = wait_until(lock.waiters)
        holders = lock.holders()
        listed = segment.snapshot().locks
    assert described(holders) == [(os.getpid(), threading.get_native_id(), subject.kind.mode, 0)]
    assert described(waiters) == [(os.getpid(), thread.result(PATIENCE), "write", 0)]
    assert [(state.name, state.kind) for state in listed] == [(subject.name, subject.kind.method)]
    assert lock.holders() == lock.waiters() == []


@over(PLACEMENTS, options=options_but("lifo", "function", "read_bias"))
def test_processes_are_served_in_arrival_order(subject, fork):
    lock, rival = subject.lock(), subject.rival()
    with rival:
        queue = [start_waiter(fork, handle) for handle in (lock, rival, lock, rival)]
    for position, child in enumerate(queue):
        assert child.receive() is False
        assert pids(lock.holders()) == [child.pid]
        assert pids(lock.waiters()) == pids(queue[position + 1 :])
        finish(child)
    assert not lock.locked()


@over(["name"], options=options_but("lifo", "function"))
def test_a_waiter_that_times_out_leaves_the_others_in_order(subject, fork):
    rival = subject.rival()
    holder = start_holder(fork, rival)
    first = start_waiter(fork, rival)
    assert not subject.lock(patience=0).acquire(timeout=BRIEF)
    second = start_waiter(fork, rival)
    assert pids(rival.waiters()) == [first.pid, second.pid]
    finish(holder)
    for child in (first, second):
        assert child.receive() is False
        finish(child)


@over(["name", "map_file"], options=options_but("no_handoff"))
def test_nobody_passes_a_queued_waiter_that_is_slow_to_wake(subject, fork):
    lock = subject.lock()
    with lock:
        waiter = start_waiter(fork, subject.rival())
        waiter.stop()
    assert lock.locked()
    assert pids(lock.holders()) == [waiter.pid]
    assert not try_lock(lock)
    for patience in (0, math.inf):
        assert not subject.lock(patience=patience).acquire(timeout=BRIEF)
    waiter.resume()
    assert waiter.receive() is False


@every_kind
def test_a_newcomer_queues_when_its_patience_ends(subject, fork):
    with subject.rival():
        start = time.monotonic()
        waiter = start_waiter(fork, subject.lock(patience=0.1))
        assert time.monotonic() - start >= 0.1
    assert waiter.receive() is False


@over(PLACEMENTS, options=options_but("recursive"))
def test_waiting_for_ones_own_hold_raises(subject):
    lock, rival = subject.lock(), subject.rival()
    with lock:
        for wait in (rival.acquire, rival.__enter__, rival.hold(PATIENCE).__enter__):
            with pytest.raises(lwshm.DeadlockError) as caught:
                wait()
            assert subject.name in str(caught.value)
        with pytest.raises(lwshm.DeadlockError):
            rival.acquire(timeout=PATIENCE)
        assert rival.acquire(blocking=False) is False
        assert rival.acquire(timeout=0) is False
        assert pids(lock.holders()) == [os.getpid()]
    assert not lock.locked()
    assert isinstance(caught.value, RuntimeError)


@over(["name"], modes=["write"], options=options_but("recursive"))
def test_one_handle_does_not_nest(subject):
    lock = subject.lock()
    with lock:
        with pytest.raises(lwshm.DeadlockError), lock:
            pass
        assert lock.locked()
    assert not lock.locked()


@everywhere
def test_releasing_a_free_lock_raises(subject):
    lock = subject.lock()
    for _ in range(2):  # before the thread's first hold, and after it
        with pytest.raises(lwshm.NotOwnerError) as caught:
            lock.release()
        assert subject.name in str(caught.value)
        assert try_lock(subject.rival())
    assert isinstance(caught.value, RuntimeError)


@everywhere
def test_only_the_holding_thread_may_release(subject, fork):
    def release(child):
        with pytest.raises(lwshm.NotOwnerError, match=f"pid {os.getppid()}"):
            lock.release()

    lock = subject.lock()
    with lock:
        fork(release).result()
        assert isinstance(in_thread(lock.release).exception(PATIENCE), lwshm.NotOwnerError)
        assert pids(lock.holders()) == [os.getpid()]


@every_kind_and_option
def test_leaving_a_block_after_releasing_in_it_raises(subject):
    lock = subject.lock()
    with pytest.raises(lwshm.NotOwnerError), lock:
        lock.release()
    assert try_lock(subject.rival())


@everywhere
def test_one_handle_releases_what_another_took(subject):
    subject.lock().acquire()
    assert subject.lock().locked()
    subject.lock(patience=0).release()
    assert not subject.lock().locked()


@everywhere
def test_nbytes(subject):
    assert subject.lock().nbytes == subject.kind.nbytes


@everywhere
def test_a_pickle_or_a_copy_is_the_same_lock(subject):
    lock = subject.lock()
    for twin in (pickle.loads(pickle.dumps(lock)), copy.copy(lock), copy.deepcopy(lock)):
        with twin:
            assert [party.mode for party in lock.holders()] == [subject.kind.mode]
            assert not in_thread(try_lock, subject.rival()).result(PATIENCE)
        assert not lock.locked()


@over(PLACEMENTS, modes=["write"], options=options_but("function"))
def test_a_pickle_is_the_same_lock_in_a_new_interpreter(subject, launch):
    source = """
        import pickle, sys
        with pickle.loads(bytes.fromhex(sys.argv[1])):
            print("in")
            input()
    """
    lock = subject.lock()
    with lock:
        other = launch(source, pickle.dumps(lock).hex())
        await_queue(lock, other)
    assert other.receive() == "in"
    assert not try_lock(lock)


def refuse_to_repair(lock):
    raise NotImplementedError


@in_and_out_of_the_segment
def test_options_travel_with_a_pickle(subject, fork):
    twin = pickle.loads(pickle.dumps(subject.lock(on_owner_death=refuse_to_repair)))
    start_holder(fork, subject.rival()).kill()
    with pytest.raises(NotImplementedError):
        twin.acquire()


@every_kind
def test_an_option_that_cannot_be_pickled_raises(subject):
    lock = subject.lock(on_owner_death=lambda lock: None)
    with pytest.raises((pickle.PicklingError, AttributeError), match="lambda"):
        pickle.dumps(lock)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("max_waiters", [127])
def test_a_lock_in_nameless_memory_refuses_to_pickle(segment, kind):
    with mmap.mmap(-1, 64) as memory, segment.region(memory) as region:
        whole = getattr(region, kind.method)(0, **kind.options)
        with pytest.raises(TypeError, match="no name"):
            pickle.dumps(getattr(whole, kind.side) if kind.side else whole)


@everywhere
def test_a_request_for_a_free_lock_holds_it_at_once(subject):
    lock = subject.lock()
    request = lock.request()
    assert not in_thread(try_lock, subject.rival()).result(PATIENCE)
    assert request.poll() is request.wait() is request.wait(0) is True
    lock.release()
    assert not lock.locked()


@everywhere
def test_a_request_queues_at_once_and_is_served_in_its_turn(subject, fork):
    lock = subject.lock()
    holder = start_holder(fork, subject.rival())
    request = lock.request()
    assert [(each.pid, each.mode) for each in lock.waiters()] == [(os.getpid(), subject.kind.mode)]
    assert request.poll() is request.wait(0) is request.wait(BRIEF) is False
    finish(holder)
    assert request.wait(PATIENCE) is True
    behind = start_waiter(fork, subject.rival())
    lock.release()
    serve(behind)


@every_kind_and_option
@pytest.mark.parametrize("stage", ["queued", "handed", "held"])
def test_a_cancelled_request_neither_holds_nor_waits(subject, fork, stage):
    lock = subject.lock()
    holder = start_holder(fork, subject.rival())
    request = lock.request()
    if stage != "queued":
        finish(holder)
    if stage == "held":
        assert request.poll()
    options = {"handoff": True} if "handoff" in subject.kind.options else {}  # or it would pass
    behind = start_waiter(fork, subject.rival(**options))
    request.cancel()
    assert os.getpid() not in pids(lock.holders() + lock.waiters())
    assert request.poll() is False
    if stage == "queued":
        finish(holder)
    serve(behind)


@everywhere
def test_a_detached_hold_excludes_everyone_and_ends_in_any_thread(subject, fork):
    lock, rival = subject.lock(), subject.rival()
    block = lock.hold(detached=True)
    assert block.__enter__() is True
    assert [(p.pid, p.tid, p.mode) for p in lock.holders()] == [(os.getpid(), 0, subject.kind.mode)]
    assert not try_lock(rival)
    behind = start_waiter(fork, rival)
    in_thread(block.__exit__, None, None, None).result(PATIENCE)
    serve(behind)
    assert not lock.locked()


def hold_detached(child, lock):
    with lock.hold(detached=True):
        child.send(lock.owner_died)
        child.receive()


@over(PLACEMENTS, options=options_but("lifo", "function", "read_bias"))
def test_a_detached_hold_waits_its_turn(subject, fork):
    with subject.rival():
        first = start_waiter(fork, subject.rival())
        second = start_waiter(fork, subject.lock(), hold_detached)
        third = start_waiter(fork, subject.rival())
        with pytest.raises(lwshm.LockTimeoutError):
            in_thread(subject.lock().hold(BRIEF, detached=True).__enter__).result(PATIENCE)
    serve(first, second, third)


@every_kind_and_option
def test_a_detached_hold_is_recovered_at_its_process_death(subject, fork):
    repairs = []
    holder = fork(hold_detached, subject.lock())
    holder.receive()
    holder.kill()
    assert try_lock(subject.rival(on_owner_death=repairs.append))
    assert len(repairs) == (subject.kind.mode == "write")


@everywhere
def test_processes_never_overlap(subject, segment, fork):
    rounds = 40
    counter = segment.buffer("counter", 8).cast("q")

    def work(child, rival):
        lock = subject.lock()
        for _ in range(rounds):
            with rival:
                seen = counter[0]
                os.sched_yield()
                counter[0] = seen + 1
            with lock:
                seen = counter[0]
                os.sched_yield()
                assert counter[0] == seen

    with subject.rival():
        workers = [start_waiter(fork, subject.rival(patience=p), work) for p in (0, 0, 0.001)]
    for worker in workers:
        worker.result()
    assert counter[0] == rounds * len(workers)
