"""A child forked from C, with none of Python's hooks run, is a process like any other."""

import contextlib
import ctypes
import gc
import os
import pickle
import platform
import signal
import threading
from unittest import mock

import pytest

import lwshm
from lwshm import sync
from lwshm._system import forks

from helpers.processes import PATIENCE, finish, in_thread, pids, try_lock, wait_until
from helpers.storage import ignore_death, is_free

LIBC = ctypes.PyDLL(None)
SYS_CLONE = {"x86_64": 56, "aarch64": 220}[platform.machine()]
FORKS = {
    "fork": LIBC.fork,
    "clone": lambda: LIBC.syscall(*map(ctypes.c_long, (SYS_CLONE, signal.SIGCHLD, 0, 0, 0, 0))),
}
only_libcs = pytest.mark.parametrize("how", ["fork"])


@pytest.fixture(params=FORKS)
def how(request):
    return request.param


@pytest.fixture
def c_fork(fork, how):
    """Runs the scene in a process of its own, with one thread, as a C fork needs."""

    def run(scene):
        def host(_):
            with contextlib.ExitStack() as children:

                def start(function, *arguments):
                    with mock.patch("os.fork", FORKS[how]):
                        child = fork(function, *arguments)
                    children.callback(child.end)
                    return child

                scene(start)

        fork(host).result()

    return run


def hold(child, lock):
    with lock:
        child.send()
        child.receive()


def test_workers_keep_a_count_in_a_value_made_before_they_were_forked(c_fork):
    @c_fork
    def scene(fork):
        def count(_):
            for _ in range(50):
                with lock:
                    hits.value += 1

        lock, hits = sync.Lock(), sync.get_context("fork").Value("i", 0)
        count(None)
        for worker in [fork(count), fork(count)]:
            worker.result()
        assert hits.value == 150


@pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")
@pytest.mark.parametrize("kind", ["Lock", "RLock", "Semaphore", "mutex"])
def test_its_death_frees_what_it_holds(c_fork, segment, kind):
    @c_fork
    def scene(fork):
        lock = segment.mutex("m") if kind == "mutex" else getattr(sync, kind)()
        assert try_lock(lock)
        child = fork(hold, lock)
        child.receive()
        assert not try_lock(lock)
        child.kill()
        assert try_lock(lock)


@pytest.mark.parametrize("kind", ["Lock", "RLock", "Semaphore", "mutex", "detached"])
@pytest.mark.parametrize("first_in_a_thread", [False, True])
def test_it_may_leave_its_parents_block_and_frees_nothing(
    c_fork, segment, kind, first_in_a_thread, how
):
    @c_fork
    def scene(fork):
        def leave(_):
            if first_in_a_thread and how == "fork":  # after a bare clone, libc can start none
                assert not in_thread(try_lock, lock).result(PATIENCE)
            block.__exit__(None, None, None)
            return try_lock(lock)

        lock = getattr(sync, kind)() if kind[0].isupper() else segment.mutex("m")
        block = lock.hold(detached=True) if kind == "detached" else lock
        with block:
            assert fork(leave).result() is False
            assert not is_free(fork, lock)
        assert is_free(fork, lock)


def test_it_sees_its_parents_death(segment, fork, how):
    def parent(child):
        lock.acquire()
        if not FORKS[how]():
            wait_until(lambda: not lock.locked())
            child.send(try_lock(lock))
            os._exit(0)
        child.send()
        signal.pause()

    lock = segment.mutex("m", on_owner_death=ignore_death)
    holder = fork(parent)
    holder.receive()
    holder.kill()
    assert holder.receive() is True


def test_dropping_or_closing_what_it_inherited_leaves_the_parent_alone(c_fork, name):
    @c_fork
    def scene(fork):
        def tidy(_):
            kept.clear()
            segment.close()
            gc.collect()

        segment = lwshm.Segment(name)
        busy, held = segment.mutex("busy"), segment.mutex("held")
        holder = fork(hold, busy)
        holder.receive()
        kept = [busy.request()]
        with held:
            fork(tidy).result()
            assert pids(busy.waiters()) == pids(held.holders()) == [os.getpid()]
        finish(holder)
        assert kept[0].wait(PATIENCE)


def test_a_fork_inside_a_repair_leaves_the_lock_with_the_parent(c_fork, segment, how):
    @c_fork
    def scene(fork):
        def repair(_):
            if pid := FORKS[how]():
                statuses.append(os.waitpid(pid, 0)[1])

        lock, statuses, me = segment.mutex("m", on_owner_death=repair), [], os.getpid()
        victim = fork(hold, lock)
        victim.receive()
        victim.kill()
        try:
            lock.acquire()
        except lwshm.NotOwnerError:
            os._exit(0)
        if os.getpid() != me:
            os._exit(1)
        assert statuses == [0]
        assert not is_free(fork, lock)


@only_libcs
def test_a_lock_that_the_parent_drops_stays_the_childs(c_fork):
    @c_fork
    def scene(fork):
        def keep(child):
            locks[0].acquire()
            child.send()
            child.receive()
            return locks[0].locked()

        locks = [sync.Lock()]
        child = fork(keep)
        child.receive()
        locks.clear()
        assert all(try_lock(sync.Lock()) for _ in range(3))
        child.send()
        assert child.result() is True


def test_new_locks_of_parent_and_child_are_not_the_same(c_fork):
    @c_fork
    def scene(fork):
        def make(child):
            with (lock := sync.Lock()):
                child.send(pickle.dumps(lock))
                child.receive()

        sync.Lock()
        child = fork(make)
        assert not try_lock(pickle.loads(child.receive()))
        assert try_lock(sync.Lock())


@only_libcs
def test_a_thread_that_it_lacks_does_not_keep_it_out(c_fork, segment):
    @c_fork
    def scene(fork):
        def be_in_the_middle_of_a_pin():
            with forks.no_fork():
                inside.set()
                done.wait()

        lock, inside, done = segment.mutex("m"), threading.Event(), threading.Event()
        thread = in_thread(be_in_the_middle_of_a_pin)
        inside.wait()
        child = fork(lambda _: try_lock(lock))
        done.set()
        thread.result(PATIENCE)
        assert child.result() is True
