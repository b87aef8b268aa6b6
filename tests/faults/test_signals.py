"""Waiting, when a signal arrives, other threads want to run, or the wall clock moves."""

import itertools
import math
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

import lwshm
from lwshm._system import forks

from helpers.locks import every_kind
from helpers.processes import (
    PATIENCE,
    await_queue,
    finish,
    hold,
    in_thread,
    pids,
    start_holder,
    start_waiter,
    try_lock,
    wait_until,
)

INTERRUPTIONS = {
    "ctrl-c": (signal.SIGINT, signal.default_int_handler, KeyboardInterrupt),
    "sys.exit": (signal.SIGTERM, lambda *_: sys.exit(3), SystemExit),
}
WAITS = {
    "with": lambda lock: lock.__enter__(),
    "acquire": lambda lock: lock.acquire(),
    "timed": lambda lock: lock.acquire(timeout=10 * PATIENCE),
    "hold": lambda lock: lock.hold().__enter__(),
}


def start_interruptible(fork, lock, handler):
    """A queued process that runs `handler(child)` on SIGUSR1."""

    def wait(child, lock):
        signal.signal(signal.SIGUSR1, lambda *_: handler(child))
        hold(child, lock)

    return start_waiter(fork, lock, wait)


@every_kind
@pytest.mark.parametrize("interruption", INTERRUPTIONS)
@pytest.mark.parametrize("wait", WAITS)
def test_a_raising_handler_ends_the_wait_and_vacates_the_queue(subject, fork, interruption, wait):
    number, handler, error = INTERRUPTIONS[interruption]

    def wait_twice(child, lock):
        signal.signal(number, handler)
        with pytest.raises(error):
            WAITS[wait](lock)
        child.send()
        child.receive()
        hold(child, lock)

    lock, rival = subject.lock(), subject.rival()
    with rival:
        ahead = start_waiter(fork, rival)
        interrupted = start_waiter(fork, lock, wait_twice)
        behind = start_waiter(fork, rival)
        interrupted.signal(number)
        interrupted.receive()
        assert pids(lock.waiters()) == [ahead.pid, behind.pid]
        interrupted.send()
        await_queue(lock, ahead, behind, interrupted)
    for child in (ahead, behind, interrupted):
        assert child.receive() is False
        finish(child)


@every_kind
def test_ctrl_c_reaches_a_newcomer_that_has_not_queued(subject, fork):
    def persist(child):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        lock = subject.lock(patience=math.inf)
        with pytest.raises(KeyboardInterrupt):
            child.send()
            lock.acquire()

    def cpu_seconds():
        return sum(psutil.Process(child.pid).cpu_times()[:2])

    with subject.rival():
        child = fork(persist)
        child.receive()
        enough = cpu_seconds() + 0.02  # nothing but its tries can use this much time
        wait_until(lambda: cpu_seconds() >= enough)
        child.signal(signal.SIGINT)
        child.result()


@every_kind
def test_an_interrupted_waiter_passes_on_the_turn_it_was_given(subject, fork):
    def leave_when_told(child):
        child.send()
        child.receive()
        raise KeyboardInterrupt

    def wait(child, lock):
        signal.signal(signal.SIGUSR1, lambda *_: leave_when_told(child))
        with pytest.raises(KeyboardInterrupt):
            lock.acquire()
        child.receive()  # alive, or recovery would hide a leak

    with subject.rival():
        chosen = start_waiter(fork, subject.lock(), wait)
        behind = start_waiter(fork, subject.rival())
        chosen.signal(signal.SIGUSR1)
        chosen.receive()
    assert pids(subject.lock().holders()) == [chosen.pid]
    chosen.send()
    assert behind.receive() is False
    finish(chosen)


def test_ctrl_c_in_an_array_hold_gives_back_what_it_took(segment, fork):
    def hold_both(child, _):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt), rows.hold(0, 1):
            pass
        return rows[0].locked(), rows[1].waiters()

    rows = segment.mutexes("rows", 2)
    with rows[1]:
        child = start_waiter(fork, rows[1], hold_both)
        assert rows[0].locked()
        child.signal(signal.SIGINT)
        assert child.result() == (False, [])


@every_kind
def test_a_handler_may_take_a_free_lock_while_its_thread_keeps_its_place(subject, segment, fork):
    def handler(child):
        with log:
            holders = pids(log.holders())
        child.send(holders)

    log = segment.mutex("log")
    with subject.rival():
        waiter = start_interruptible(fork, subject.lock(), handler)
        behind = start_waiter(fork, subject.rival())
        waiter.signal(signal.SIGUSR1)
        assert waiter.receive() == [waiter.pid]
        assert not log.locked()
        assert pids(subject.lock().waiters()) == [waiter.pid, behind.pid]
    assert waiter.receive() is False


@every_kind
@pytest.mark.parametrize("freed_first", ["outer", "inner"])
def test_a_handler_may_queue_for_another_lock(subject, segment, fork, freed_first):
    def handler(child):
        with log:
            child.send("logged")

    log, lock = segment.mutex("log"), subject.lock()
    inner, outer = start_holder(fork, log), start_holder(fork, subject.rival())
    waiter = start_interruptible(fork, lock, handler)
    behind = start_waiter(fork, subject.rival())
    waiter.signal(signal.SIGUSR1)
    await_queue(log, waiter)
    assert pids(lock.waiters()) == [waiter.pid, behind.pid]
    finish(*((outer, inner) if freed_first == "outer" else (inner, outer)))
    assert waiter.receive() == "logged"
    assert waiter.receive() is False
    finish(waiter)
    assert behind.receive() is False
    assert try_lock(log)


