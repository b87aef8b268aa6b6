"""One process, one lock and unlock after another. Times include the loop."""

import functools
import itertools
import multiprocessing
import time
import types

import peers
from peers import BASELINE
from results import compare, interleave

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


def run(segment, directory):
    mutex, rwlock, others = segment.mutex("mutex"), segment.rwlock("rw"), peers.others(directory)
    locks = {BASELINE: multiprocessing.Lock(), "mutex": mutex}
    sides = {"rw.reader": rwlock.reader, "rw.writer": rwlock.writer}
    targets = {"mutex": 2, "rw.reader": 1.8, "rw.writer": 1.8}
    yield from race("with lock:", with_block, locks | sides, targets, others)
    yield from race("acquire(), release()", two_calls, locks, {"mutex": 1.25}, others)
    arrays = {
        BASELINE: [multiprocessing.Lock() for _ in range(ARRAY)],
        "mutexes": segment.mutexes("rows", ARRAY),
    }
    yield from race("with rows[i]:", with_element, arrays, {"mutexes": 1.5})
