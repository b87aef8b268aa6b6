"""The context's Manager, when its clients die."""

import math
import multiprocessing.managers
import os
import pickle
import queue
import signal
import threading
import warnings

import pytest

import lwshm
from lwshm import sync
from lwshm.sync._manager import callers, locks

from helpers.processes import BRIEF, PATIENCE, in_thread, is_asleep, try_lock, wait_until

FORK = sync.get_context("fork")
each_mutex = pytest.mark.parametrize("kind", ["Lock", "RLock"])
each_semaphore = pytest.mark.parametrize("kind", ["Semaphore", "BoundedSemaphore"])


@pytest.fixture
def manager():
    with FORK.Manager() as manager:
        yield manager


@pytest.fixture
def start():
    """Unlike a bare fork, a Process gets connections of its own to the server."""
    processes = []

    def start(function, *arguments):
        is_there = FORK.Event()
        processes.append(FORK.Process(target=function, args=(is_there.set, *arguments)))
        processes[-1].start()
        assert is_there.wait(PATIENCE)
        wait_until(lambda: is_asleep(processes[-1].pid))
        return processes[-1]

    yield start
    for process in processes:
        kill(process)


def kill(process):
    process.kill()
    process.join()


def hold(announce, lock):
    with lock:
        announce()
        signal.pause()


def call(announce, proxy, method):
    str(proxy)  # which connects, so that its next sleep is in the call itself
    announce()
    getattr(proxy, method)()


@each_mutex
@pytest.mark.parametrize("is_awaited", [False, True])
def test_each_dead_holder_is_followed_and_told_of(manager, start, kind, is_awaited):
    lock = getattr(manager, kind)()

    def take():
        with lock:
            return lock.owner_died

    for _ in range(3):
        holder = start(hold, lock)
        assert not try_lock(lock) and not lock.acquire(timeout=BRIEF)
        with pytest.warns(lwshm.OwnerDiedWarning) as caught:
            waiter = in_thread(take) if is_awaited else None
            kill(holder)
            if waiter:
                assert waiter.result(PATIENCE)
            else:
                assert lock.acquire(blocking=False) and lock.owner_died
                lock.release()
        assert caught[0].filename == __file__
        assert not lock.owner_died and not take()


@each_mutex
@pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")
def test_a_repair_that_raises_leaves_the_notice(manager, start, kind):
    lock = getattr(manager, kind)()
    kill(start(hold, lock))
    with warnings.catch_warnings(), pytest.raises(lwshm.OwnerDiedWarning):
        warnings.simplefilter("error")
        lock.acquire()
    with pytest.raises(ZeroDivisionError), lock:
        raise ZeroDivisionError
    for expected in True, False:
        with lock:
            assert lock.owner_died is expected


def test_a_lock_outlasts_the_task_that_took_it_and_an_rlock_not_its_thread(manager):
    lock, nesting = manager.Lock(), manager.RLock()
    with FORK.Pool(1) as pool:
        pool.apply(type(lock).acquire, (lock,))
        assert not lock.acquire(timeout=BRIEF)
        lock.release()
    in_thread(nesting.acquire).result(PATIENCE)
    with pytest.warns(lwshm.OwnerDiedWarning):
        assert nesting.acquire(timeout=PATIENCE)


def step_outside(announce, semaphore):
    with semaphore:
        semaphore.release()
        announce()
        signal.pause()


def take_another(announce, semaphore):
    with semaphore:
        semaphore.acquire()
        semaphore.release()
        announce()
        signal.pause()


@each_semaphore
@pytest.mark.parametrize("block", [hold, step_outside, take_another])
def test_a_blocks_permit_comes_back_once(manager, start, kind, block):
    semaphore = getattr(manager, kind)(2)
    kill(start(block, semaphore))
    assert [semaphore.acquire(False) for _ in range(3)] == [True, True, False]


def wait_on(announce, condition):
    with condition:
        announce()
        condition.wait()


@pytest.mark.parametrize("is_stopped_first", [False, True])
@pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")
def test_nothing_is_wasted_on_a_dead_waiter(manager, start, is_stopped_first):
    """A stopped one is given its due by a server that cannot know that it will never read it."""
    items, semaphore, condition = manager.Queue(), manager.Semaphore(0), manager.Condition()
    doomed = [start(call, items, "get"), start(call, semaphore, "acquire")]
    doomed.append(start(wait_on, condition))
    survivor = start(wait_on, condition)
    for process in doomed:
        os.kill(process.pid, signal.SIGSTOP) if is_stopped_first else kill(process)
    items.put(1)
    semaphore.release()
    with condition:
        condition.notify()
    for process in doomed:
        kill(process)
    assert items.get(timeout=PATIENCE) == 1 and items.empty()
    assert semaphore.acquire(timeout=PATIENCE) and not semaphore.acquire(False)
    survivor.join(PATIENCE)
    assert survivor.exitcode == 0


def test_items_keep_their_order_past_dead_waiters(manager, start):
    items = manager.Queue()
    for process in [start(call, items, "get") for _ in range(3)]:
        kill(process)
    for number in range(5):
        items.put(number)
    assert [items.get_nowait() for _ in range(5)] == list(range(5))


def test_a_condition_shares_the_fate_of_its_lock(manager, start):
    lock = manager.Lock()
    condition = manager.Condition(lock)
    holder = start(hold, condition)
    assert not try_lock(lock)
    kill(holder)
    with pytest.warns(lwshm.OwnerDiedWarning), condition:
        assert lock.owner_died and not condition.wait(BRIEF)


