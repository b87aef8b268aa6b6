"""One process, one lock and unlock after another. Times include the loop."""

import functools
import itertools
import multiprocessing
import time
import types

import peers
from peers import BASELINE
from results import compare, interleave

import lwshm

OPERATIONS = 50_000
ROUNDS = 61
ARRAY = 1024


def with_block(lock, count):
    for _ in itertools.repeat(None, count):
        with lock:
            pass


def two_calls(lock, count):
    for _ in itertools.repeat(None, count):
        lock.acquire()
        lock.release()


def with_element(locks, count):
    for index in itertools.islice(itertools.cycle(range(ARRAY)), count):
        with locks[index]:
            pass


def measurement(loop, lock, slowness=1):
    # The interpreter specialises code for the types that it meets, so each lock gets its own copy.
    loop = types.FunctionType(loop.__code__.replace(), globals())
    return functools.partial(timed, loop, lock, OPERATIONS // slowness)


def timed(loop, lock, count):
    start = time.perf_counter_ns()
    loop(lock, count)
    return (time.perf_counter_ns() - start) / count


def race(work, loop, locks, targets, others=None):
    entrants = {name: measurement(loop, lock) for name, lock in locks.items()}
    entrants |= {name: measurement(loop, *other) for name, other in (others or {}).items()}
    return compare(work, interleave(entrants, ROUNDS), targets)


def variants():
    """Other sizes and options, as multiples of the default mutex's speed."""
    with lwshm.Segment(max_waiters=127) as segment:
        locks = {
            "mutex": segment.mutex("4"),
            "size=2": segment.mutex("2", size=2),
            "size=1": segment.mutex("1", size=1),
            "every option": segment.mutex(
                "4", recursive=True, policy="lifo", handoff=False, spin=1
            ),
            "monitor": segment.monitor("monitor"),
        }
        times = interleave(
            {name: measurement(with_block, lock) for name, lock in locks.items()}, ROUNDS
        )
    return compare("with variant:", times, {"size=2": 0.87, "size=1": 0.87}, baseline="mutex")


def run(segment, directory):
    mutex, rwlock, others = segment.mutex("mutex"), segment.rwlock("rw"), peers.others(directory)
    locks = {BASELINE: multiprocessing.Lock(), "mutex": mutex}
    sides = {"rw.reader": rwlock.reader, "rw.writer": rwlock.writer}
    targets = {"mutex": 2.5, "rw.reader": 1.8, "rw.writer": 1.8}
    yield from race("with lock:", with_block, locks | sides, targets, others)
    yield from race("acquire(), release()", two_calls, locks, {"mutex": 1.25}, others)
    semaphores = {BASELINE: multiprocessing.Semaphore(4), "semaphore": segment.semaphore("s", 4)}
    yield from race("with semaphore:", with_block, semaphores, {"semaphore": 1.5})
    yield from variants()
    arrays = {
        BASELINE: [multiprocessing.Lock() for _ in range(ARRAY)],
        "mutexes": segment.mutexes("rows", ARRAY),
    }
    yield from race("with rows[i]:", with_element, arrays, {"mutexes": 1.5})
