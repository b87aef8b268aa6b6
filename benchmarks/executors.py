"""`sync.ProcessPoolExecutor`, beside the standard one, pebble and loky, with two workers each."""

import functools
import multiprocessing
import time
from concurrent import futures

import loky
import numpy
import pebble
from results import compare, interleave

from lwshm import sync

STANDARD, OURS = "the standard executor", "lwshm.sync"
FORK = multiprocessing.get_context("fork")
ROUNDS = 9
MB = 1 << 20


class Pebble(futures.Executor):
    """Its pool's own methods take other arguments."""

    def __init__(self):
        self.pool = pebble.ProcessPool(2, context=FORK)

    def submit(self, function, *arguments):
        return self.pool.schedule(function, arguments)

    def map(self, function, items):
        return self.pool.map(function, items, chunksize=1).result()

    def shutdown(self, wait=True):
        self.pool.close()
        self.pool.join()


MAKERS = {
    STANDARD: lambda: futures.ProcessPoolExecutor(2, FORK),
    "the standard one, on lwshm's context": lambda: futures.ProcessPoolExecutor(
        2, sync.get_context("fork")
    ),
    OURS: lambda: sync.ProcessPoolExecutor(2, FORK),
    "lwshm.sync, with task_timeout": lambda: sync.ProcessPoolExecutor(2, FORK, task_timeout=60),
    "pebble": Pebble,
    "loky": lambda: loky.ProcessPoolExecutor(2),
}


def mapping(function, items):
    return lambda executor: len(list(executor.map(function, items)))


def one_at_a_time(executor, count=500):
    for number in range(count):
        executor.submit(abs, number).result()
    return count


def cost_of(make, job, warm_up):
    with make() as executor:
        warm_up(executor)
        start = time.perf_counter_ns()
        count = job(executor)
        return (time.perf_counter_ns() - start) / count


def race(work, job, target=None, warm_up=None):
    warm_up = warm_up or mapping(abs, range(10))
    runs = {name: functools.partial(cost_of, make, job, warm_up) for name, make in MAKERS.items()}
    return compare(work, interleave(runs, ROUNDS), {OURS: target} if target else {}, STANDARD)


def run(segment, directory):
    yield from race("executor, map of tiny tasks", mapping(abs, range(3000)), 2)
    yield from race("executor, one tiny task at a time", one_at_a_time)
    for kind, item in ("bytes", bytes([1]) * 8 * MB), ("array", numpy.ones(MB)):
        job, warm_up = mapping(len, [item] * 40), mapping(len, [item] * 6)
        yield from race(f"executor, 8 MB arguments: {kind}", job, 5, warm_up)
    yield from race("executor, 8 MB results", mapping(bytes, [8 * MB] * 40))
    yield from race("executor, 100 KB arguments", mapping(len, [bytes(100_000)] * 1000))
