"""A signal handler may take a lock that its thread is taking, if it could once that held it."""

import itertools
import signal
import sys

import pytest

import lwshm
from lwshm import sync
from lwshm.segment import attachment_of

from helpers.processes import BRIEF, finish, pids, start_holder, start_waiter, try_lock, wait_until
from helpers.sync import start_waiting, waiting_pids


def with_handler(handler, body):
    def run(child, lock):
        signal.signal(signal.SIGUSR1, lambda *_: handler(child))
        return body(child, lock)

    return run


def hold(child, lock):
    with lock:
        child.send("thread")
        child.receive()


def test_a_handler_reads_a_value_that_its_thread_is_waiting_for(fork):
    def read(child):
        child.send("reading")
        child.send(value.value)

    value = sync.get_context("fork").Value("i", 0)
    with value.get_lock():
        reader = start_waiting(fork, value.get_lock(), with_handler(read, lambda *_: value.value))
        reader.signal(signal.SIGUSR1)
        assert reader.receive() == "reading"
        value.value = 7
    assert reader.receive() == reader.result() == 7


@pytest.mark.parametrize("kind", ["Lock", "RLock", "Semaphore"])
@pytest.mark.parametrize("form", ["with", "acquire"])
def test_the_handler_waits_its_turn_and_the_thread_keeps_its_place(fork, kind, form):
    def take(child):
        assert not lock.acquire(False)
        assert not lock.acquire(timeout=BRIEF)
        child.send("asking")
        if form == "with":
            with lock:
                child.send("handler")
                child.receive()
        else:
            lock.acquire()
            child.send("handler")
            child.receive()
            lock.release()

    lock = getattr(sync, kind)()
    with lock:
        first = start_waiting(fork, lock, with_handler(take, hold))
        first.signal(signal.SIGUSR1)
        assert first.receive() == "asking"
        wait_until(lambda: waiting_pids(lock) == [first.pid])
        second = start_waiting(fork, lock, hold)
    assert first.receive() == "handler"
    assert not try_lock(lock)
    first.send()
    for child in (first, second):
        assert child.receive() == "thread"
        finish(child)
    assert try_lock(lock)


def test_a_handler_that_raises_inside_leaves_neither_a_hold_nor_a_place(segment, fork):
    def fail(child):
        child.send()
        with lock, lock:
            raise KeyError

    def wait(child, lock):
        with pytest.raises(KeyError):
            lock.acquire()
        child.send(pids(lock.holders() + lock.waiters()))

    lock = segment.mutex("m", recursive=True)
    with lock:
        child = start_waiter(fork, lock, with_handler(fail, wait))
        child.signal(signal.SIGUSR1)
        child.receive()
    assert child.receive() == []


def test_a_handler_may_wait_for_the_sync_event_that_its_thread_awaits(fork):
    def wait_too(child):
        child.send(event.wait(BRIEF))
        child.send(event.wait())

    event = sync.Event()
    child = start_waiting(fork, event, with_handler(wait_too, lambda *_: event.wait()))
    child.signal(signal.SIGUSR1)
    assert child.receive() is False
    event.set()
    assert child.receive() is child.result() is True


def test_handlers_that_land_anywhere_keep_a_count_exact(fork):
    def work(_):
        def handle(*_):
            with total.get_lock():
                total[1] += 1
            handled.append(None)
            signal.setitimer(signal.ITIMER_REAL, 0.0003)

        handled, rounds = [], 0
        signal.signal(signal.SIGALRM, handle)
        signal.setitimer(signal.ITIMER_REAL, 0.0003)
        while len(handled) < 300:
            with total.get_lock():
                total[0] += 1
            rounds += 1
            signal.pthread_sigmask(signal.SIG_BLOCK, ())  # CPython 3.12 can overlook a signal
        signal.signal(signal.SIGALRM, lambda *_: None)
        return rounds, len(handled)

    total = sync.get_context("fork").Array("q", 2)
    counts = [worker.result() for worker in [fork(work), fork(work)]]
    assert total[:] == list(map(sum, zip(*counts, strict=True)))


@pytest.mark.parametrize("detached", ["thread", "handler", "both"])
def test_a_handler_passes_its_threads_wait_for_a_permit_though_one_is_detached(
    segment, fork, detached
):
    def take(child):
        child.send("taking")
        with semaphore.hold(detached=detached != "thread"):
            child.send("handler")

    def wait(child, semaphore):
        with semaphore.hold(detached=detached != "handler"):
            return "thread"

    semaphore = segment.semaphore("s")
    with semaphore:
        child = start_waiter(fork, semaphore, with_handler(take, wait))
        child.signal(signal.SIGUSR1)
        assert child.receive() == "taking"
    assert (child.receive(), child.result()) == ("handler", "thread")


