"""`task_timeout`, and workers that cannot start: alike for the Pool and the executor."""

import contextlib
import ctypes
import math
import os
import pickle
import signal
import threading
import time
from pathlib import Path

import pytest

import lwshm
from lwshm import sync

from helpers.processes import PATIENCE, is_asleep, wait_until
from helpers.sync import memory_of, run_cleanly, slow

FORK = sync.get_context("fork")
TIMEOUT = 0.3  # seconds
MB = 1 << 20


@contextlib.contextmanager
def pool_of(size, initializer=None, **options):
    """Gives a function that submits a call, and gives one that waits for its result."""
    with FORK.Pool(size, initializer, **options) as pool:
        yield lambda function, *arguments: pool.apply_async(function, arguments).get


@contextlib.contextmanager
def executor_of(size, initializer=None, **options):
    with sync.ProcessPoolExecutor(size, FORK, initializer, **options) as executor:
        yield lambda *call: executor.submit(*call).result


each_face = pytest.mark.parametrize("face", [pool_of, executor_of])


def stop():
    os.kill(os.getpid(), signal.SIGSTOP)


def stick_with_the_gil():
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    ctypes.PyDLL(None).pause()


class SlowToLoad:
    def __reduce__(self):
        return signal.pause, ()


@each_face
@pytest.mark.parametrize("call", [(stop,), (stick_with_the_gil,), (id, SlowToLoad())])
def test_a_stuck_task_fails_alone_and_its_worker_is_replaced(face, call):
    with face(1, task_timeout=TIMEOUT) as submit:
        before, stuck, queued = submit(os.getpid), submit(*call), submit(os.getpid)
        with pytest.raises(lwshm.TaskTimeoutError, match=f"over {TIMEOUT} s") as caught:
            stuck(PATIENCE)
        error = pickle.loads(pickle.dumps(caught.value))
        assert isinstance(error, lwshm.WorkerDiedError)
        assert (error.pid, error.exitcode) == (before(PATIENCE), -signal.SIGKILL)
        assert queued(PATIENCE) != error.pid  # though it has waited for longer than the timeout


@each_face
def test_another_death_is_no_timeout(face):
    with face(1, task_timeout=PATIENCE) as submit, pytest.raises(lwshm.WorkerDiedError) as caught:
        submit(os._exit, 1)(PATIENCE)
    assert type(caught.value) is lwshm.WorkerDiedError


def test_each_item_of_a_chunk_has_the_whole_timeout():
    naps = [0.01] * 120
    with FORK.Pool(1, task_timeout=1) as pool:
        pooled = pool.map_async(time.sleep, naps, len(naps))
        with sync.ProcessPoolExecutor(1, FORK, task_timeout=1) as executor:
            executed = list(executor.map(time.sleep, naps, chunksize=len(naps)))
        assert pooled.get(PATIENCE) == executed == [None] * len(naps)


def test_a_wait_for_the_parent_does_not_count():
    with FORK.Pool(2, task_timeout=1) as pool:
        may_go_on = threading.Event()
        pool.apply_async(int, callback=lambda _: may_go_on.wait())
        results = pool.map_async(bytes, [MB] * 40, 1)  # more than there is room for
        wait_until(lambda: memory_of(pool._crew._results) > MB)
        with FORK.Pool(1, task_timeout=1.3) as clock, pytest.raises(lwshm.TaskTimeoutError):
            clock.apply(signal.pause)
        may_go_on.set()
        assert len(results.get(PATIENCE)) == 40


@pytest.mark.parametrize("make", [sync.Pool, sync.ProcessPoolExecutor])
def test_a_bad_timeout_is_refused(make):
    for value, error in (0, ValueError), (-1, ValueError), (math.nan, ValueError), ("1", TypeError):
        with pytest.raises(error, match="task_timeout"):
            make(1, task_timeout=value)
    with make(1, task_timeout=math.inf) as made:
        assert list(made.map(abs, [-1])) == [1]


# ---- Workers that cannot start


