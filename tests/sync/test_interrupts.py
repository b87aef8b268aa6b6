"""A Ctrl-C at any moment of a `with` on each kind of object that takes one."""

import contextlib
import copy
import ctypes
import os
import signal
import sys
import sysconfig

import pytest

import lwshm
from lwshm import sync

from helpers.processes import PATIENCE, finish, in_thread, wait_until
from helpers.sync import waiting_pids

FORK = sync.get_context("fork")
compiled_only = pytest.mark.skipif(not lwshm.compiled, reason="the portable build may leak a hold")


class Point(ctypes.Structure):
    _fields_ = (("x", ctypes.c_int),)


def condition(kind):
    lock = kind()
    made = sync.Condition(lock)
    return lambda: made, lock


def value(maker, *arguments):
    made = maker(*arguments)
    return lambda: made, made.get_lock()


def detached():
    lock = lwshm.Segment().mutex("m")
    return lambda: lock.hold(detached=True), lock


def bare(lock):
    return lambda: lock, lock


def held():
    lock = lwshm.Segment().mutex("m")
    return lambda: lock.hold(1), lock


BLOCKS = {
    "condition": lambda: condition(sync.RLock),
    "condition-over-lock": lambda: condition(sync.Lock),
    "value": lambda: value(FORK.Value, "i"),
    "structure": lambda: value(FORK.Value, Point),
    "array": lambda: value(FORK.Array, "i", 2),
    "string": lambda: value(FORK.Array, "c", 2),
    "detached": detached,
    "mutex": lambda: bare(lwshm.Segment().mutex("m")),
    "hold": held,
    "lock": lambda: bare(sync.Lock()),
    "semaphore": lambda: bare(sync.Semaphore()),
}


@compiled_only
@pytest.mark.parametrize("under_perf", [False, True], ids=["plain", "perf"])
@pytest.mark.parametrize("name", BLOCKS)
def test_a_storm_of_interrupts_leaks_no_hold(fork, name, under_perf):
    if under_perf and not sysconfig.get_config_var("PY_HAVE_PERF_TRAMPOLINE"):
        pytest.skip("this interpreter has no -X perf")

    def run(_):
        if under_perf:
            sys.activate_stack_trampoline("perf")
            os.unlink(f"/tmp/perf-{os.getpid()}.map")
        storm()

    def storm():
        block, lock = BLOCKS[name]()
        with block():
            signal.signal(signal.SIGALRM, signal.default_int_handler)
        for number in range(1000):
            try:
                signal.setitimer(signal.ITIMER_REAL, 2e-5 + number * 1e-8)
                while True:
                    with block():
                        pass
            except KeyboardInterrupt:
                assert not lock.locked()

    fork(run).result()


@pytest.mark.parametrize("name", BLOCKS)
def test_a_block_can_be_entered_through_its_class(name):
    block, lock = BLOCKS[name]()
    with contextlib.ExitStack() as stack:
        assert stack.enter_context(block()) is True
        assert lock.locked()
    assert not lock.locked()


@pytest.mark.parametrize("spelling", ["condition", "lock", "calls"])
def test_an_interrupt_while_retaking_frees_no_other_hold(fork, spelling):
    lock = sync.Lock()
    shared = sync.Condition(lock)

    def wait(child, lock, shared):
        lock, shared = copy.deepcopy((lock, shared))  # its own, as a task's arguments are
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt), contextlib.ExitStack() as stack:
            if spelling == "calls":
                stack.callback(shared.acquire() and shared.release)
            else:
                stack.enter_context(lock if spelling == "lock" else shared)
            shared.wait()
        child.send()
        child.receive()
        with shared:  # only one release is forgone
            pass

    waiter = fork(wait, lock, shared)
    wait_until(lambda: waiting_pids(shared))
    with shared:
        shared.notify()
        wait_until(lambda: waiting_pids(lock))
        waiter.signal(signal.SIGINT)
        waiter.receive()
        assert not in_thread(lock.acquire, False).result(PATIENCE)
    finish(waiter)
    assert not lock.locked()
