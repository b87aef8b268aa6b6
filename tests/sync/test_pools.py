"""The context's Pool, and ProcessPoolExecutor on the context, when workers die."""

import contextlib
import multiprocessing.pool
import os
import pickle
import resource
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import psutil
import pytest

import lwshm
from lwshm import sync

from helpers.processes import PATIENCE, in_thread, is_asleep, wait_until
from helpers.sync import METHODS, memory_of, run_cleanly

FORK = sync.get_context("fork")
MB = 1 << 20
FATAL = 3


def die(number=signal.SIGKILL):
    os.kill(os.getpid(), number)
    signal.pause()


def square_or_die(number):
    return die() if number == FATAL else number * number


def stay(started):
    started.release()
    time.sleep(10 * PATIENCE)


@pytest.fixture
def workers():
    with FORK.Pool(2) as pool:
        yield pool
    assert all(worker.exitcode is not None for worker in pool._pool)


@pytest.mark.parametrize(
    ("end", "argument", "exitcode", "words"),
    [
        (die, signal.SIGKILL, -9, "killed by signal 9 (SIGKILL)"),
        (die, signal.SIGTERM, -15, "killed by signal 15 (SIGTERM)"),
        (die, 40, -40, "killed by signal 40 before"),
        (os._exit, 7, 7, "exited with status 7"),
        (sys.exit, 0, 0, "exited with status 0"),
    ],
)
def test_a_task_that_ends_its_worker_fails_and_says_how(end, argument, exitcode, words):
    with FORK.Pool(1) as pool:
        pid = pool.apply(os.getpid)
        with pytest.raises(lwshm.WorkerDiedError) as caught:
            pool.apply(end, (argument,))
        for error in caught.value, pickle.loads(pickle.dumps(caught.value)):
            assert (error.pid, error.exitcode) == (pid, exitcode)
            assert f"worker {pid} " in str(error) and words in str(error)
        assert pool.apply(os.getpid) != pid


def test_the_error_goes_wherever_a_tasks_own_would(workers):
    assert isinstance(workers, multiprocessing.pool.Pool)
    errors = []
    workers.apply_async(die, error_callback=errors.append).wait()
    workers.map_async(square_or_die, range(9), error_callback=errors.append).wait()
    assert list(map(type, errors)) == [lwshm.WorkerDiedError] * 2
    with pytest.raises(lwshm.WorkerDiedError):
        workers.starmap(square_or_die, zip(range(9)))
    for imap, order in (workers.imap, list), (workers.imap_unordered, sorted):
        results, found = imap(square_or_die, range(6)), []
        for _ in range(6):
            try:
                found.append(results.next(PATIENCE))
            except lwshm.WorkerDiedError:
                found.append(FATAL * FATAL + 0.5)
        assert order(found) == [0, 1, 4, 9.5, 16, 25]


def test_map_goes_on_when_every_worker_is_dead(workers):
    for _ in range(5):
        for worker in list(workers._pool):
            worker.kill()
            wait_until(lambda: worker.exitcode)  # noqa: B023
        assert workers.map(abs, range(-9, 0)) == list(range(9, 0, -1))


def die_with_a_child(pids):
    if not (pid := os.fork()):
        signal.pause()
    pids.put(pid)
    die()


def test_a_workers_own_child_does_not_hide_its_death(workers):
    pids = FORK.SimpleQueue()
    result = workers.apply_async(die_with_a_child, (pids,))
    orphan = pids.get()
    try:
        with pytest.raises(lwshm.WorkerDiedError):
            result.get(PATIENCE)
    finally:
        os.kill(orphan, signal.SIGKILL)


def is_sending(channel):
    """Whether a worker has begun to copy a large result into shared memory."""
    return memory_of(channel) > MB