@every_kind
def test_a_handler_cannot_wait_behind_its_own_thread(subject, fork):
    def handler(child):
        for lock in (subject.lock(), subject.rival()):
            with pytest.raises(lwshm.DeadlockError) as caught:
                lock.acquire()
            assert subject.name in str(caught.value)
            assert not try_lock(lock)
            with pytest.raises(lwshm.NotOwnerError):
                lock.release()
        child.send("refused")

    with subject.rival():
        waiter = start_interruptible(fork, subject.lock(), handler)
        waiter.signal(signal.SIGUSR1)
        assert waiter.receive() == "refused"
        assert pids(subject.lock().waiters()) == [waiter.pid]
    assert waiter.receive() is False
    finish(waiter)


@every_kind
def test_signals_neither_cut_short_nor_restart_a_timeout(subject, fork):
    def wait_under_a_timer(child):
        ticks = []
        signal.signal(signal.SIGALRM, lambda *_: ticks.append(None))
        signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
        start = time.monotonic()
        assert not subject.lock().acquire(timeout=0.1)
        assert time.monotonic() - start >= 0.1
        signal.setitimer(signal.ITIMER_REAL, 0)
        assert ticks

    with subject.rival():
        fork(wait_under_a_timer).result()


@every_kind
def test_a_waiter_sleeps_and_lets_other_threads_run(subject, fork):
    def pass_through(lock):
        with lock:
            return threading.get_native_id()

    def watch_a_waiting_thread(child):
        sys.setswitchinterval(10 * PATIENCE)  # the GIL now moves only when it is given up
        lock = subject.lock(patience=0)
        with subject.rival():
            thread = in_thread(pass_through, lock)
            (waiter,) = wait_until(lock.waiters)
            wait_until(lambda: lock.waiters()[0].seconds > 0.05)
            wait_until(lambda: psutil.Process(waiter.tid).status() == psutil.STATUS_SLEEPING)
        assert thread.result(PATIENCE) == waiter.tid

    fork(watch_a_waiting_thread).result()


# Every reading of the wall clock, in the process that preloads this, is a step from the last.
STEPPING_CLOCK = """
    #define _GNU_SOURCE
    #include <sys/syscall.h>
    #include <sys/time.h>
    #include <time.h>
    #include <unistd.h>

    long step;
    static long shift;

    int clock_gettime(clockid_t clock, struct timespec *now) {
        int result = syscall(SYS_clock_gettime, clock, now);
        if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE) now->tv_sec += shift += step;
        return result;
    }

    int gettimeofday(struct timeval *now, void *zone) {
        int result = syscall(SYS_gettimeofday, now, zone);
        now->tv_sec += shift += step;
        return result;
    }
"""

TIMING = """
    import ctypes, sys, time, lwshm

    lock = lwshm.Segment(sys.argv[1]).mutex("orders")
    ctypes.c_long.in_dll(ctypes.CDLL(None), "step").value = int(sys.argv[2])
    print(-time.time() + time.time())
    start = time.monotonic()
    print(lock.acquire(timeout=0.2))
    print(time.monotonic() - start)
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("step", [3600, -3600])
def test_steps_of_the_wall_clock_do_not_move_a_timeout(segment, launch, step):
    Path("clock.c").write_text(STEPPING_CLOCK)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "clock.so", "clock.c"], check=True)
    with segment.mutex("orders"):
        waiter = launch(TIMING, segment.name, step, env={"LD_PRELOAD": os.path.abspath("clock.so")})
        assert float(waiter.receive()) == pytest.approx(step, abs=PATIENCE)
        assert waiter.receive() == "False"
        assert float(waiter.receive()) >= 0.2


@pytest.mark.skipif(lwshm.compiled, reason="no exception can come between compiled lines")
def test_an_interrupt_while_forgetting_one_of_many_holds_leaves_the_lock_usable(segment, fork):
    *others, lock = segment.mutexes("many", 12, on_owner_death=lambda _: None)

    def release_cut_at(line):
        lines = itertools.count()

        def trace(frame, event, argument):
            if event == "line" and frame.f_code.co_name == "remove" and next(lines) == line:
                raise KeyboardInterrupt
            return trace

        sys.settrace(trace)
        try:
            lock.release()
        except KeyboardInterrupt:
            return True
        finally:
            sys.settrace(None)
        return False

    def cut_at_each_line(child):
        for other in others:
            other.acquire()
        for line in itertools.count():
            assert lock.acquire(blocking=False)
            if not release_cut_at(line):
                return line
        return None

    assert fork(cut_at_each_line).result() > 5


def test_an_interrupt_never_leaves_forks_held_up(fork):
    def run(_):
        is_armed = False

        def interrupt(*_):
            nonlocal is_armed
            if is_armed:
                is_armed = False
                raise KeyboardInterrupt

        def enter_for_ever():
            while True:
                with forks.no_fork():
                    pass

        signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, 0.0002, 0.0002)
        for _ in range(500):
            try:
                is_armed = True
                enter_for_ever()
            except KeyboardInterrupt:
                pass
        return forks.is_holding_up_forks()

    assert not fork(run).result()
