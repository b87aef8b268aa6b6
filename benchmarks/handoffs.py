"""From a release to the next holder: for a lone waiter, and in a short queue and a long one."""

import asyncio
import functools
import mmap
import multiprocessing
import statistics
import threading
import time

from peers import BASELINE
from results import Row, at_most, compare, interleave

FORK = multiprocessing.get_context("fork")
HOLDS = (0.0003, 0.001, 0.003, 0.01, 0.03)
RELEASES = 101
SHORT_QUEUE, LONG_QUEUE = 25, 1000
HANDOFFS = 6000
ROUNDS = 7


def wait_on_request(locks, pipe, released):
    while (name := pipe.recv()) is not None:
        with locks[name]:
            delay = time.monotonic_ns() - released[0]
        pipe.send(delay)


def delay_of(name, lock, hold, pipe, released):
    with lock:
        pipe.send(name)
        time.sleep(hold)
        released[0] = time.monotonic_ns()
    return pipe.recv()


def lone_waiter(locks):
    released = memoryview(mmap.mmap(-1, 8)).cast("q")
    ours, theirs = FORK.Pipe()
    waiter = FORK.Process(target=wait_on_request, args=(locks, theirs, released))
    waiter.start()
    for hold in HOLDS:
        trials = {
            name: functools.partial(delay_of, name, lock, hold, ours, released)
            for name, lock in locks.items()
        }
        work = f"release to a lone waiter, after {hold * 1000:g} ms"
        yield from compare(work, interleave(trials, RELEASES), {"mutex": 0.5})
    ours.send(None)
    waiter.join()


# In both of these, each holder joins the queue again, so that it keeps its length.


def among_threads(lock, length):
    times = []

    def go_round():
        while len(times) < HANDOFFS:
            with lock:
                times.append(time.perf_counter_ns())

    threads = [threading.Thread(target=go_round) for _ in range(length)]
    with lock:
        for thread in threads:
            thread.start()
        while len(lock.waiters()) < length:
            time.sleep(0.01)
    for thread in threads:
        thread.join()
    return per_handoff(times)


def among_tasks(lock, length):
    times = []

    async def go_round():
        while len(times) < HANDOFFS:
            async with lock:
                times.append(time.perf_counter_ns())

    async def main():
        async with lock:
            tasks = [asyncio.create_task(go_round()) for _ in range(length)]
            await asyncio.sleep(0.01)
        await asyncio.gather(*tasks)

    asyncio.run(main())
    return per_handoff(times)


def per_handoff(times):
    return (times[HANDOFFS - 1] - times[0]) / (HANDOFFS - 1)


def by_length(who, measure, lock):
    trials = {n: functools.partial(measure, lock, n) for n in (SHORT_QUEUE, LONG_QUEUE)}
    costs = interleave(trials, ROUNDS)
    for length, times in costs.items():
        yield Row(f"a hand-off among {length} {who}", "mutex", statistics.median(times), "ns")
    growth = statistics.median(long / short for short, long in zip(*costs.values(), strict=True))
    yield at_most(f"among {LONG_QUEUE} {who}, over {SHORT_QUEUE}", growth, "x", 2)


def run(segment, directory):
    yield from lone_waiter({BASELINE: FORK.Lock(), "mutex": segment.mutex("lone")})
    strict = segment.mutex("strict", patience=0)
    yield from by_length("threads", among_threads, strict)
    yield from by_length("tasks", among_tasks, strict)
