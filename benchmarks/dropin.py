"""`lwshm.sync` beside the `multiprocessing` classes that it replaces."""

import functools
import itertools
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor

from peers import BASELINE
from results import Row, compare, interleave
from uncontended import race, two_calls, with_block

from lwshm import sync

OURS = "lwshm.sync"
CONTEXTS = {BASELINE: multiprocessing.get_context("fork"), OURS: sync.get_context("fork")}
MADE = 1000  # in each round
MAKING_ROUNDS = 31
BATCH = 1000  # locks for each task or fork


def making(context):
    start = time.perf_counter_ns()
    for _ in itertools.repeat(None, MADE):
        context.Lock()
    return (time.perf_counter_ns() - start) / MADE


def use(locks):
    for lock in locks:
        with lock:
            pass


def dropped(batches):
    for _ in range(batches):
        use([sync.Lock() for _ in range(BATCH)])


def pickled(batches):
    with CONTEXTS[BASELINE].Pool(1) as pool:
        for _ in range(batches):
            pool.apply(use, ([sync.Lock() for _ in range(BATCH)],))


def forked(batches):
    for _ in range(batches):
        child = CONTEXTS[BASELINE].Process(target=use, args=([sync.Lock() for _ in range(BATCH)],))
        child.start()
        child.join()


def sizes(fate):
    """Of the segment, after a hundred thousand locks and after a million."""
    descriptor = sync.Lock()._cell.block.store.arena.descriptor
    found = []
    for count in (100_000, 900_000):
        fate(count // BATCH)
        found.append(os.fstat(descriptor.checked()).st_size)
    return found


def growth(fate):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        early, late = fresh.submit(sizes, fate).result()
    work = f"segment after a million locks, {fate.__name__}"
    note = f"{early:,} bytes after 100,000; {late:,} after 1,000,000"
    return Row(work, OURS, late / early, "times", None, "<= 1", late <= early, note)


def run(segment, directory):
    locks = {name: context.Lock() for name, context in CONTEXTS.items()}
    yield from race("with Lock:", with_block, locks, {OURS: 2})
    yield from race("Lock: acquire(), release()", two_calls, locks, {})
    for kind in ("RLock", "Semaphore"):
        locks = {name: getattr(context, kind)() for name, context in CONTEXTS.items()}
        yield from race(f"with {kind}:", with_block, locks, {})
    makers = {name: functools.partial(making, context) for name, context in CONTEXTS.items()}
    yield from compare("making and dropping a Lock", interleave(makers, MAKING_ROUNDS), {OURS: 3})
    yield from map(growth, (dropped, pickled, forked))