def test_a_condition_takes_another_managers_lock(manager):
    with FORK.Manager() as other, manager.Condition(lock := other.Lock()):
        assert not try_lock(lock)


@pytest.mark.parametrize("parties", [2, 3])
def test_a_death_at_a_barrier_breaks_it(manager, start, parties):
    barrier = manager.Barrier(parties)
    party = start(call, barrier, "wait")
    wait_until(lambda: barrier.n_waiting)
    kill(party)
    with pytest.raises(threading.BrokenBarrierError):
        barrier.wait()


def take_task(announce, items):
    pickle.loads(pickle.dumps(items)).get()  # a proxy that goes at once
    announce()
    signal.pause()


@pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")
def test_join_waits_for_the_tasks_of_the_departed_and_not_of_the_dead(manager, start):
    items = manager.JoinableQueue()
    items.put(1)
    kill(start(take_task, items))
    in_thread(items.join).result(PATIENCE)
    items.put(2)
    departed = sync.get_context("spawn").Process(target=items.get)
    departed.start()
    departed.join()
    joining = in_thread(items.join)
    items.task_done()  # which raises if the task was forgiven
    joining.result(PATIENCE)


def test_join_raises_if_it_cannot_tell_whose_tasks_were_reported(manager, start):
    items = manager.JoinableQueue()
    items.put(1), items.put(2)
    consumer = start(take_task, items)
    items.task_done()
    kill(consumer)
    with pytest.raises(lwshm.WorkerDiedError, match="cannot tell"):
        items.join()


def test_a_task_of_its_pool_fails_with_its_worker(manager):
    with manager.Pool(1) as pool:
        with pytest.raises(lwshm.WorkerDiedError) as caught:
            pool.apply(os._exit, (3,))
        assert caught.value.exitcode == 3 and pool.map(abs, [-1]) == [1]


def test_waits_end_with_the_manager(manager):
    pool = manager.Pool(1)
    waits = [in_thread(manager.Semaphore(0).acquire), in_thread(pool.apply, signal.pause)]
    kill(manager._process)
    for wait in waits:
        assert isinstance(wait.exception(PATIENCE), EOFError | OSError)


def test_calls_and_errors_are_the_originals():
    def outcomes(context):
        found = []
        with context.Manager() as manager:
            lock, nesting, items = manager.Lock(), manager.RLock(), manager.Queue(1)
            bounded, condition = manager.BoundedSemaphore(), manager.Condition()
            shelf = manager.dict(lock=lock)
            for attempt in (
                *(lock.release, nesting.release, bounded.release, condition.notify, condition.wait),
                lambda: (shelf["lock"].acquire(blocking=True, timeout=-1), lock.acquire(False)),
                lambda: lock.acquire(False, 1),
                lambda: lock.acquire(timeout=-2),
                lambda: (nesting.acquire(), nesting.acquire(timeout=0)),
                lambda: (bounded.acquire(), bounded.acquire(timeout=-1)),
                lambda: bounded.acquire(False, 1),
                lambda: manager.Semaphore(-1),
                lambda: items.get(timeout=-1),
                lambda: items.get(block=False, timeout=-1),
                lambda: items.get(timeout=0),
                items.task_done,
                lambda: isinstance(lock, multiprocessing.managers.AcquirerProxy),
            ):
                try:
                    found.append(attempt())
                except (RuntimeError, ValueError, queue.Empty) as error:
                    found.append((type(error), str(error)))
                except multiprocessing.managers.RemoteError:
                    found.append("refused")
        return found

    assert outcomes(FORK) == outcomes(multiprocessing.get_context("fork"))


def test_a_release_that_a_dead_client_had_sent_frees_no_later_hold():
    lock, dead, heir = locks.Lock(), callers.Caller(), callers.Caller()
    for caller in dead, heir:  # as the server's threads would, in this order
        callers.serving.caller = caller
        assert lock.acquire(False)
        dead.client.is_known_dead = True
    callers.serving.caller = dead
    try:
        with pytest.raises(callers.CallerGoneError):
            lock.release()
    finally:
        del callers.serving.caller
    assert lock.holder is heir


@pytest.mark.parametrize("kind", ["RLock", "Condition"])
def test_dropping_a_copy_of_a_held_lock_does_not_free_it(manager, kind):
    lock = getattr(manager, kind)()
    with lock:
        pickle.loads(pickle.dumps(lock))
        assert not in_thread(lock.acquire, True, 0.1).result(PATIENCE)


def test_a_bare_fork_is_a_client_of_its_own(manager, fork):
    def hold_on(child):
        with lock:
            child.send()
            signal.pause()

    lock = manager.Lock()
    assert try_lock(lock)
    holder = fork(hold_on)
    holder.receive()
    holder.kill()
    with pytest.warns(lwshm.OwnerDiedWarning):
        assert try_lock(lock)


def test_a_nan_timeout_is_refused_and_holds_nobody_up(manager):
    semaphore = manager.Semaphore(0)
    for wait in semaphore.acquire, manager.Queue().get:
        with pytest.raises(ValueError, match=r"NaN|non-negative"):
            wait(True, math.nan)
    semaphore.release()


def test_the_next_waiter_watches_the_holder_once_the_first_has_given_up(manager, start):
    semaphore = manager.Semaphore()
    holder = start(hold, semaphore)
    first = in_thread(semaphore.acquire, True, 0.2)
    others = [in_thread(semaphore.acquire) for _ in range(2)]
    assert not first.result(PATIENCE)
    kill(holder)
    wait_until(lambda: any(other.done() for other in others))
    semaphore.release()
    assert all(other.result(PATIENCE) for other in others)
