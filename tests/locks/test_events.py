"""Events, between threads and processes."""

import math
import multiprocessing
import pickle
import signal
import struct

import pytest

import lwshm
from lwshm._memory import layout

from helpers.processes import (
    BRIEF,
    PATIENCE,
    await_queue,
    in_thread,
    pids,
    start_waiter,
    wait_until,
)
from helpers.strays import overwrite_word


@pytest.fixture
def event(segment):
    return segment.event("ready")


def wait(child, event):
    return event.wait()


def test_it_stays_as_it_was_last_made(segment, event):
    assert (event.is_set(), event.wait(0), event.wait(-1), event.wait(BRIEF)) == (False,) * 4
    for _ in range(2):
        event.set()
        assert (segment.event("ready").is_set(), event.wait(), event.wait(0)) == (True,) * 3
    for _ in range(2):
        event.clear()
        assert not event.is_set()
    assert (event.waiters(), event.nbytes, repr(event)) == ([], 8, "<lwshm event 'ready'>")


def test_a_set_wakes_every_thread_and_process(event, fork):
    children = [start_waiter(fork, event, wait) for _ in range(3)]
    threads = [in_thread(event.wait, timeout) for timeout in (None, math.inf, 10 * PATIENCE)]
    wait_until(lambda: len(event.waiters()) == 6)
    event.set()
    assert [child.result() for child in children] == [True] * 3
    assert [thread.result(PATIENCE) for thread in threads] == [True] * 3


def test_a_waiter_that_was_stopped_through_a_set_and_a_clear_still_wakes(event, fork):
    stopped, running = start_waiter(fork, event, wait), start_waiter(fork, event, wait)
    stopped.stop()
    event.set()
    event.clear()
    assert running.result() is True
    assert event.wait(BRIEF) is False
    stopped.resume()
    assert stopped.result() is True


def test_a_dead_waiter_keeps_nobody_asleep(event, fork):
    first, dead, last = (start_waiter(fork, event, wait) for _ in range(3))
    dead.kill()
    await_queue(event, first, last)
    event.set()
    assert (first.result(), last.result(), event.waiters()) == (True, True, [])


def test_a_set_outlives_its_setter(event, fork):
    setter = fork(lambda child: (event.set(), child.send(), child.receive()))
    setter.receive()
    setter.kill()
    assert event.wait(0)


def test_a_set_whose_wake_ups_were_never_sent_is_found(segment, event, fork):
    waiter = start_waiter(fork, event, wait)
    overwrite_word(segment, "ready", struct.pack("=H", 1), 2)
    assert waiter.result() is True


def test_the_count_of_changes_wraps(segment, event, fork):
    overwrite_word(segment, "ready", struct.pack("=Q", layout.make_word(layout.EVENT_MASK, 0)))
    assert event.is_set()
    event.clear()
    waiter = start_waiter(fork, event, wait)
    event.set()
    assert waiter.result() is True


def test_ctrl_c_ends_the_wait(event, fork):
    def wait_twice(child, event):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            event.wait()
        child.send(event.waiters())
        return event.wait()

    child = start_waiter(fork, event, wait_twice)
    child.signal(signal.SIGINT)
    assert child.receive() == []
    event.set()
    assert child.result() is True


def test_a_signal_handler_may_set_it_but_not_wait(event, fork):
    def handle(*_):
        with pytest.raises(lwshm.DeadlockError, match="event 'ready'"):
            event.wait()
        event.set()

    def wait_for_the_handler(child, event):
        signal.signal(signal.SIGUSR1, handle)
        return event.wait()

    child = start_waiter(fork, event, wait_for_the_handler)
    child.signal(signal.SIGUSR1)
    assert child.result() is True


def test_it_reaches_a_separately_started_interpreter(event, launch):
    source = "import pickle, sys; print(pickle.loads(bytes.fromhex(sys.argv[1])).wait())"
    other = launch(source, pickle.dumps(event).hex())
    await_queue(event, other)
    event.set()
    assert other.receive() == "True"


def test_it_can_be_a_task_argument(event):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        pool.apply(event.set)
    assert event.is_set()


def test_closing(segment, event):
    waiter = in_thread(event.wait)
    wait_until(event.waiters)
    with pytest.raises(lwshm.LwshmError, match="holds or awaits"):
        segment.close()
    event.set()
    waiter.result(PATIENCE)
    segment.close()
    for call in (event.is_set, event.set, event.clear, event.wait, event.waiters):
        with pytest.raises(ValueError, match="closed"):
            call()


def test_bad_input(segment, event):
    for timeout, error in (("1", TypeError), (math.nan, ValueError), (1e300, OverflowError)):
        with pytest.raises(error, match="timeout"):
            event.wait(timeout)
    with pytest.raises(ValueError, match="event"):
        segment.mutex("ready")
    with pytest.raises(TypeError, match="Segment"):
        type(event)()


def test_a_snapshot_shows_its_waiters(segment, event, fork):
    child = start_waiter(fork, event, wait)
    (state,) = segment.snapshot().locks
    assert (state.name, state.kind, state.holders) == ("ready", "event", ())
    assert (pids(state.waiters), state.waiters[0].mode) == ([child.pid], "notification")
