"""`lwshm.sync`: what it does that `multiprocessing` does not, and what it must do alike."""

import asyncio
import contextlib
import copy
import inspect
import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import threading
import warnings

import numpy
import pytest

import lwshm
from lwshm import sync

from helpers.processes import BRIEF, PATIENCE, finish, in_thread, pids, run_python, wait_until
from helpers.storage import with_own_tmpfs
from helpers.sync import METHODS, run_cleanly, start_waiting, states_of, store_of, waiting_pids

LOCK_CLASSES = ["Lock", "RLock", "Semaphore", "BoundedSemaphore", "Condition", "Event", "Barrier"]
NOBODY = 65534
FORK = sync.get_context("fork")
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can become other users")


def each(*kinds):
    return pytest.mark.parametrize("kind", kinds, ids=lambda kind: kind.__name__)


each_mutex = each(sync.Lock, sync.RLock)
each_block = each(sync.Lock, sync.RLock, sync.Semaphore, sync.BoundedSemaphore, sync.Condition)
each_class = pytest.mark.parametrize("name", LOCK_CLASSES)
each_queue = pytest.mark.parametrize("name", ["Queue", "JoinableQueue", "SimpleQueue"])


def make(module, name):
    return getattr(module, name)(*([2] if name == "Barrier" else []))


