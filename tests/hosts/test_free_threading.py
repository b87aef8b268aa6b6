"""Threads that share every handle. With no GIL they run at once; with it, they switch often."""

import gc
import os
import sys
import threading
import time

import pytest

import lwshm
from lwshm import sync

from helpers import IS_FREE_THREADED
from helpers.processes import PATIENCE, in_thread, run_python, try_lock, wait_until

THREADS = 4
ROUNDS = 2000 if lwshm.compiled else 20


def together(job):
    gate = threading.Barrier(THREADS)
    futures = [in_thread(lambda n=n: (gate.wait(), job(n))) for n in range(THREADS)]
    for future in futures:
        future.result(5 * PATIENCE)


@pytest.mark.skipif(not (IS_FREE_THREADED and lwshm.compiled), reason="the GIL is on anyway")
def test_no_import_turns_the_gil_on():
    source = """
        import sys, lwshm.cli, lwshm.sync
        with lwshm.Segment() as segment, segment.mutex("m"), lwshm.sync.Lock():
            segment.snapshot(), segment.map_file("data", size=8).close()
        lwshm.sync.get_context().Queue()
        print(sys._is_gil_enabled())
    """
    result = run_python(source)
    assert (result.stderr, result.stdout) == ("", "False\n")


def spellings(segment):
    """Each takes what it is given for the exclusive use of one of the counters."""
    mutex, rows, rw = segment.mutex("m"), segment.mutexes("rows", 3), segment.rwlock("rw")
    shared, permit = mutex.hold(PATIENCE), segment.semaphore("s")
    region, lock, rlock = segment.map_file("data", size=8), sync.Lock(), sync.RLock()
    return [
        (0, lambda: mutex),
        (0, lambda: shared),
        (0, lambda: segment.mutex("m")),
        (0, lambda: mutex.hold(detached=True)),
        (1, lambda: rows[1]),
        (1, lambda: rows.hold(2, 1)),
        (2, lambda: rw.writer),
        (3, lambda: permit),
        (3, lambda: permit.hold(PATIENCE)),
        (4, lambda: region.mutex(4)),
        (5, lambda: lock),
        (6, lambda: rlock),
    ]


def test_shared_handles_keep_counts_exact(segment):
    def count(number):
        for turn in range(ROUNDS):
            for counter, block in blocks[number:] + blocks[:number]:
                with block():
                    seen = counts[counter]
                    if not turn % 64:
                        time.sleep(0)
                    counts[counter] = seen + 1
            if not turn % 1000:
                gc.collect(0)

    blocks, counts = spellings(segment), [0] * 7
    together(count)
    assert counts == [THREADS * ROUNDS * uses for uses in (4, 2, 1, 2, 1, 1, 1)]


def test_threads_share_both_ends_of_a_queue():
    def relay(number):
        for turn in range(ROUNDS):
            queue.put((number, turn))
            got[number].append(queue.get(timeout=PATIENCE))

    queue, got = sync.get_context().Queue(), [[] for _ in range(THREADS)]
    together(relay)
    everything = sorted(item for items in got for item in items)
    assert everything == [(number, turn) for number in range(THREADS) for turn in range(ROUNDS)]


@pytest.mark.parametrize("code", ["predicate", "repair", "action", "pickling"])
def test_the_users_code_keeps_no_other_thread_out_of_lwshm(segment, code):
    def spin(*_):
        """It never blocks, which is all that would take lwshm's own mutex from it."""
        state["is_inside"], deadline = True, time.monotonic() + PATIENCE
        while not state["was_served"]:
            assert time.monotonic() < deadline
        return int, ()

    def serve():
        wait_until(lambda: state["is_inside"])
        state["was_served"] = try_lock(segment.mutex("other"))

    state = {"is_inside": False, "was_served": False}
    monitor = segment.monitor("m", on_owner_death=spin)
    if code == "repair":
        thread = threading.Thread(target=monitor.acquire)
        thread.start(), thread.join()
    server = in_thread(serve)
    if code == "action":
        segment.barrier("b", 1, action=spin).wait()
    elif code == "pickling":
        sync.get_context().SimpleQueue().put(type("Slow", (), {"__reduce__": spin})())
    else:
        with monitor:
            monitor.wait_for(spin)
    server.result(PATIENCE)
    assert state["was_served"]


def test_a_child_forked_among_busy_threads_can_lock(segment):
    def keep_busy():
        while not is_over.is_set():
            with busy:
                pass

    busy, other, is_over = segment.rwlock("rw").reader, segment.mutex("m"), threading.Event()
    threads = [in_thread(keep_busy) for _ in range(THREADS)]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        for _ in range(30):
            if not (pid := os.fork()):
                os._exit(not try_lock(other))
            assert os.waitpid(pid, 0)[1] == 0
    finally:
        is_over.set()
        sys.setswitchinterval(interval)
    for thread in threads:
        thread.result(PATIENCE)


def test_a_hold_that_another_thread_drops_frees_the_thread_that_made_it(segment):
    def drop():
        wait_until(lock.waiters)
        holds.clear()

    lock = segment.mutex("m", on_owner_death=lambda _: None)
    holds = [lock.hold(detached=True)]
    holds[0].__enter__()
    dropper = in_thread(drop)
    with lock.hold(PATIENCE):
        assert lock.owner_died
    dropper.result(PATIENCE)


def test_an_exit_among_busy_daemon_threads_does_not_hang():
    source = """
        import threading, time, lwshm

        def keep_busy(lock):
            while True:
                with lock:
                    pass

        segment = lwshm.Segment()
        for lock in segment.mutexes("rows", 8):
            threading.Thread(target=keep_busy, args=(lock,), daemon=True).start()
        time.sleep(0.05)
    """
    for _ in range(15 if IS_FREE_THREADED else 1):
        assert run_python(source).returncode == 0
