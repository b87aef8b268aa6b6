"""Workers that compete for a lock, with work inside and outside it. Several locks take turns."""

import contextlib
import functools
import itertools
import mmap
import multiprocessing
import statistics
import threading
import time
from dataclasses import dataclass

from results import percentile

FORK = multiprocessing.get_context("fork")
BATCH = 64  # with no work at all, the holds between looks at the clock; the first is timed
WAITS_KEPT = 500  # per worker and turn


@dataclass(frozen=True)
class Load:
    processes: int
    inside: int = 0  # µs of a Python loop
    outside: int = 0
    sleeps: bool = False  # inside, as for I/O, in place of that loop
    busy: int = 0  # unrelated processes that never sleep
    threads: int = 1  # in each process

    def __str__(self):
        who = f"{self.processes}" + f" x {self.threads} threads" * (self.threads > 1)
        work = f"{_time(self.inside)}{' asleep' * self.sleeps}, {_time(self.outside)}"
        return f"{who}; {work}" + f"; {self.busy} busy" * bool(self.busy)


@dataclass(frozen=True)
class Outcome:
    nanoseconds: float  # per hold
    cores: float  # that the workers kept busy
    p99: float  # this and the next are waits, in ns
    longest: float
    share: float  # the slowest worker's holds, over the mean


def _time(microseconds):
    return f"{microseconds / 1000:g} ms" if microseconds >= 1000 else f"{microseconds} µs"


@functools.cache
def loops_per_microsecond():
    def once():
        start = time.perf_counter_ns()
        for _ in itertools.repeat(None, 100_000):
            pass
        return 100_000_000 / (time.perf_counter_ns() - start)

    return statistics.median(once() for _ in range(31))


def compete(lock, load, counter, end):
    """How often it held the lock, and how long it waited."""
    clock, repeat, waits = time.monotonic_ns, itertools.repeat, []
    inside, outside = (
        round(work * loops_per_microsecond()) for work in (load.inside, load.outside)
    )
    if not load.inside and not load.outside:
        while (asked := clock()) < end:
            with lock:
                waits.append(clock() - asked)
                counter[0] += 1
            for _ in repeat(None, BATCH - 1):
                with lock:
                    counter[0] += 1
        return len(waits) * BATCH, waits
    while (asked := clock()) < end:
        with lock:
            waits.append(clock() - asked)
            counter[0] += 1
            if load.sleeps:
                time.sleep(load.inside / 1e6)
            else:
                for _ in repeat(None, inside):
                    pass
        for _ in repeat(None, outside):
            pass
    return len(waits), waits


def work(turns, load, seconds, counters, start, gate, results):
    figures = []
    for turn, lock in enumerate(turns):
        gate.wait()
        time.sleep(max(0, start[0] - time.monotonic_ns()) / 1e9)
        cpu = time.thread_time_ns()
        holds, waits = compete(lock, load, counters[turn:], start[0] + int(seconds * 1e9))
        figures.append((holds, time.monotonic_ns(), time.thread_time_ns() - cpu, waits))
    gate.wait()
    results.put(
        [
            (holds, end, cpu, max(waits, default=0), waits[:: len(waits) // WAITS_KEPT + 1])
            for holds, end, cpu, waits in figures
        ]
    )


def in_threads(count, *arguments):
    threads = [threading.Thread(target=work, args=arguments) for _ in range(count - 1)]
    for thread in threads:
        thread.start()
    work(*arguments)
    for thread in threads:
        thread.join()


def burn():
    while True:
        pass


@contextlib.contextmanager
def running(processes):
    try:
        for process in processes:
            process.start()
        yield
    finally:
        for process in processes:
            process.kill()
            process.join()


def collect(results, workers):
    while not results._reader.poll(1):
        if any(worker.exitcode for worker in workers):
            raise RuntimeError("a worker has failed")
    return results.get()


def contest(locks, load, seconds, rounds, exclusive=True):
    """For each lock's name, its outcome in each round."""
    names = [name for _ in range(rounds) for name in locks]
    counters, start = (memoryview(mmap.mmap(-1, 8 * size)).cast("q") for size in (len(names), 1))
    starts = memoryview(mmap.mmap(-1, 8 * len(names) + 8)).cast("q")
    count = load.processes * load.threads
    loops_per_microsecond()

    def schedule():  # far enough ahead for all to have left the gate
        start[0] = time.monotonic_ns() + 10_000_000 + count * (150_000 + 100_000 * load.busy)
        starts[list(starts).index(0)] = start[0]

    gate, results = FORK.Barrier(count, schedule), FORK.SimpleQueue()
    arguments = [locks[name] for name in names], load, seconds, counters, start, gate, results
    workers = [
        FORK.Process(target=in_threads, args=(load.threads, *arguments))
        for _ in range(load.processes)
    ]
    with running(workers + [FORK.Process(target=burn) for _ in range(load.busy)]):
        by_turn = list(zip(*(collect(results, workers) for _ in range(count)), strict=True))
    outcomes = {name: [] for name in locks}
    for turn, (name, figures) in enumerate(zip(names, by_turn, strict=True)):
        holds, ends, cpus, longests, samples = zip(*figures, strict=True)
        if exclusive and counters[turn] != sum(holds):
            raise AssertionError(f"{name} lost {sum(holds) - counters[turn]} updates")
        elapsed = max(ends) - starts[turn]
        p99 = percentile([wait for sample in samples for wait in sample], 0.99)
        share = min(holds) / statistics.mean(holds)
        outcome = Outcome(elapsed / sum(holds), sum(cpus) / elapsed, p99, max(longests), share)
        outcomes[name].append(outcome)
    return outcomes
