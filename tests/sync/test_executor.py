"""`sync.ProcessPoolExecutor`. CPython's own cases run on it too, in test_cpython.py."""

import asyncio
import gc
import inspect
import os
import signal
import sys
import threading
from concurrent import futures
from pathlib import Path

import psutil
import pytest

import lwshm
from lwshm import sync

from helpers.processes import PATIENCE, run_python, wait_until
from helpers.sync import METHODS

FORK = sync.get_context("fork")


@pytest.fixture
def executor():
    with sync.ProcessPoolExecutor(1, FORK) as executor:
        yield executor


def block(started, may_end):
    started.set()
    may_end.wait()


@pytest.fixture
def blocked(executor):
    """A future that is running, and the event that lets it end."""
    started, may_end = sync.Event(), sync.Event()
    future = executor.submit(block, started, may_end)
    started.wait()
    yield future, may_end
    may_end.set()


def test_it_has_the_standard_signature():
    ours, theirs = map(inspect.signature, (sync.ProcessPoolExecutor, futures.ProcessPoolExecutor))
    assert list(ours.parameters)[: len(theirs.parameters)] == list(theirs.parameters)
    assert issubclass(sync.ProcessPoolExecutor, futures.ProcessPoolExecutor)


@pytest.mark.parametrize("method", METHODS)
def test_a_death_fails_only_its_own_future(method):
    with sync.ProcessPoolExecutor(2, sync.get_context(method)) as executor:
        calls = [(os._exit if number == 3 else abs, number) for number in range(9)]
        found = [executor.submit(*call) for call in calls]
        assert found.pop(3).exception(PATIENCE).exitcode == 3
        assert [future.result(PATIENCE) for future in found] == [0, 1, 2, 4, 5, 6, 7, 8]


def test_a_task_can_be_cancelled_until_it_starts(executor, blocked):
    running, may_end = blocked
    queued = [executor.submit(Path(str(number)).absolute().touch) for number in range(200)]
    assert running.running() and "running" in repr(running) and not running.cancel()
    assert not any(future.running() for future in queued)
    assert all(future.cancel() for future in queued[::2])
    assert not futures.wait(queued[::2], 0).not_done
    may_end.set()
    executor.shutdown()
    assert sorted(map(int, os.listdir())) == list(range(1, 200, 2))


def test_shutdown_cancels_what_has_not_started_and_waits_for_the_rest(executor, blocked):
    running, may_end = blocked
    queued = [executor.submit(Path("ran").absolute().touch) for _ in range(200)]
    executor.shutdown(wait=False, cancel_futures=True)
    assert all(future.cancelled() for future in queued) and not running.done()
    with pytest.raises(RuntimeError, match="after shutdown"):
        executor.submit(int)
    may_end.set()
    executor.shutdown()
    assert running.result(0) is None and not os.listdir()


def test_it_serves_an_event_loop(executor, blocked):
    async def main():
        loop = asyncio.get_running_loop()
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(loop.run_in_executor(executor, os._exit, 1), 0.01)
        blocked[1].set()
        with pytest.raises(lwshm.WorkerDiedError) as caught:
            await loop.run_in_executor(executor, os._exit, 2)
        return caught.value.exitcode, await loop.run_in_executor(executor, abs, -1)

    assert asyncio.run(main()) == (2, 1)


class ExitsWhenLoaded:
    def __reduce__(self):
        return sys.exit, (4,)


def test_any_exception_is_the_tasks_outcome(executor):
    pid = executor.submit(os.getpid).result()
    for call in (sys.exit, 4), (id, ExitsWhenLoaded()), (ExitsWhenLoaded,):
        assert executor.submit(*call).exception(PATIENCE).code == 4
    for call in (id, threading.Lock()), (threading.Lock,):
        assert isinstance(executor.submit(*call).exception(PATIENCE), TypeError)
    assert executor.submit(os.getpid).result() == pid


def nest():
    with sync.ProcessPoolExecutor(1, FORK) as inner:
        return inner.submit(os.getppid).result() == os.getpid()


def test_a_task_may_have_workers_of_its_own(executor):
    assert executor.submit(nest).result(PATIENCE)


def test_a_callback_may_shut_it_down(executor, blocked):
    blocked[0].add_done_callback(lambda _: executor.shutdown())
    queued = executor.submit(int)
    blocked[1].set()
    assert queued.result(PATIENCE) == 0


def test_dropping_it_ends_its_workers_and_gives_all_back():
    sync.Lock()  # whose segment stays
    gc.collect()
    before = psutil.Process().num_fds()
    future = sync.ProcessPoolExecutor(2, FORK).submit(os.getpid)
    pid = future.result(PATIENCE)
    wait_until(lambda: not psutil.pid_exists(pid))
    wait_until(lambda: psutil.Process().num_fds() <= before)


def test_the_programs_exit_waits_for_its_tasks_through_deaths():
    source = """
        import os
        from lwshm import sync
        executor = sync.ProcessPoolExecutor(1, sync.get_context("spawn"))
        executor.submit(os._exit, 1)
        executor.submit(print, "done", flush=True)
    """
    outcome = run_python(source)
    assert (outcome.returncode, outcome.stdout, outcome.stderr) == (0, "done\n", "")


@pytest.mark.skipif(sys.version_info < (3, 14), reason="the standard one has no such method")
def test_killing_the_workers_ends_every_future(executor, blocked):
    queued = [executor.submit(signal.pause) for _ in range(9)]
    executor.kill_workers()
    assert not futures.wait([blocked[0], *queued], PATIENCE).not_done


def test_a_forked_child_cancels_and_ends_nothing_of_its_parents(executor, blocked, fork):
    queued = executor.submit(abs, -1)
    wait_until(lambda: queued._claims)
    fork(lambda _: (queued.cancel(), executor.shutdown(cancel_futures=True))).result()
    blocked[1].set()
    assert queued.result(PATIENCE) == 1


def test_a_shutdown_in_the_middle_of_the_first_submit_is_not_lost():
    class Interrupted(FORK.Process):
        def start(self):
            executor.shutdown(wait=False)  # as a signal handler might
            super().start()

    context = type(FORK)()
    context.Process = Interrupted
    executor = sync.ProcessPoolExecutor(1, context)
    with pytest.raises(RuntimeError, match="after shutdown"):
        executor.submit(int)
    wait_until(lambda: not executor._processes)


def test_one_that_is_kept_after_its_shutdown_keeps_no_descriptor():
    sync.Lock()
    gc.collect()
    before, executor = psutil.Process().num_fds(), sync.ProcessPoolExecutor(1, FORK)
    unsendable = executor.submit(id, threading.Lock())
    executor.shutdown(wait=False)
    assert "pickle" in str(unsendable.exception(PATIENCE).__cause__)
    wait_until(lambda: psutil.Process().num_fds() <= before)


def test_ctrl_c_fails_a_running_task_and_spares_an_idle_worker():
    reset = signal.SIGINT, signal.default_int_handler
    with sync.ProcessPoolExecutor(1, FORK, signal.signal, reset) as executor:
        error = executor.submit(signal.raise_signal, signal.SIGINT).exception(PATIENCE)
        assert isinstance(error, KeyboardInterrupt)
        pid = executor.submit(os.getpid).result()
        os.kill(pid, signal.SIGINT)
        assert executor.submit(os.getpid).result() == pid
