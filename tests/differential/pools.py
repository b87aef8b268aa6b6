"""Running a program of tasks, on a pool or an executor."""

import collections
import functools
import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor

from .items import describe, make
from .limits import print_as_c_would
from .program import ARGUMENT
from .resources import idle_memory

STALL = 0.1  # seconds without progress. If too short it eases the pressure, and no more
worker_limit = None


def prepare_worker(limit, gate):
    global worker_limit
    worker_limit = limit
    print_as_c_would(limit)
    gate.wait()


def create(task):
    number, spec = task
    return number, make(number, *spec)


def examine(task):
    number, item = task
    return number, describe(item)


def echo(task):
    return task


def put_all(task):
    queue, share = task
    print_as_c_would(worker_limit)
    for number, kind, size in share:
        queue.put((os.getpid(), number, make(number, kind, size)))


class Source:
    """The tasks' arguments, each made only when it is taken."""

    def __init__(self, program, gate, queue):
        self.program, self.gate, self.queue = program, gate, queue
        self.items, self.taken = program.items, 0
        step = program.chunk if program.kind == ARGUMENT else 1
        self.shares = [self.items[at : at + step] for at in range(0, len(self.items), step)]

    def __iter__(self):
        for share in self.shares:
            self.taken += 1
            number, *spec = share[0]
            if self.program.kind == ARGUMENT:
                yield self.queue, share
            else:
                yield number, spec if self.program.flow == "in" else make(number, *spec)

    def open_gate(self):
        """Before any result is awaited. Workers that stall let the pool run as far as it will."""
        if self.program.stalls and not self.gate.is_set():
            seen = None
            while seen != (seen := (self.taken, len(os.listdir("/proc/self/fd")))):
                time.sleep(STALL)
        self.gate.set()


def by_map(pool, function, source):
    result = pool.map_async(function, source, source.program.chunk)
    source.open_gate()
    for value in result.get():
        yield lambda value=value: value


def by_iterator(pool, function, source):
    lag = source.program.lag
    room = threading.Semaphore(len(source.shares) if lag is None else lag + 1)
    paced = (task for task in source if room.acquire())
    results = getattr(pool, source.program.kind)(function, paced)
    source.open_gate()
    for _ in source.shares:
        yield results.next
        room.release()


def one_by_one(pool, function, source):
    pending, lag = collections.deque(), source.program.lag
    for task in source:
        if source.program.kind == "executor":
            pending.append(pool.submit(function, task).result)
        else:
            pending.append(pool.apply_async(function, (task,)).get)
        if lag is not None and len(pending) > lag:
            source.open_gate()
            yield pending.popleft()
    source.open_gate()
    while pending:
        yield pending.popleft()


def outcome(get, position, program):
    """As an entry of a log."""
    try:
        value = get()
    except Exception as error:
        error.__traceback__ = None  # or a cycle would keep these frames, and with them the pool
        return 0, position, {"raised": type(error).__name__}
    if program.kind == ARGUMENT:
        return None
    number, item = value
    is_ordered = program.kind != "imap_unordered"
    return 0 if is_ordered else number, number, item if program.flow == "out" else describe(item)


def run_tasks(pool, program, gate, queue):
    """Returns the log."""
    drivers = {"map": by_map, "imap": by_iterator, "imap_unordered": by_iterator}
    function = {"in": create, "out": examine, "both": echo}[program.flow]
    source = Source(program, gate, queue)
    getters = drivers.get(program.kind, one_by_one)(pool, put_all if queue else function, source)
    log = []
    for position, get in enumerate(getters):
        if entry := outcome(get, position, program):
            log.append(entry)
    if queue and not log:  # only now, so that each worker's items pile up across its tasks
        for _ in source.items:
            pid, number, item = queue.get()
            log.append((pid, number, describe(item)))
    return log


def run(context, program):
    plain = multiprocessing.get_context(program.method)
    gate, manager, queue = plain.Event(), None, None
    if program.kind == "executor":
        make_pool = functools.partial(ProcessPoolExecutor, mp_context=context)
    else:
        make_pool = functools.partial(context.Pool, maxtasksperchild=program.maxtasksperchild)
    pool = make_pool(program.children, initializer=prepare_worker, initargs=(program.limit, gate))
    if program.kind == ARGUMENT:
        manager = plain.Manager() if context is plain else None  # its own queues cannot be sent
        queue = (manager or context).Queue()
    print_as_c_would(program.limit)
    log = run_tasks(pool, program, gate, queue)
    memory = idle_memory(senders=program.children * (2 if queue else 1) + 1)
    if program.kind == "executor":
        pool.shutdown()
    else:
        (pool.terminate if program.terminates else pool.close)()
        pool.join()
    if manager:
        del queue
        manager.shutdown()
    elif queue:
        queue.close()
    return {"logs": [log], "statuses": [], "answers": [], "memory": memory}