def die_unless_mended():
    if not Path("mended").exists():
        os.kill(os.getpid(), signal.SIGKILL)


def raise_unless_mended():
    if not Path("mended").exists():
        raise KeyError("no such model")


@each_face
@pytest.mark.parametrize(
    ("initializer", "words"),
    [(die_unless_mended, "signal 9"), (raise_unless_mended, "KeyError: 'no such model'")],
)
def test_waiting_tasks_fail_with_the_cause_and_later_ones_run(face, initializer, words):
    with face(2, initializer, task_timeout=TIMEOUT) as submit:
        for result in [submit(len, bytes(10_000)) for _ in range(200)]:
            with pytest.raises(lwshm.WorkerDiedError, match=f"no worker could be.*{words}"):
                result(PATIENCE)
        Path("mended").touch()
        assert submit(abs, -1)(PATIENCE) == 1


@each_face
def test_a_stuck_initializer_fails_waiting_tasks_and_is_left_to_finish(face, monkeypatch):
    monkeypatch.setattr("lwshm.sync._pools.overseer.SLOWEST_START", 0)
    is_loaded = FORK.Event()
    with face(1, is_loaded.wait, task_timeout=TIMEOUT) as submit:
        try:
            with pytest.raises(lwshm.TaskTimeoutError, match="no worker has finished starting"):
                submit(int)(PATIENCE)
        finally:
            is_loaded.set()
        assert submit(int)(PATIENCE) == 0


def test_an_executor_needs_no_timeout_to_give_up(monkeypatch):
    monkeypatch.setattr("lwshm.sync._pools.overseer.USUAL_LIMIT", TIMEOUT)
    with executor_of(1, die_unless_mended) as submit, pytest.raises(lwshm.WorkerDiedError):
        submit(int)(PATIENCE)


def test_workers_that_die_starting_are_tried_less_and_less_often(capfd):
    def note_and_die():
        starts.put(time.monotonic())
        die_unless_mended()

    starts = FORK.SimpleQueue()
    with FORK.Pool(1, note_and_die) as pool:
        result = pool.apply_async(abs, (-1,))
        times = [starts.get() for _ in range(3)]
        Path("mended").touch()
        assert result.get(PATIENCE) == 1
    assert times[1] - times[0] >= 0.1 and times[2] - times[1] >= 0.2
    assert capfd.readouterr().err.count("killed by signal 9 (SIGKILL) while starting") == 1


def test_one_kill_of_a_slow_starter_fails_no_task(monkeypatch):
    def load():
        pids.put(os.getpid())
        is_loaded.wait()

    monkeypatch.setattr("lwshm.sync._pools.overseer.USUAL_LIMIT", 0.001)
    pids, is_loaded = FORK.SimpleQueue(), FORK.Event()
    with executor_of(1, load) as submit:
        result = submit(int)
        os.kill(pids.get(), signal.SIGKILL)
        pids.get()
        is_loaded.set()
        assert result(PATIENCE) == 0


# ---- Workers that are stuck with no task


def leave_a_thread():
    threading.Thread(target=threading.Event().wait, daemon=False).start()


def test_a_worker_that_cannot_exit_is_replaced(monkeypatch):
    monkeypatch.setattr("lwshm.sync._pools.overseer.SLOWEST_START", 0)
    with pool_of(1, maxtasksperchild=1, task_timeout=TIMEOUT) as submit:
        submit(leave_a_thread)(PATIENCE)
        assert submit(int)(PATIENCE) == 0


def test_a_stopped_idle_worker_holds_up_no_task_and_no_shutdown():
    with sync.ProcessPoolExecutor(1, FORK, task_timeout=TIMEOUT) as executor:
        for _ in range(2):
            pid = executor.submit(os.getpid).result(PATIENCE)
            wait_until(lambda: is_asleep(pid))  # noqa: B023
            os.kill(pid, signal.SIGSTOP)


@slow
def test_workers_that_outlive_their_forkserver_are_still_timed_and_still_tethered():
    run_cleanly("families.py", "lost_forkserver", "forkserver")
