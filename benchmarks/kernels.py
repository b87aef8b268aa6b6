"""Numba kernels that update random rows of a shared table, under a lock for each row or for all."""

import ctypes
import functools
import mmap
import multiprocessing
import subprocess
import time
from pathlib import Path

import numba
import numpy
from results import compare, interleave

FORK = multiprocessing.get_context("fork")
ROWS, BATCH = 100_000, 4096
ROUNDS = 9
ONE_LOCK, PTHREAD = "one lock", "pthread"
RANDOM = numpy.random.default_rng(1)


@numba.njit(inline="always")
def as_arrays(table, row, step, k):
    table[row] += step[k]


@numba.njit(inline="always")
def by_column(table, row, step, k):
    """Quicker, so that memory is the limit."""
    for column in range(table.shape[1]):
        table[row, column] += step[k, column]


@functools.cache
def kernels_for(add, pthreads):
    lock, unlock = pthreads.lock_row, pthreads.unlock_row

    @numba.njit(nogil=True)
    def unlocked(table, batch, step):
        for k, row in enumerate(batch):
            add(table, row, step, k)

    @numba.njit(nogil=True)
    def by_pthread(table, batch, step, address):
        for k, row in enumerate(batch):
            lock(address, row)
            add(table, row, step, k)
            unlock(address, row)

    @numba.njit(nogil=True)
    def by_row(table, batch, step, rows):
        for k, row in enumerate(batch):
            rows.acquire(row)
            add(table, row, step, k)
            rows.release(row)

    @numba.njit(nogil=True)
    def by_transaction(table, batch, step, records):
        for k, row in enumerate(batch):
            records.begin(row)
            add(table, row, step, k)
            records.commit()

    return unlocked, by_pthread, by_row, by_transaction


def with_pthreads(directory):
    source, library = Path(__file__).with_name("pthread_rows.c"), directory / "pthread_rows.so"
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-fno-plt", source, "-o", library], check=True)
    functions = ctypes.CDLL(str(library))
    for function in (functions.lock_row, functions.unlock_row, functions.prepare_rows):
        function.argtypes = [ctypes.c_int64, ctypes.c_int64]
    return functions


def each_row_ns(update, table, processes, hot_rows):
    """From the first worker's start to the last one's end, over all their rows."""
    count = max(4, 60_000 // (table.shape[1] + 60) // processes)
    start, times = FORK.Barrier(processes), FORK.SimpleQueue()

    def work(batches):
        step = numpy.ones((BATCH, table.shape[1]), "f4")
        update(table, numpy.arange(BATCH) % hot_rows, step)
        for first in range(0, hot_rows - BATCH, BATCH):  # so that its pages are mapped
            update(table, numpy.arange(first, first + BATCH), step)
        start.wait()
        began = time.monotonic_ns()
        for batch in batches:
            update(table, batch, step)
        times.put((began, time.monotonic_ns()))

    shares = RANDOM.integers(hot_rows, size=(processes, count, BATCH))
    workers = [FORK.Process(target=work, args=(share,)) for share in shares]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
        assert worker.exitcode == 0
    began, ended = zip(*(times.get() for _ in workers), strict=True)
    return (max(ended) - min(began)) / shares.size


def race(segment, pthreads, floats, processes, baseline, targets, hot_rows=ROWS, add=as_arrays):
    unlocked, by_pthread, by_row, by_transaction = kernels_for(add, pthreads)
    mutexes = numpy.frombuffer(mmap.mmap(-1, ROWS * pthreads.row_size()), "u1")
    pthreads.prepare_rows(mutexes.ctypes.data, ROWS)
    table = numpy.frombuffer(mmap.mmap(-1, ROWS * floats * 4), "f4").reshape(ROWS, floats)
    whole, rows = segment.mutex("table"), segment.mutexes("table rows", ROWS)
    records = segment.records(table)

    def under_one_lock(*arguments):
        with whole:
            unlocked(*arguments)

    updates = {
        ONE_LOCK: under_one_lock,
        PTHREAD: lambda *arguments: by_pthread(*arguments, mutexes.ctypes.data),
        "acquire": lambda *arguments: by_row(*arguments, rows),
        "begin": lambda *arguments: by_transaction(*arguments, records),
    }
    for update in updates.values():  # compiled before the forks
        update(table, numpy.arange(1), numpy.ones((1, floats), "f4"))
    measurements = {
        name: functools.partial(each_row_ns, update, table, processes, hot_rows)
        for name, update in updates.items()
    }
    work = f"{processes} at a time, {floats} floats a row, {hot_rows:,} rows, {add.__name__}"
    return compare(work, interleave(measurements, ROUNDS), targets, baseline)


def run(segment, directory):
    measure = functools.partial(race, segment, with_pthreads(directory))
    yield from measure(1, 1, PTHREAD, {"acquire": 1}, add=by_column)
    yield from measure(256, 2, ONE_LOCK, {"acquire": 1.2})
    yield from measure(256, 2, ONE_LOCK, {}, add=by_column)
    for floats in (1, 16, 64, 128):
        yield from measure(floats, 2, ONE_LOCK, {})
    yield from measure(256, 8, ONE_LOCK, {})
    for processes in (2, 8):
        yield from measure(256, processes, ONE_LOCK, {}, hot_rows=8)