def test_a_worker_killed_while_it_delivers_fails_its_task():
    with FORK.Pool(1) as pool:
        pid, outcomes = pool.apply(os.getpid), set()
        while lwshm.WorkerDiedError not in outcomes:  # it may get the result out first
            result = pool.apply_async(bytes, (100 * MB,))
            wait_until(lambda: is_sending(pool._crew._results) or result.ready())  # noqa: B023
            os.kill(pid, signal.SIGKILL)
            try:
                outcomes.add(len(result.get(PATIENCE)))
            except lwshm.WorkerDiedError as error:
                outcomes.add(type(error))
            wait_until(lambda: pool._pool[0].pid != pid)  # noqa: B023
            pid = pool.apply(os.getpid)
        assert outcomes <= {lwshm.WorkerDiedError, 100 * MB}


def test_an_executor_breaks_when_its_worker_is_killed_while_it_delivers():
    for _ in range(5):  # it may get the result out first
        with ProcessPoolExecutor(1, FORK) as executor:
            pid = executor.submit(os.getpid).result()
            future = executor.submit(bytes, 100 * MB)
            wait_until(lambda: is_sending(executor._result_queue._channel) or future.done())  # noqa: B023
            os.kill(pid, signal.SIGKILL)
            if isinstance(future.exception(PATIENCE), BrokenProcessPool):
                return
            assert len(future.result()) == 100 * MB
    pytest.fail("no kill fell within a delivery")


def test_close_and_join_return_with_deaths_in_flight(workers):
    results = [workers.apply_async(square_or_die, (number % 4,)) for number in range(20)]
    workers.close()
    workers.join()
    assert [result.successful() for result in results] == [True, True, True, False] * 5


def test_terminate_lets_idle_workers_leave_in_good_order(monkeypatch):
    monkeypatch.setattr("lwshm.sync._pools.crew._TIME_TO_LEAVE", PATIENCE)
    with FORK.Pool(3) as pool:
        pool.map(abs, range(9))
    assert [worker.exitcode for worker in pool._pool] == [0] * 3


def ignore_sigterm():
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


@pytest.mark.parametrize("plight", ["busy", "stopped", "deaf", "dead"])
def test_terminate_returns_whatever_the_workers_are_doing(monkeypatch, plight):
    pool, started = FORK.Pool(2, ignore_sigterm if plight == "deaf" else None), FORK.Semaphore(0)
    monkeypatch.setattr(
        "lwshm.sync._pools.endings.GRACE", 0.2 if plight == "deaf" else 10 * PATIENCE
    )
    pool.map_async(stay, [started] * 2, 1)
    pool.map_async(len, [bytes(MB)] * 50, 1)  # more than there is room for
    started.acquire(), started.acquire()
    for worker in list(pool._pool):
        os.kill(worker.pid, {"stopped": signal.SIGSTOP, "dead": signal.SIGKILL}.get(plight, 0))
    in_thread(lambda: (pool.terminate(), pool.join())).result(PATIENCE)
    assert all(worker.exitcode is not None for worker in pool._pool)


@pytest.mark.parametrize("place", ["iterable", "callback"])
def test_terminate_returns_while_the_users_code_blocks_a_thread(monkeypatch, workers, place):
    monkeypatch.setattr("lwshm.sync._pools.endings.GRACE", 0.2)
    is_blocked, end = threading.Event(), threading.Event()

    def block(_=None):
        is_blocked.set()
        end.wait()

    if place == "iterable":
        workers.imap(abs, iter(block, None))
    else:
        workers.apply_async(os.getpid, callback=block)
    assert is_blocked.wait(PATIENCE)
    in_thread(lambda: (workers.terminate(), workers.join())).result(PATIENCE)
    end.set()


def test_a_callback_may_terminate_the_pool(workers):
    workers.apply_async(os.getpid, callback=lambda _: workers.terminate()).wait(PATIENCE)
    assert all(worker.exitcode is not None for worker in workers._pool)


class Unloadable:
    def __reduce__(self):
        return int, ("not a number",)


def test_what_cannot_be_unpickled_fails_only_its_own_task(workers):
    for function, arguments in (id, (Unloadable(),)), (Unloadable, ()):
        with pytest.raises(ValueError, match="not a number"):
            workers.apply_async(function, arguments).get(PATIENCE)
    assert workers.apply(abs, (-1,)) == 1


