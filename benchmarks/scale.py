"""Memory and descriptors for many locks, and the cost of each hold and name as they add up."""

import asyncio
import contextlib
import functools
import itertools
import multiprocessing
import operator
import os
import statistics
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import psutil
from results import Row, at_most, interleave

import lwshm

LOCKS = 10_000_000
FEW, MANY = 10_000, 100_000
ROUNDS = 9
FLAT = 1.5  # cache misses alone make the larger case somewhat dearer
CALLS = 170_000
# By count of names, the most that cache misses may multiply the cost of a call with 1,024 by.
NAMES_IN_TURN = {17_000: 2, 170_000: 3}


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


def use_in_turn(segment, names):
    calls = names * (CALLS // len(names))
    start = time.process_time_ns()
    for name in calls:
        with segment.mutex(name):
            pass
    return (time.process_time_ns() - start) / len(calls)


def vary_patience(segment, count):
    calls = [number % count / 1e6 for number in range(CALLS)]
    start = time.process_time_ns()
    for patience in calls:
        with segment.mutex("one", patience=patience):
            pass
    return (time.process_time_ns() - start) / len(calls)


def against_fewest(work, measurements, limits):
    costs = interleave(measurements, ROUNDS)
    fewest = min(costs)
    for count, limit in limits.items():
        note = "{:,.0f} ns, then {:,.0f} ns".format(
            *(statistics.median(costs[each]) for each in (fewest, count))
        )
        ratio = statistics.median(map(operator.truediv, costs[count], costs[fewest]))
        yield at_most(
            f"cost of a call with {count:,} {work} over {fewest:,}", ratio, "x", limit, note
        )


def asking_again():
    with contextlib.ExitStack() as stack:
        measurements = {}
        for count in (1024, *NAMES_IN_TURN):
            segment = stack.enter_context(lwshm.Segment())
            names = [f"lock {number}" for number in range(count)]
            measurements[count] = functools.partial(use_in_turn, segment, names)
            measurements[count]()
        yield from against_fewest("names in turn", measurements, NAMES_IN_TURN)
    with lwshm.Segment() as segment:
        measurements = {n: functools.partial(vary_patience, segment, n) for n in (1, 10_000)}
        yield from against_fewest("values of patience", measurements, {10_000: 5})


async def time_out(lock, count, detached):
    async def wait():
        with contextlib.suppress(lwshm.LockTimeoutError):
            async with lock.hold(0.05, detached=detached):
                pass

    async with lock:
        await asyncio.gather(*[wait() for _ in range(count)])


async def take_turns(lock, count, detached):
    async def visit():
        async with lock.hold(detached=detached):
            await asyncio.sleep(0)

    await asyncio.gather(*[visit() for _ in range(count)])


def cost_of_each_task(job, count, detached):
    with lwshm.Segment() as segment:
        start = time.process_time_ns()
        asyncio.run(job(segment.mutex("one"), count, detached))
        return (time.process_time_ns() - start) / count


def many_tasks():
    for job, detached in itertools.product((time_out, take_turns), (False, True)):
        work = f"{'detached ' * detached}tasks that {job.__name__.replace('_', ' ')}"
        costs = {n: functools.partial(cost_of_each_task, job, n, detached) for n in (250, 2500)}
        yield from against_fewest(work, costs, {2500: FLAT})


def bytes_for_each_name():
    with lwshm.Segment() as segment:
        tracemalloc.start()
        for number in range(MANY):
            segment.mutex(f"lock {number}")
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    return at_most(f"each of {MANY:,} names, in the process", size / MANY, "bytes", 200)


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
    yield from asking_again()
    yield from many_tasks()
    yield bytes_for_each_name()
