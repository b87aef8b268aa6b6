"""Whole programs on `lwshm.sync`, each of which checks itself: `sync_programs.py NAME METHOD`."""

import multiprocessing
import os
import pickle
import signal
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import lwshm
from lwshm import sync

sys.path.append(str(Path(__file__).parent.parent))
from helpers.processes import is_asleep, wait_until

AT_IMPORT = sync.Lock()  # so a worker that imports this file has a segment of its own


def use_everything(blocks, event, barrier, queues, value, array):
    assert [block.acquire(False) for block in blocks] == [False] * len(blocks)
    for messages in queues:
        messages.put(type(messages).__name__)
    value.value, array[1] = 1, 2
    barrier.wait()
    event.wait()


def crossing(method):
    """What one context made goes to the children of another."""
    maker = sync.get_context("spawn" if method == "fork" else "fork")
    blocks = [maker.Lock(), maker.RLock(), maker.Semaphore(), maker.BoundedSemaphore()]
    blocks.append(maker.Condition())
    queues = [maker.Queue(), maker.JoinableQueue(), maker.SimpleQueue()]
    event, barrier = maker.Event(), maker.Barrier(2)
    value, array = maker.Value("i"), maker.Array("i", 2)
    for block in blocks:
        block.acquire()
    child = multiprocessing.get_context(method).Process(
        target=use_everything, args=(blocks, event, barrier, queues, value, array)
    )
    child.start()
    barrier.wait()
    assert [messages.get() for messages in queues] == ["Queue", "JoinableQueue", "SimpleQueue"]
    assert (value.value, array[:]) == (1, [0, 2])
    event.set()
    child.join()
    assert child.exitcode == 0


def call(target, name, *arguments):
    return getattr(target, name)(*arguments)


def use_as_arguments(context, run):
    """`run(f, *args)` calls a function in the one worker."""
    lock, event = sync.Lock(), sync.Event()
    assert run(call, lock, "acquire")
    run(call, event, "set")  # by now the worker has dropped its copy of the lock
    assert event.is_set()
    assert not lock.acquire(False)
    run(call, lock, "release")
    assert lock.acquire(False)
    theirs = run(sync.Semaphore, 5)
    run(call, theirs, "release")
    assert theirs.get_value() == 6
    for messages in context.Queue(), context.JoinableQueue(), context.SimpleQueue():
        run(call, messages, "put", "hello")
        assert messages.get() == "hello"


def pool(method):
    context = sync.get_context(method)
    with context.Pool(1) as workers:
        use_as_arguments(context, lambda f, *arguments: workers.apply(f, arguments))
        victim = workers.apply(os.getpid)
        wait_until(lambda: is_asleep(victim))  # waiting for a task, which hangs the original
        os.kill(victim, signal.SIGKILL)
        wait_until(lambda: victim not in [worker.pid for worker in workers._pool])
        assert workers.apply(os.getpid) != victim
    with multiprocessing.get_context(method).Pool(1) as workers:
        use_as_arguments(context, lambda f, *arguments: workers.apply(f, arguments))


def dying_task(method):
    with sync.get_context(method).Pool(1) as workers:
        try:
            workers.apply(os.kill, (workers.apply(os.getpid), signal.SIGKILL))
        except lwshm.WorkerDiedError as error:
            print(workers.apply(int, (error.exitcode,)))


def count(value):
    with value.get_lock():
        value.value += 1


def values(method):
    context = sync.get_context(method)
    value = context.Value("i", 0)
    child = context.Process(target=count, args=(value,))
    child.start()
    child.join()
    assert value.value == 1


def die_holding(lock):
    with lock:
        os.kill(os.getpid(), signal.SIGKILL)


def executor(method):
    context, lock = sync.get_context(method), sync.Lock()
    with ProcessPoolExecutor(1, mp_context=context) as workers:
        use_as_arguments(context, lambda *task: workers.submit(*task).result())
        assert isinstance(workers.submit(die_holding, lock).exception(), BrokenProcessPool)
    with warnings.catch_warnings(record=True) as caught, lock:
        assert [warning.category for warning in caught] == [lwshm.OwnerDiedWarning]


def put_through(pickled):
    pickle.loads(pickled).put("hello")


def plain_pickle(method):
    context = sync.get_context(method)
    messages = context.Queue()
    child = context.Process(target=put_through, args=(pickle.dumps(messages),))
    child.start()
    child.join()
    assert child.exitcode == 0
    assert messages.get() == "hello"


def say_done(lock):
    with lock:
        print("done")


def unjoined(method):
    """The parent keeps no reference, and begins to exit before the child has loaded its lock."""
    multiprocessing.get_context(method).Process(target=say_done, args=(sync.Lock(),)).start()


def terminated(method):
    with sync.get_context(method).Pool(1) as workers:
        workers.apply_async(call, (barrier := sync.Barrier(2), "wait"))
        wait_until(lambda: barrier.n_waiting)
    print("done")


if __name__ == "__main__":
    globals()[sys.argv[1]](sys.argv[2])