@pytest.mark.parametrize("method", ["apply_async", "map_async"])
def test_a_callback_that_raises_is_reported_and_holds_nothing_up(workers, capfd, method):
    getattr(workers, method)(abs, (-1,), callback=lambda _: 1 / 0).get(PATIENCE)
    workers.close()
    workers.join()
    assert "ZeroDivisionError" in capfd.readouterr().err


def test_a_result_too_large_for_the_parent_fails_its_task(fork):
    def run(_):
        with FORK.Pool(1) as pool:
            pool.apply(int)
            room = psutil.Process().memory_info().vms + 100 * MB
            resource.setrlimit(resource.RLIMIT_AS, (room, room))
            with pytest.raises((lwshm.LimitError, MemoryError)):
                pool.apply_async(bytes, (300 * MB,)).get(PATIENCE)
            return pool.apply(int)

    assert fork(run).result() == 0


def test_a_worker_that_cannot_be_started_is_tried_again(workers, monkeypatch, capfd):
    def refuse():
        refusals.append(None)
        raise BlockingIOError("no more processes")

    refusals = []
    with monkeypatch.context() as patch:
        patch.setattr(os, "fork", refuse)
        with pytest.raises(lwshm.WorkerDiedError):
            workers.apply(die)
        wait_until(lambda: len(refusals) > 1)
    wait_until(lambda: all(worker.exitcode is None for worker in workers._pool))
    assert capfd.readouterr().err.count("BlockingIOError: no more") == 1


def test_a_pool_outlasts_a_shortage_of_descriptors(fork, capfd):
    def run(_):
        with FORK.Pool(1) as pool:
            pool.apply(int)
            limits = resource.getrlimit(resource.RLIMIT_NOFILE)
            resource.setrlimit(resource.RLIMIT_NOFILE, (3, limits[1]))
            result = pool.apply_async(die)
            wait_until(lambda: pool._crew._staff.posts[0].is_vacant)
            resource.setrlimit(resource.RLIMIT_NOFILE, limits)
            with pytest.raises(lwshm.WorkerDiedError):
                result.get(PATIENCE)
            return pool.apply(int)

    assert fork(run).result() == 0


def test_a_death_is_seen_in_a_program_that_ignores_sigchld(fork, monkeypatch):
    def run(_):
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        with FORK.Pool(1) as pool:
            with pytest.raises(lwshm.WorkerDiedError, match="ended") as caught:
                pool.apply(die)
            return caught.value.exitcode, pool.apply(int)

    monkeypatch.setattr("lwshm.sync._pools.endings.GRACE", 10 * PATIENCE)
    assert fork(run).result() == (None, 0)


def test_workers_are_replaced_after_so_many_tasks():
    with FORK.Pool(2, maxtasksperchild=3) as pool:
        pids = [pool.apply(os.getpid) for _ in range(15)]
    assert max(map(pids.count, pids)) == 3


def test_workers_end_with_their_parent(fork):
    def run(child):
        pool = FORK.Pool(3)
        pool.apply_async(bytes, (MB,), callback=lambda _: child.receive())
        pool.map_async(bytes, [MB] * 20, 1)  # so that some wait to deliver
        child.send([worker.pid for worker in pool._pool])
        signal.pause()

    parent = fork(run)
    orphans = list(map(psutil.Process, parent.receive()))
    wait_until(lambda: all(is_asleep(orphan.pid) for orphan in orphans))
    parent.kill()
    for orphan in orphans:
        with contextlib.suppress(psutil.NoSuchProcess):
            wait_until(lambda: orphan.status() == psutil.STATUS_ZOMBIE)  # noqa: B023


def test_too_many_workers_are_refused_at_once():
    with pytest.raises(lwshm.LimitError, match="4,000"):
        FORK.Pool(4001)


@pytest.mark.parametrize("method", METHODS)
def test_each_start_method_reports_a_death(method):
    assert run_cleanly("sync_programs.py", "dying_task", method) == "-9\n"
