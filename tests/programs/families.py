"""`families.py NAME METHOD`: programs that change `multiprocessing` for good, or get killed."""

import contextlib
import ctypes
import multiprocessing.managers
import multiprocessing.pool
import os
import queue
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import Lock, Pool, synchronize

import lwshm
from lwshm import sync

EARLY = type(Lock()) if __name__ == "__mp_main__" else None  # as a child imports its main module


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def expect(error, function, *arguments):
    try:
        function(*arguments)
    except error as caught:
        return caught
    raise AssertionError(f"{function} did not raise {error}")


def run(context, function, *arguments):
    process = context.Process(target=function, args=arguments)
    process.start()
    process.join()
    return process.exitcode


# ---- install


def check_installed(methods):
    assert EARLY in (None, sync.Lock)
    for context in multiprocessing, *map(multiprocessing.get_context, ("fork", "spawn")):
        made = [context.Lock(), context.Condition(), context.Barrier(1), context.Queue()]
        made += [context.Value("i").get_lock(), context.Pipe()[0]]
        assert all(type(each).__module__.startswith("lwshm.") for each in made), made
    if methods:
        assert run(multiprocessing.get_context(methods[0]), check_installed, methods[1:]) == 0


def die_holding(lock):
    with lock:
        die()


def installs(method):
    sync.set_start_method(method)
    old_lock = Lock()
    for _ in range(2):
        sync.install()
    check_installed([method, "spawn"])
    with Pool(1) as pool:  # a name that was imported before
        expect(lwshm.WorkerDiedError, pool.apply, die)
    with ProcessPoolExecutor(1) as executor:
        expect(BrokenProcessPool, executor.submit(die).result)
    with multiprocessing.pool.ThreadPool(1) as threads:
        assert threads.apply(lambda: 1) == 1
    for condition in multiprocessing.Condition(old_lock), synchronize.Condition(ctx=sync):
        with condition:
            assert not condition.wait(0)


SHARED = queue.Queue()


def shared():
    return SHARED


class OwnManager(multiprocessing.managers.SyncManager):
    pass


OwnManager.register("shared", shared)


def await_item(items, is_about_to):
    items.empty()
    is_about_to.set()
    items.get()


def own_managers(method):
    context = multiprocessing.get_context(method)
    sync.install()
    with OwnManager(ctx=context) as manager, warnings.catch_warnings(record=True):
        run(context, die_holding, lock := manager.Lock())
        assert lock.acquire(False) and lock.owner_died
    with OwnManager(("127.0.0.1", 0), ctx=context) as manager:
        assert type(manager.Lock()) is multiprocessing.managers.AcquirerProxy
        items, is_about_to = manager.shared(), context.Event()
        waiter = context.Process(target=await_item, args=(items, is_about_to))
        waiter.start()
        is_about_to.wait()
        while open_stat(waiter.pid)[0] != "S":
            time.sleep(0.001)
        waiter.kill()
        waiter.join()
        items.put(1)
        assert items.get(timeout=30) == 1


def open_stat(pid):
    with open(f"/proc/{pid}/stat") as stat:
        return stat.read().rpartition(")")[2].split()


class Nestable(multiprocessing.pool.Pool):
    @staticmethod
    def Process(context, **options):
        process = context.Process(**options)
        process.name = "own"
        return process


def own_name():
    return multiprocessing.current_process().name


class Fatal:
    def __reduce__(self):
        return die, ()


def die_before_the_ticket():
    """As if a kill had landed just after the task left the queue."""
    sys.modules["lwshm.sync._install.original_pools"]._Taker.see = die


def subclasses(method):
    import numpy
    from joblib import Parallel, delayed
    from joblib.pool import MemmappingPool

    sync.set_start_method(method)
    sync.install()
    with Nestable(1) as plain, MemmappingPool(1, max_nbytes=10) as mapping:
        assert plain.apply(own_name) == "own"
        assert mapping.apply(type, (numpy.ones(99),)) is numpy.memmap
        for pool in plain, mapping:
            pid = pool.apply(os.getpid)
            assert expect(lwshm.WorkerDiedError, pool.apply, die).pid == pid
            expect(lwshm.WorkerDiedError, pool.apply, id, (Fatal(),))
            for followers in 0, 3:
                pool.apply(die_before_the_ticket)
                lost, *others = [pool.apply_async(int) for _ in range(1 + followers)]
                expect(lwshm.WorkerDiedError, lost.get)
                assert [other.get() for other in others] == [0] * followers
            pool.close()
            pool.join()
    for _ in range(5):  # its `terminate` finds tasks on their way into a full pipe
        with MemmappingPool(1) as pool:
            pool.map_async(len, [bytes(1 << 20)] * 50, 1)
            pool.apply_async(int).wait(0.01)
    in_parallel = Parallel(2, backend="multiprocessing")
    expect(lwshm.WorkerDiedError, in_parallel, [delayed(die)(), delayed(int)()])


# ---- die_with_parent


def stick(pids):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    pids.put(os.getpid())
    ctypes.PyDLL(None).pause()


def parent(context):
    """Prints the pids of its stuck descendants, and then that of a child which should stay."""
    pids, kept = context.SimpleQueue(), []

    def start_all():
        manager, pool = context.Manager(), context.Pool(1)
        executors = sync.ProcessPoolExecutor(1, context), ProcessPoolExecutor(1, context)
        kept.extend((manager, pool, executors, inner := manager.Pool(1)))
        context.Process(target=stick, args=(pids,)).start()
        kept.extend(each.apply_async(stick, (pids,)) for each in (pool, inner))
        for executor in executors:
            executor.submit(stick, pids)

    thread = threading.Thread(target=start_all)
    thread.start()
    thread.join()
    found = [pids.get() for _ in range(5)]
    if not (bystander := os.fork()):
        with contextlib.suppress(BaseException):
            signal.pause()
        os._exit(0)
    print(*found, kept[0]._process.pid, bystander, flush=True)
    signal.pause()


def lost_forkserver(method):
    context = sync.get_context(method, die_with_parent=True)
    context.Process(target=(goes_on := context.Barrier(2)).wait).start()  # and dropped
    with context.Pool(1, task_timeout=0.5) as pool:
        pid = pool.apply(os.getpid)
        os.kill(pool.apply(os.getppid), signal.SIGKILL)
        while multiprocessing.active_children():
            time.sleep(0.001)
        error = expect(lwshm.TaskTimeoutError, pool.apply, signal.pause)
        assert (error.pid, error.exitcode) == (pid, None) and pool.apply(int) == 0
    goes_on.wait(30)


def tethered_context(method):
    parent(sync.get_context("fork", die_with_parent=True).get_context(method))


def tethered_install(method):
    sync.install()
    sync.install(die_with_parent=True)
    parent(multiprocessing.get_context(method))


if __name__ == "__main__":
    globals()[sys.argv[1]](sys.argv[2])
