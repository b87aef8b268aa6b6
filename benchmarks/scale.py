"""Memory and descriptors for many locks, and the cost of each hold and name as they add up."""

import functools
import multiprocessing
import operator
import os
import statistics
import time
from concurrent.futures import ProcessPoolExecutor

import psutil
from results import Row, at_most, interleave

import lwshm

LOCKS = 10_000_000
FEW, MANY = 10_000, 100_000
ROUNDS = 9
FLAT = 1.5  # cache misses alone make the larger case somewhat dearer


def megabytes(segment):
    return os.stat(f"/dev/shm/lwshm.{segment.name}").st_blocks * 512 / 1e6


def hold_all(count):
    with lwshm.Segment() as segment:
        locks = list(segment.mutexes("rows", count))
        start = time.perf_counter_ns()
        for lock in locks:
            lock.acquire()
        for lock in locks:
            lock.release()
        return (time.perf_counter_ns() - start) / count


def name_all(count):
    with lwshm.Segment() as segment:
        start = time.perf_counter_ns()
        for number in range(count):
            segment.mutex(f"lock {number}")
        return (time.perf_counter_ns() - start) / count


def in_new_process(measure, count):
    """Or the small case would reuse the large one's memory, and pay for no page faults."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, count).result()


def growth(work, measure):
    costs = interleave(
        {count: functools.partial(in_new_process, measure, count) for count in (FEW, MANY)}, ROUNDS
    )
    few, many = (statistics.median(costs[count]) for count in (FEW, MANY))
    note = f"{few:,.0f} ns, then {many:,.0f} ns"
    ratio = statistics.median(map(operator.truediv, costs[MANY], costs[FEW]))
    return at_most(f"cost of each of {MANY:,} {work} over {FEW:,}", ratio, "x", FLAT, note)


def run(segment, directory):
    with lwshm.Segment() as fresh:
        fresh.mutex("one")
        size, descriptors = megabytes(fresh), psutil.Process().num_fds()
        yield Row("the default segment", "lwshm", size, "MB")
        with fresh.mutexes("rows", LOCKS)[-1]:
            yield at_most(f"{LOCKS:,} locks", round(megabytes(fresh) - size, 1), "MB", 40)
            more = psutil.Process().num_fds() - descriptors
        yield at_most(f"{LOCKS:,} locks", more, "more descriptors", 0)
    yield growth("holds", hold_all)
    yield growth("names", name_all)
