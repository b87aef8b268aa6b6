"""`lwshm show` reads slots, not locks: its time on ten million locks against a thousand."""

import contextlib
import functools
import multiprocessing
import operator
import statistics
import subprocess
import sys
import threading
import time

from results import Row, at_most, interleave

import lwshm
from lwshm.cli import observer

FEW, MANY = 1_000, 10_000_000
WAITERS = 1_000
AWAITED = 100  # locks, spread evenly over the array
ROUNDS = 9
LIMIT = 2
SET_UP_LIMIT = 120  # seconds


def crowd(rows, pipe):
    """Holds the locks, with a thread in the queue for each waiter, until it is killed."""
    locks = [rows[index] for index in range(0, len(rows), len(rows) // AWAITED)]
    queued, never = threading.Barrier(WAITERS + 1), threading.Event()

    def queue_up(lock):
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(lock.request().cancel)
            queued.wait()
            never.wait()  # not on the request, whose audits would compete with what is measured

    for lock in locks:
        lock.acquire()
    for number in range(WAITERS):
        threading.Thread(target=queue_up, args=(locks[number % AWAITED],), daemon=True).start()
    queued.wait()
    pipe.send(None)
    pipe.recv()


@contextlib.contextmanager
def crowded_segment(count):
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    with lwshm.Segment() as segment:
        process = context.Process(target=crowd, args=(segment.mutexes("rows", count), theirs))
        process.start()
        try:
            assert ours.poll(SET_UP_LIMIT), "the waiters never queued"
            yield segment.name
        finally:
            process.kill()
            process.join()


def show(name, directory):
    start = time.perf_counter()
    command = [sys.executable, "-m", "lwshm", "show", name]
    table = subprocess.check_output(command, cwd=directory, text=True)
    milliseconds = 1e3 * (time.perf_counter() - start)
    assert table.count(" waits ") == WAITERS
    return milliseconds


def snapshot(name):
    """Without the start of an interpreter, which would hide a difference."""
    start = time.perf_counter()
    observer.look(name)
    return 1e3 * (time.perf_counter() - start)


def growth(work, measure, names):
    times = interleave({count: functools.partial(measure, names[count]) for count in names}, ROUNDS)
    for count in names:
        title = f"{work}, {count:,} locks, {WAITERS:,} waiters"
        yield Row(title, "lwshm", statistics.median(times[count]), "ms")
    ratio = statistics.median(map(operator.truediv, times[MANY], times[FEW]))
    yield at_most(f"{work}, {MANY:,} locks over {FEW:,}", ratio, "x", LIMIT)


def run(segment, directory):
    with crowded_segment(FEW) as few, crowded_segment(MANY) as many:
        names = {FEW: few, MANY: many}
        yield from growth("show", functools.partial(show, directory=directory), names)
        yield from growth("snapshot", snapshot, names)