@pytest.mark.parametrize("recursive", [False, True])
def test_a_handler_is_refused_a_mutex_that_its_thread_awaits_detached(segment, fork, recursive):
    def take(child):
        with pytest.raises(lwshm.DeadlockError, match="signal handler"):
            lock.acquire()
        child.send("refused")

    def wait(child, lock):
        with lock.hold(detached=True):
            return "thread"

    lock = segment.mutex("m", recursive=recursive)
    with lock:
        child = start_waiter(fork, lock, with_handler(take, wait))
        child.signal(signal.SIGUSR1)
        assert child.receive() == "refused"
    assert child.result() == "thread"


portable_only = pytest.mark.skipif(lwshm.compiled, reason="no handler can run inside a step")


def signalled_at(event, function, lock, caller):
    """Holds the lock, with SIGUSR1 raised at that function's first call or return."""

    def profile(frame, what, _):
        if (what, frame.f_code.co_name, frame.f_back.f_code.co_name) == (event, function, caller):
            sys.setprofile(None)
            signal.raise_signal(signal.SIGUSR1)

    sys.setprofile(profile)
    with lock:
        return "thread"


@portable_only
def test_a_handler_that_interrupts_a_recovery_finishes_it(segment, fork):
    def take(child):
        with lock:
            child.send(lock.owner_died)

    lock = segment.mutex("m", recursive=True, on_owner_death=lambda _: None)
    start_holder(fork, lock).kill()
    child = fork(
        with_handler(take, lambda *_: signalled_at("call", "recount", lock, "audit")), lock
    )
    assert (child.receive(), child.result()) == (True, "thread")


@portable_only
def test_a_handler_that_finds_its_thread_just_inside_repairs_first(segment, fork):
    def take(child):
        with lock:
            child.send((lock.owner_died, len(repairs)))

    repairs = []
    lock = segment.mutex("m", recursive=True, on_owner_death=repairs.append)
    start_holder(fork, lock).kill()
    child = fork(with_handler(take, lambda *_: signalled_at("return", "cas", lock, "enter")), lock)
    assert (child.receive(), child.result()) == ((True, 1), "thread")


@portable_only
@pytest.mark.parametrize("step", ["enter", "leave"])
def test_a_second_handler_gets_in_wherever_the_first_is(segment, fork, step):
    """The thread is in mid-step, with the word naming it, and the first handler is nesting."""

    def interrupt_at(point, handled):
        def profile(*_):
            if next(events) == point:
                with lock.hold(BRIEF):
                    handled.append(point)

        events = itertools.count()
        sys.setprofile(profile)
        with lock:
            pass
        sys.setprofile(None)

    def run(child):
        def handle(*_):
            sys.call_tracing(interrupt_at, (point, handled))

        handled, point = [], -1
        signal.signal(signal.SIGUSR1, handle)
        while len(handled) > point:
            point += 1
            signalled_at("return" if step == "enter" else "call", "cas", lock, step)
        return point

    lock = segment.mutex("m", recursive=True)
    assert fork(run).result() > 50
    assert try_lock(lock)


@portable_only
def test_a_handler_that_cuts_into_a_first_acquire_leaves_its_process_alive(segment, fork):
    def run(child, point):
        def profile(frame, *_):
            files = frame.f_code.co_filename, frame.f_back.f_code.co_filename
            if any(file.endswith("liveness.py") for file in files) and next(events) == point:
                other.acquire()

        attachment_of(segment).slots.liveness.vanish()  # as after a fork that ran no hook
        events = itertools.count()
        sys.setprofile(profile)
        lock.acquire()
        sys.setprofile(None)
        if next(events) > point:
            return [party.alive for party in lock.holders() + other.holders()]
        return None

    lock, other = (segment.mutex(name, on_owner_death=lambda _: None) for name in "ab")
    point = 0
    while (states := fork(run, point).result()) is not None:
        assert states == [True, True], f"at event {point}"
        point += 1
    assert point > 20


@portable_only
def test_a_cut_claim_does_not_free_the_slot_that_a_handler_has_taken(segment, fork):
    def run(child):
        def profile(frame, event, _):
            names = frame.f_code.co_name, frame.f_back.f_code.co_name
            if not taken and event == "return" and names[0] != "address" and names[1] == "take":
                taken.append(other.acquire())  # the slot that has just been seen to be free
            elif taken and (event, names[0]) == ("return", "take"):
                raise KeyError

        taken = []
        sys.setprofile(profile)
        with pytest.raises(KeyError):
            lock.acquire()
        return [party.alive for party in other.holders()]

    lock, other = segment.mutex("m"), segment.mutex("other")
    assert fork(run).result() == [True]
