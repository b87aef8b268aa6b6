"""When queues and pools give back their memory and descriptors, and how late they can be made."""

import contextlib
import gc
import os
import signal
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil
import pytest

import lwshm
from lwshm import sync
from lwshm._system import forks

from helpers.processes import PATIENCE, run_python, wait_until
from helpers.sync import memory_of, run_cleanly, slow

FORK = sync.get_context("fork")
MB = 1 << 20


def together(barrier):
    barrier.wait()
    return bytes(6 * MB)


def test_an_idle_pool_gives_its_memory_back():
    barrier = FORK.Barrier(4)
    with FORK.Pool(4) as pool:
        channels = pool._crew.tasks, pool._crew._results
        for _ in range(2):
            pool.map(len, [bytes(6 * MB)] * 4, 1), pool.map(together, [barrier] * 4, 1)
            assert sum(map(memory_of, channels)) > 6 * MB
            wait_until(lambda: sum(map(memory_of, channels)) < MB / 10)


def test_an_idle_executor_gives_its_memory_back():
    with ProcessPoolExecutor(4, FORK) as executor:
        list(executor.map(together, [FORK.Barrier(4)] * 4))
        assert memory_of(executor._result_queue._channel) > 6 * MB
        wait_until(lambda: memory_of(executor._result_queue._channel) < MB / 10)


@pytest.mark.parametrize("plight", ["kill", "stop", "resume"])
@pytest.mark.parametrize("victim", ["sender", "receiver"])
def test_an_idle_queue_gives_its_memory_back_whatever_becomes_of_one_side(fork, victim, plight):
    messages = FORK.SimpleQueue()
    calls = {"sender": lambda: messages.put(bytes(6 * MB)), "receiver": lambda: len(messages.get())}
    sides = {}
    for side, call in calls.items():
        sides[side] = fork(lambda child, call=call: child.send(call()) or child.receive())
        sides[side].receive()
    getattr(sides[victim], plight)()
    wait_until(lambda: memory_of(messages._channel) < MB / 10)


def test_the_last_user_of_a_large_ring_gives_it_back_as_it_exits():
    messages = FORK.Queue()
    for call in (lambda: messages.put(bytes(6 * MB)), messages.get):
        process = FORK.Process(target=call)
        process.start()
        process.join()
    assert memory_of(messages._channel) < MB / 10


def test_unread_messages_keep_their_memory_and_their_bytes():
    messages, watched = FORK.Queue(), FORK.Queue()
    messages.put(b"x" * MB), watched.put(bytes(MB)), watched.get()
    wait_until(lambda: memory_of(watched._channel) < MB / 10)
    assert messages.get(timeout=PATIENCE) == b"x" * MB


def stall(messages):
    signal.pause()


@pytest.mark.parametrize("ending", ["join", "terminate"])
def test_an_ended_pool_is_freed_without_a_collection(fork, ending):
    def use():
        pool, messages = FORK.Pool(2), FORK.Queue()
        pool.map(bytes, [6 * MB] * 2), pool.apply(id, (messages,))
        if ending == "join":
            pool.close()
        else:
            pool.map_async(stall, [messages] * 20, 1)  # whose pickles will never be loaded
            wait_until(lambda: len(pool._crew._unanswered) == 20)
            pool.terminate()
        pool.join()
        assert memory_of(pool._crew._results) < MB / 10

    def run(_):
        gc.disable()
        sync.Lock()
        before = psutil.Process().num_fds()
        for _ in range(3):
            use()
            assert psutil.Process().num_fds() <= before + 1  # the socket that lent the queue
        wait_until(lambda: psutil.Process().num_fds() <= before)

    fork(run).result()


@pytest.mark.skipif(sys.version_info[:2] == (3, 12), reason="it lets an exit hook start no thread")
@slow
def test_an_exit_hook_can_start_a_pool():
    assert run_cleanly("queue_hosts.py", "late_pool", "spawn") == "hello\nhello\n"


@pytest.mark.parametrize(
    ("program", "method"),
    [("late_finalizer", "fork"), *(("late_thread", each) for each in ("fork", "spawn"))],
)
def test_a_temporary_segment_lasts_while_its_process_runs_python(program, method):
    path, is_there = run_cleanly("queue_hosts.py", program, method).split()
    assert (is_there, Path(path).exists()) == ("True", False)


def test_a_worker_prints_its_error_before_it_joins_its_threads(capfd):
    def fail():
        sync.Lock()
        threading.Thread(target=threading.Event().wait).start()
        raise ValueError("the cause")

    worker, printed = FORK.Process(target=fail), []
    worker.start()
    try:
        wait_until(lambda: printed.append(capfd.readouterr().err) or "cause" in "".join(printed))
    finally:
        worker.kill(), worker.join()


@pytest.mark.parametrize("closed", [[], [0]], ids=["streams-open", "stdin-closed"])
@pytest.mark.skipif(not lwshm.compiled, reason="a portable interrupt can fall anywhere")
def test_an_interrupt_while_making_or_dropping_a_queue_holds_up_no_fork(fork, closed):
    def run(_):
        list(map(os.close, closed))
        FORK.SimpleQueue().put(bytes(MB))  # so that all is imported
        sys.unraisablehook = id
        is_armed = False

        def interrupt(*_):
            if is_armed:
                raise KeyboardInterrupt

        signal.signal(signal.SIGALRM, interrupt)
        for number in range(1000):
            try:
                is_armed = True
                signal.setitimer(signal.ITIMER_REAL, 1e-5 + number * 1e-6)
                FORK.SimpleQueue().put(bytes(100_000))
                is_armed = False
            except KeyboardInterrupt:
                is_armed = False
                assert not forks.is_holding_up_forks()
            signal.setitimer(signal.ITIMER_REAL, 0)
            assert not forks.is_holding_up_forks()

    fork(run).result()


@pytest.mark.skipif(not lwshm.compiled, reason="a portable interrupt can fall anywhere")
def test_an_interrupt_in_a_first_put_leaks_no_descriptor(fork):
    def run(_):
        FORK.Queue().put(1)
        sys.unraisablehook = id
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        before = psutil.Process().num_fds()
        for number in range(300):
            messages = FORK.Queue()
            with contextlib.suppress(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 1e-6 + number * 3e-7, 1e-2)
                messages.put(1)
                signal.pause()
            signal.setitimer(signal.ITIMER_REAL, 0)
        del messages
        gc.collect()
        return psutil.Process().num_fds() - before

    assert fork(run).result() <= 0


def test_a_backlog_is_sent_after_the_main_thread_has_returned():
    source = """
        import threading, lwshm.sync
        messages = lwshm.sync.get_context("fork").Queue()
        messages.put(1), messages.get()

        def go_on():
            threading.main_thread().join()
            for _ in range(20):
                messages.put(bytes(100_000))
            print(sum(len(messages.get()) for _ in range(20)))

        threading.Thread(target=go_on).start()
    """
    assert run_python(source).stdout == "2000000\n"


class Unloadable:
    def __reduce__(self):
        return int, ("not a number",)


@pytest.mark.parametrize("spoiler", [Unloadable, threading.Lock])
def test_a_failed_task_does_not_keep_its_queue(fork, spoiler):
    def run(_):
        with FORK.Pool(1) as pool:
            before = psutil.Process().num_fds()
            for _ in range(5):
                pool.apply_async(max, (FORK.Queue(), spoiler(), FORK.Queue())).wait()
            gc.collect()  # an error's traceback has its task
            wait_until(lambda: psutil.Process().num_fds() <= before)

    fork(run).result()
