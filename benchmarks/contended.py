"""Processes that do nothing but add to one counter under one lock."""

import functools
import mmap
import multiprocessing
import statistics
import time

from peers import BASELINE
from results import compare, interleave, percentile

FORK = multiprocessing.get_context("fork")
PROCESSES = (2, 4, 8, 32)
SECONDS = 0.5
ROUNDS = 7
BATCH = 64  # holds between looks at the clock; the first of each batch has its wait timed
WAITS_KEPT = 2000  # per process


def work(lock, counter, start, results):
    while not start[0]:
        time.sleep(0.001)
    time.sleep(max(0, start[0] - time.monotonic_ns()) / 1e9)
    end, waits, rest = start[0] + int(SECONDS * 1e9), [], range(BATCH - 1)
    while (asked := time.monotonic_ns()) < end:
        with lock:
            waits.append(time.monotonic_ns() - asked)
            counter[0] += 1
        for _ in rest:
            with lock:
                counter[0] += 1
    results.put((len(waits) * BATCH, waits[:: len(waits) // WAITS_KEPT + 1], time.monotonic_ns()))


def contest(lock, processes):
    """The time per hold, the slowest process's share of an equal split, and the p99 wait."""
    counter, start = (memoryview(mmap.mmap(-1, 8)).cast("q") for _ in range(2))
    results = FORK.SimpleQueue()
    workers = [
        FORK.Process(target=work, args=(lock, counter, start, results)) for _ in range(processes)
    ]
    for worker in workers:
        worker.start()
    start[0] = time.monotonic_ns() + 50_000_000
    counts, waits, ends = zip(*(results.get() for _ in workers), strict=True)
    for worker in workers:
        worker.join()
    if counter[0] != sum(counts):
        raise AssertionError(f"{lock} lost {sum(counts) - counter[0]} updates")
    share = min(counts) / statistics.mean(counts)
    p99 = percentile([wait for sample in waits for wait in sample], 0.99)
    return (max(ends) - start[0]) / sum(counts), share, p99


def run(segment, directory):
    locks = {BASELINE: FORK.Lock(), "mutex": segment.mutex("hot")}
    for processes in PROCESSES:
        contests = {
            name: functools.partial(contest, lock, processes) for name, lock in locks.items()
        }
        results = interleave(contests, ROUNDS)
        costs = {name: [cost for cost, _, _ in rounds] for name, rounds in results.items()}
        for row in compare(f"hot lock, {processes} processes", costs, {"mutex": 2}):
            _, share, p99 = map(statistics.median, zip(*results[row.lock], strict=True))
            row.note = f"slowest's share {share:.0%}, p99 wait {p99 / 1000:.1f} µs"
            yield row