def hold(child, lock):
    """Sends whether it was warned, once it has the lock, and releases when told to."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with lock:
            child.send([warning.category for warning in caught] == [lwshm.OwnerDiedWarning])
            child.receive()


def start_holder(fork, lock):
    child = fork(hold, lock)
    assert child.receive() is False
    return child


def is_free(fork, lock):
    """As another process finds it."""

    def probe(child):
        taken = lock.acquire(False)
        if taken:
            lock.release()
        return taken

    return fork(probe).result()


def drop_root():
    os.setgroups([])
    os.setgid(NOBODY)
    os.setuid(NOBODY)


# ---- The notice of a death


@each_mutex
@pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")
def test_owner_died_is_true_for_each_hold_that_follows_a_death(fork, kind):
    lock = kind()
    for _ in range(3):
        start_holder(fork, lock).kill()
        assert not lock.owner_died
        with lock:
            assert lock.owner_died
            assert fork(lambda _: lock.owner_died).result() is False
        assert not lock.owner_died
        with lock:
            assert not lock.owner_died


@each_mutex
@pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")
def test_a_repair_that_raises_leaves_the_notice(fork, kind):
    lock = kind()
    start_holder(fork, lock).kill()
    with pytest.raises(ZeroDivisionError), lock:
        raise ZeroDivisionError
    with pytest.raises(ZeroDivisionError):
        lock.acquire()
        try:
            raise ZeroDivisionError
        finally:
            lock.release()
    for expected in True, False:
        with lock:
            assert lock.owner_died is expected


# ---- The interface


@each_class
def test_the_public_names_and_signatures_are_multiprocessings(name):
    ours, theirs = make(sync, name), make(multiprocessing.get_context("fork"), name)

    def public(instance):
        return {member for member in dir(instance) if not member.startswith("_")}

    # Theirs have `locked` since Python 3.14.
    assert public(ours) - {"locked", "owner_died"} == public(theirs) - {"locked"}
    for member in ["__init__", *public(theirs)]:
        if inspect.isfunction(original := getattr(type(theirs), member, None)):
            signature = inspect.signature(getattr(type(ours), member))
            assert list(signature.parameters) == list(inspect.signature(original).parameters)


@each_block
def test_acquire_takes_multiprocessings_arguments(fork, kind):
    lock = kind()
    holder = start_holder(fork, lock)
    assert lock.acquire(block=False, timeout=PATIENCE) is False
    assert lock.acquire(timeout=-1) is False
    assert lock.acquire(0) is False
    assert lock.acquire(True, BRIEF) is False
    with pytest.raises(ValueError, match="nan"):
        lock.acquire(timeout=float("nan"))
    with pytest.raises(TypeError):
        lock.acquire(timeout="1")
    finish(holder)
    assert lock.acquire(timeout=-1) is True
    lock.release()


def test_misuse_raises_what_the_originals_do():
    for lock in sync.Lock(), sync.BoundedSemaphore(1):
        with pytest.raises(ValueError, match="too many times"):
            lock.release()
        with pytest.raises(ValueError, match="too many times"), lock:
            lock.release()
    rlock = sync.RLock()
    with pytest.raises(AssertionError), rlock:
        rlock.release()
    for call in rlock.release, sync.Condition().wait, sync.Condition(sync.Lock()).notify:
        with pytest.raises(AssertionError):
            call()


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda: sync.Semaphore(-1), ValueError),
        (lambda: sync.BoundedSemaphore(2**31), ValueError),
        (lambda: sync.Semaphore(1.0), TypeError),
        (lambda: sync.Barrier(0), ValueError),
        (lambda: sync.Barrier(10**9), ValueError),
        (lambda: sync.Barrier(2, action=1), TypeError),
        (lambda: sync.Condition(threading.Lock()), TypeError),
        (lambda: sync.get_context("teleport"), ValueError),
    ],
)
def test_bad_arguments_are_refused(call, error):
    with pytest.raises(error):
        call()


def test_importing_makes_no_segment():
    source = "import lwshm.sync; print('lwshm.tmp' in open('/proc/self/maps').read())"
    assert run_python(source).stdout == "False\n"


class Labelled(sync.Lock):
    def __init__(self, key):
        super().__init__()
        self.key = self.size = self.mode = self.address = key
        self.itself = self


class Extended(sync.Semaphore):
    """Pickles as a subclass of the original has to."""

    def __init__(self, value, extra):
        super().__init__(value, ctx=multiprocessing.get_context())
        self.extra = extra

    def __getstate__(self):
        return (*super().__getstate__(), self.extra * 2)

    def __setstate__(self, state):
        super().__setstate__(state[:-1])
        self.extra = state[-1]


@pytest.mark.parametrize("protocol", [0, 2, pickle.HIGHEST_PROTOCOL])
def test_a_subclass_travels_with_its_attributes(protocol):
    lock, semaphore = Labelled("k"), Extended(3, 21)
    with lock:
        assert not lock.acquire(False)
        twin, extended = pickle.loads(pickle.dumps((lock, semaphore), protocol))
        assert (type(twin), twin.key, twin.itself, twin.locked()) == (Labelled, "k", twin, True)
    semaphore.acquire()
    assert (extended.extra, extended.get_value()) == (42, 2)


@each_block
def test_a_subclass_that_skips_init_gets_an_error(kind):
    lock = type("Careless", (kind,), {"__init__": lambda self: None})()
    ends = lambda: lock.__enter__(), lambda: lock.__exit__(None, None, None)
    for call in lock.acquire, lock.release, *ends:
        with pytest.raises(AttributeError):
            call()


@each_block
@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_is_the_same_lock(fork, kind, duplicate):
    lock = kind()
    with duplicate(lock):
        assert not is_free(fork, lock)


# ---- Death


@each_mutex
def test_the_first_in_line_follows_a_killed_taker_and_alone_is_warned(fork, kind):
    lock = kind()
    holder = start_holder(fork, lock)
    waiters = [start_waiting(fork, lock, hold) for _ in range(3)]
    holder.kill()
    for waiter in waiters:
        assert waiter.receive() is (waiter is waiters[0])
        finish(waiter)
    assert is_free(fork, lock)


@each(sync.Lock, sync.RLock, sync.Condition)
@pytest.mark.parametrize("ending", ["exit", "exec", "kill"])
def test_a_try_lock_follows_a_taker_that_has_ended(fork, kind, ending):
    def take(child):
        lock.acquire()
        child.send()
        if ending == "exec":
            os.execv("/bin/sleep", ["sleep", "1000"])
        if ending == "kill":
            os.kill(os.getpid(), signal.SIGKILL)

    lock = kind()
    fork(take).receive()
    with pytest.warns(lwshm.OwnerDiedWarning) as caught:
        wait_until(lambda: lock.acquire(False))
    assert [warning.filename for warning in caught] == [__file__]
    lock.release()
    assert is_free(fork, lock)


@each_mutex
def test_a_warning_that_raises_leaves_the_lock_and_the_notice(fork, kind):
    lock = kind()
    start_holder(fork, lock).kill()
    with pytest.raises(lwshm.OwnerDiedWarning):
        lock.acquire()
    assert not lock.locked()
    assert fork(hold, lock).receive() is True


def test_a_threads_end_frees_an_rlock_but_not_a_lock():
    lock, rlock = sync.Lock(), sync.RLock()
    assert in_thread(lambda: lock.acquire() and rlock.acquire()).result(PATIENCE)
    with pytest.warns(lwshm.OwnerDiedWarning), rlock:
        assert not lock.acquire(False)


@each_block
def test_a_stopped_taker_keeps_its_lock(fork, kind):
    lock = kind()
    holder = start_holder(fork, lock)
    holder.stop()
    assert not lock.acquire(timeout=BRIEF)
    holder.resume()
    finish(holder)


@each(sync.Lock, sync.RLock, sync.Semaphore)
def test_a_killed_waiter_is_passed_over_in_silence(fork, kind):
    lock = kind()
    with lock:
        first, second = (start_waiting(fork, lock, hold) for _ in range(2))
        first.kill()
    assert second.receive() is False


@each_mutex
def test_the_heir_to_a_dead_takers_slot_does_not_count_as_holder(fork, kind):
    lock, other = kind(), kind()
    holder = start_holder(fork, lock)
    holder.kill()
    holder.reap()
    start_holder(fork, other)
    assert fork(hold, lock).receive() is True


def test_a_lock_taken_twice_waits_for_another_process_to_release_it(fork):
    def take_twice(child, lock):
        return lock.acquire() and lock.acquire() and lock.release()

    lock = sync.Lock()
    child = start_waiting(fork, lock, take_twice)
    lock.release()
    assert child.result() is None
    assert not lock.locked()


def test_another_thread_may_release_a_lock():
    lock = sync.Lock()
    lock.acquire()
    waiting = in_thread(lock.acquire)
    wait_until(lambda: waiting_pids(lock))
    in_thread(lock.release).result(PATIENCE)
    assert waiting.result(PATIENCE)
    lock.release()


def test_releasing_for_a_dead_taker_leaves_no_warning(fork):
    lock = sync.Lock()
    start_holder(fork, lock).kill()
    lock.release()
    assert is_free(fork, lock)


def test_only_its_holder_may_release_an_rlock(fork):
    lock = sync.RLock()
    with lock:
        assert isinstance(in_thread(lock.release).exception(PATIENCE), AssertionError)
    start_holder(fork, lock)
    with pytest.raises(AssertionError):
        lock.release()


def test_a_cycle_of_rlocks_is_broken(fork):
    def cross(child, second):
        with contextlib.suppress(lwshm.DeadlockError), locks[1 - second]:
            barrier.wait()
            with locks[second]:
                return "passed"
        return "gave up"

    locks, barrier = [sync.RLock(), sync.RLock()], sync.Barrier(2)
    children = [fork(cross, second) for second in (0, 1)]
    assert sorted(child.result() for child in children) == ["gave up", "passed"]


def sleep_on(child, condition):
    with condition:
        return condition.wait()


@each_mutex
def test_a_notification_passes_over_a_killed_sleeper(fork, kind):
    condition = sync.Condition(kind())
    dead, second, third = (start_waiting(fork, condition, sleep_on) for _ in range(3))
    with condition:  # so it has let go of the lock
        dead.kill()
        condition.notify()
    assert second.result() is True
    assert waiting_pids(condition) == [third.pid]
    with condition:
        condition.notify_all()
    assert third.result() is True


def test_a_wait_gives_up_every_level_of_an_rlock_and_takes_them_back(fork):
    def sleep_deeply(child, condition):
        with condition:
            sleep_on(child, condition)
            child.send()
            child.receive()

    condition = sync.Condition()
    child = start_waiting(fork, condition, sleep_deeply)
    with condition:
        condition.notify()
    child.receive()
    assert not condition.acquire(False)
    finish(child)


def test_an_event_is_not_held_up_by_a_killed_sleeper(fork):
    event = sync.Event()
    dead, *others = (start_waiting(fork, event, lambda _, event: event.wait()) for _ in range(3))
    dead.kill()
    event.set()
    event.clear()
    assert [child.result() for child in others] == [True, True]


def test_a_party_killed_while_waiting_breaks_a_barrier(fork):
    def attend(child, barrier):
        with pytest.raises(threading.BrokenBarrierError):
            barrier.wait()

    barrier = sync.Barrier(3)
    dead, other = (start_waiting(fork, barrier, attend) for _ in range(2))
    dead.kill()
    other.result()
    assert barrier.broken


@each(sync.Semaphore, sync.BoundedSemaphore)
def test_only_a_permit_from_with_comes_back_after_a_death(fork, kind):
    def take_three(child, semaphore):
        with semaphore:
            semaphore.acquire()
            hold(child, semaphore)

    semaphore = kind(3)
    holder = fork(take_three, semaphore)
    holder.receive()
    waiter = start_waiting(fork, semaphore, hold)
    holder.kill()
    assert waiter.receive() is False
    finish(waiter)
    assert semaphore.get_value() == 2


@each(sync.Semaphore, sync.BoundedSemaphore)
def test_a_permit_released_inside_its_block_does_not_come_back_twice(fork, kind):
    def release_early(child):
        with semaphore:
            semaphore.release()
            child.send()
            child.receive()

    semaphore = kind(1)
    child = fork(release_early)
    child.receive()
    child.kill()
    assert semaphore.get_value() == 1


def test_counters_stay_exact_among_threads_and_processes(fork, segment):
    rounds = 300 if lwshm.compiled else 20
    locks = [sync.Lock(), sync.RLock(), sync.BoundedSemaphore(), sync.Condition(sync.Lock())]
    counts = segment.buffer("counts", 8 * len(locks)).cast("q")

    def count():
        for _ in range(rounds):
            for index, lock in enumerate(locks):
                lock.acquire()
                before = counts[index]
                os.sched_yield()
                counts[index] = before + 1
                lock.release()

    def work(child):
        return [thread.result(PATIENCE) for thread in [in_thread(count), in_thread(count)]]

    for child in [fork(work) for _ in range(3)]:
        child.result()
    assert list(counts) == [6 * rounds] * len(locks)


# ---- Forks, privileges, descriptors and signals


@each_block
@pytest.mark.parametrize("parent_leaves_first", [False, True])
def test_a_child_leaves_a_block_that_is_its_parents(fork, kind, parent_leaves_first):
    lock = kind()
    with contextlib.ExitStack() as block:
        block.enter_context(lock)
        child = fork(lambda child: (child.receive(), block.close()))
        if parent_leaves_first:
            block.close()
        finish(child)
        assert is_free(fork, lock) is parent_leaves_first
    with lock:
        assert not is_free(fork, lock)


@each_block
def test_a_hold_survives_a_fork_by_another_thread(fork, kind):
    lock = kind()
    with lock:
        assert in_thread(is_free, fork, lock).result(PATIENCE) is False
        assert not is_free(fork, lock)


@needs_root
@each_mutex
def test_forked_workers_may_drop_root(fork, kind):
    def work(child, lock):
        drop_root()
        hold(child, lock)

    lock = kind()
    first = fork(work, lock)
    assert first.receive() is False
    second = start_waiting(fork, lock, work)
    first.kill()
    assert second.receive() is True


@needs_root
def test_locks_made_after_dropping_root_work_in_children(fork):
    def refused(child, lock):
        with pytest.raises(lwshm.LwshmError, match="Fork before"):
            lock.acquire()

    def serve(child):
        early = sync.Lock()
        drop_root()
        late = sync.Lock()
        with early, late:
            assert not is_free(fork, late)
        assert is_free(fork, late)
        fork(refused, early).result()
        store_of(late).segment.unlink()  # this process will skip its exit handlers

    fork(serve).result()


@needs_root
def test_another_user_is_refused(launch):
    source = """
        import os, pickle, sys, lwshm.sync

        os.setuid(65534)
        try:
            pickle.loads(bytes.fromhex(sys.argv[1]))
        except PermissionError:
            print("refused")
    """
    lock = sync.Lock()
    pickled = pickle.dumps(lock)
    assert launch(source, pickled.hex()).receive() == "refused"
    pickle.loads(pickled)


def test_two_containers_that_are_both_pid_1_exclude_and_recover(launch):
    source = """
        import os, pickle, sys, warnings

        lock = pickle.loads(bytes.fromhex(sys.argv[1]))
        print(os.getpid(), lock.acquire(False))
        with warnings.catch_warnings(record=True) as caught:
            input()
            print(lock.acquire(), len(caught))
    """
    prefix = ["unshare", "-pf" if os.geteuid() == 0 else "-Urpf", "--kill-child"]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("cannot make a PID namespace")
    lock = sync.Lock()
    first = launch(source, pickle.dumps(lock).hex(), prefix=prefix)
    assert first.receive() == "1 True"
    second = launch(source, pickle.dumps(lock).hex(), prefix=prefix)
    assert second.receive() == "1 False"
    second.send()
    first.kill()
    assert second.receive() == "True 1"


@each_mutex
def test_a_daemon_that_closes_every_descriptor_keeps_its_hold(launch, fork, kind):
    source = """
        import os, pickle, sys

        own, others = pickle.loads(bytes.fromhex(sys.argv[1]))
        with own:
            os.closerange(3, 4096)
            files = [os.open("log", os.O_RDWR | os.O_CREAT) for _ in range(32)]
            print(others.acquire(timeout=0.05), type(own)().acquire())
            input()
    """
    own, others = kind(), kind()
    with others:
        daemon = launch(source, pickle.dumps((own, others)).hex())
        assert daemon.receive() == "False True"
    assert not is_free(fork, own)
    daemon.send()
    assert daemon.reap() == 0
    assert is_free(fork, own)


@each(sync.Lock, sync.RLock, sync.Semaphore)
def test_ctrl_c_takes_a_waiter_out_of_the_queue(fork, kind):
    def wait(child, lock):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            lock.acquire()
        child.send()
        child.receive()

    lock = kind()
    with lock:
        child = start_waiting(fork, lock, wait)
        child.signal(signal.SIGINT)
        child.receive()
        assert waiting_pids(lock) == []
    assert is_free(fork, lock)


@pytest.mark.skipif(not lwshm.compiled, reason="a Python __exit__ can be cut before its first line")
def test_a_storm_of_raising_handlers_leaks_no_hold(fork):
    def weather(child):
        def interrupt(*_):
            if armed:
                armed.clear()
                raise InterruptedError

        armed = []
        signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, 1e-4, 1e-4)
        for _ in range(2000):
            try:
                armed.append(True)
                while True:
                    with lock:
                        len(armed)
            except InterruptedError:
                assert lock.acquire(False)
                lock.release()
        signal.setitimer(signal.ITIMER_REAL, 0)

    lock = sync.Lock()
    fork(weather).result()


def test_a_lock_works_on_a_thread_with_an_event_loop():
    async def main():
        with lock:
            return await asyncio.to_thread(lock.acquire, False)

    lock = sync.Lock()
    assert asyncio.run(main()) is False


def test_garbage_in_a_locks_word_is_repaired():
    lock = sync.Lock()
    lock._cell.block.store.arena.store(lock._cell.block.offset + 8 * lock._cell.index, 0xBAD << 44)
    with pytest.warns(lwshm.OwnerDiedWarning):
        assert lock.acquire(timeout=PATIENCE)
    lock.release()


# ---- Snapshots


def test_a_snapshot_shows_an_awaited_lock_with_its_taker(fork):
    lock = sync.Lock()
    holder = start_holder(fork, lock)
    assert [pids(state.holders) for state in states_of(lock)] == [[holder.pid]]
    waiter = start_waiting(fork, lock, hold)
    (state,) = states_of(lock)
    assert (state.kind, pids(state.holders), pids(state.waiters)) == (
        "sync lock",
        [holder.pid],
        [waiter.pid],
    )


def test_a_snapshot_shows_a_held_rlock_and_a_lent_permit():
    for lock, kind in (sync.RLock(), "mutex"), (sync.Semaphore(), "semaphore"):
        with lock:
            (state,) = states_of(lock)
        assert (state.kind, pids(state.holders)) == (kind, [os.getpid()])


# ---- Values, and whole programs


@pytest.mark.parametrize(("name", "content"), [("Value", 0), ("Array", 3)])
def test_shared_values_outlive_a_killed_holder(fork, name, content):
    shared = getattr(FORK, name)("i", content)
    start_holder(fork, shared.get_lock()).kill()
    with pytest.warns(lwshm.OwnerDiedWarning), shared:
        pass
    with pytest.raises(RuntimeError, match="inheritance"):
        pickle.dumps(shared)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("program", ["crossing", "pool", "executor"])
def test_a_whole_program_runs_cleanly(program, method):
    run_cleanly("sync_programs.py", program, method)


def test_a_queue_survives_a_pickler_other_than_multiprocessings():
    run_cleanly("sync_programs.py", "plain_pickle", "spawn")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("program", ["unjoined", "terminated"])
def test_an_exit_leaves_nothing_in_dev_shm_or_on_stderr(fork, program, method):
    def run():
        return run_cleanly("sync_programs.py", program, method), os.listdir("/dev/shm")

    assert with_own_tmpfs(fork, run) == ("done\n", [])


def test_a_killed_programs_segment_goes_with_the_next(fork):
    def run():
        for _ in range(3):
            run_python("import os, lwshm.sync; lwshm.sync.Lock(); os.kill(os.getpid(), 9)")
        return len(os.listdir("/dev/shm"))

    assert with_own_tmpfs(fork, run) == 1


def test_a_full_dev_shm_gives_a_clear_error(fork):
    def run():
        return run_python("import lwshm.sync; lwshm.sync.Lock()").stderr, os.listdir("/dev/shm")

    error, left = with_own_tmpfs(fork, run, "size=64k")
    assert "no room in /dev/shm" in error
    assert left == []


def test_users_go_on_after_an_unlink_and_a_newcomer_is_refused(launch):
    source = """
        import pickle, lwshm.sync

        lock = lwshm.sync.Lock()
        lock._cell.block.store.segment.unlink()
        print(pickle.dumps(lock).hex())
        print(lock.acquire(), lock.acquire(False))
    """
    user = launch(source)
    with pytest.raises(lwshm.SegmentNotFoundError):
        pickle.loads(bytes.fromhex(user.receive()))
    assert user.receive() == "True False"


@pytest.mark.parametrize("timeout", [1e10, 10**18])
def test_every_wait_takes_a_timeout_longer_than_threadings_longest(timeout):
    def notify():
        with condition:
            news.append(None)
            condition.notify()

    for lock in (sync.Lock(), sync.RLock(), sync.Semaphore(), sync.Condition()):
        assert lock.acquire(True, timeout)
        lock.release()
    event, condition, news = sync.Event(), sync.Condition(), []
    event.set()
    assert event.wait(timeout)
    assert sync.Barrier(1).wait(timeout) == sync.Barrier(1, timeout=timeout).wait() == 0
    with condition:
        in_thread(notify)
        assert condition.wait(timeout)
        in_thread(notify)
        assert condition.wait_for(lambda: len(news) == 2, timeout)


def test_numpys_numbers_serve_as_arguments():
    barrier = sync.Barrier(numpy.int32(2), timeout=numpy.float32(0.001))
    barrier.abort()
    barrier.reset()
    assert (barrier.broken, type(barrier.parties)) == (False, int)
    assert sync.BoundedSemaphore(numpy.int8(100)).acquire(timeout=numpy.int8(1))
    with (condition := sync.Condition()):
        condition.notify(numpy.int8(1))
        assert not condition.wait_for(bool, numpy.float16(0.001))


@each(sync.Semaphore, sync.BoundedSemaphore)
@pytest.mark.parametrize(
    ("calls", "left"),
    [("+-", 3), ("-+", 3), ("++--", 3), ("+--+", 3), ("+--", 3), ("+", 2), ("++-", 2)],
)
@pytest.mark.parametrize("is_killed", [True, False])
def test_calls_inside_a_block_leave_its_permit_to_come_back(fork, kind, calls, left, is_killed):
    def use(child):
        with contextlib.suppress(ValueError), permits:
            for call in calls:
                (permits.acquire if call == "+" else permits.release)()
            if is_killed:
                child.signal(signal.SIGKILL)

    permits = kind(3)
    fork(use).reap()
    is_one_over = calls == "+--" and not is_killed and kind is sync.Semaphore
    assert permits.get_value() == left + is_one_over
