"""Transactions beside LMDB and SQLite, batches of locks, and the many locks of a dead holder."""

import contextlib
import functools
import multiprocessing
import os
import signal
import sqlite3
import statistics
import struct
import time
import warnings

import lmdb
import numpy
from results import Row, at_most, compare, interleave

import lwshm

FORK = multiprocessing.get_context("fork")
RECORDS, RECORD_SIZE = 100_000, 64
CELLS = RECORD_SIZE // 8
TRANSFERS = 20_000
BATCH, FLOATS = 4096, 32
BALANCE = struct.Struct("q")
RANDOM = numpy.random.default_rng(1)


# ---- A transfer. Each function opens its store, and gives what does some transfers in it.


@contextlib.contextmanager
def with_records(segment, directory):
    with segment.map_file(directory / "accounts", RECORDS * RECORD_SIZE) as region:
        accounts = segment.records(region.buf, size=RECORD_SIZE)
        balances = region.buf.cast("q")[::CELLS]

        def transfer(pairs):
            for payer, payee in pairs:
                with accounts.transaction(payer, payee):
                    balances[payer] -= 5
                    balances[payee] += 5

        yield transfer


@contextlib.contextmanager
def with_lmdb(segment, directory):
    options = {"sync": False, "writemap": True, "map_size": 1 << 28}
    with lmdb.open(str(directory / "lmdb"), **options) as store:
        keys = [number.to_bytes(4, "big") for number in range(RECORDS)]
        with store.begin(write=True) as txn:
            for key in keys if txn.get(keys[0]) is None else ():
                txn.put(key, bytes(RECORD_SIZE))

        def transfer(pairs):
            for payer, payee in pairs:
                with store.begin(write=True) as txn:
                    record = txn.get(keys[payer])
                    balance = BALANCE.unpack_from(record)[0] - 5
                    txn.put(keys[payer], BALANCE.pack(balance) + record[8:])
                    record = txn.get(keys[payee])
                    balance = BALANCE.unpack_from(record)[0] + 5
                    txn.put(keys[payee], BALANCE.pack(balance) + record[8:])

        yield transfer


@contextlib.contextmanager
def with_sqlite(segment, directory):
    store = sqlite3.connect(directory / "sqlite", timeout=100, isolation_level=None)
    with contextlib.closing(store):
        store.executescript("pragma journal_mode=wal; pragma synchronous=off")
        if not store.execute("select * from sqlite_master").fetchall():
            store.execute("create table accounts (id integer primary key, balance, rest)")
            rows = ((number, bytes(RECORD_SIZE - 8)) for number in range(RECORDS))
            store.execute("begin")
            store.executemany("insert into accounts values (?, 0, ?)", rows)
            store.execute("commit")

        def transfer(pairs):
            change = "update accounts set balance = balance + ? where id = ?"
            for payer, payee in pairs:
                store.execute("begin immediate")
                store.execute(change, (-5, payer))
                store.execute(change, (5, payee))
                store.execute("commit")

        yield transfer


def each_transfer_ns(opener, processes, count):
    """From the first worker's start to the last one's end, over all their transfers."""
    start, times = FORK.Barrier(processes), FORK.SimpleQueue()

    def work(pairs):
        with opener() as transfer:
            transfer(pairs[: len(pairs) // 2])  # so that its pages are mapped
            start.wait()
            began = time.monotonic_ns()
            transfer(pairs[len(pairs) // 2 :])
            times.put((began, time.monotonic_ns()))

    shares = RANDOM.integers(RECORDS, size=(processes, 2 * count // processes, 2)).tolist()
    workers = [FORK.Process(target=work, args=(share,)) for share in shares]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
        assert worker.exitcode == 0
    began, ended = zip(*(times.get() for _ in workers), strict=True)
    return (max(ended) - min(began)) / count


def transfers(segment, directory):
    stores = {"lmdb": (with_lmdb, 1), "sqlite3": (with_sqlite, 0.25), "records": (with_records, 4)}
    for processes in (1, 2, 8):
        measurements = {
            name: functools.partial(
                each_transfer_ns,
                functools.partial(store, segment, directory),
                processes,
                int(TRANSFERS * share),
            )
            for name, (store, share) in stores.items()
        }
        work = f"a transfer, {processes} at a time"
        yield from compare(work, interleave(measurements, 7), {"records": 4}, baseline="lmdb")


# ---- Batches


def each_batch_ns(work, batches):
    start = time.perf_counter_ns()
    for batch in batches:
        work(batch)
    return (time.perf_counter_ns() - start) / len(batches)


def enter(block_for, batch):
    with block_for(batch):
        pass


def batches(segment, directory):
    table = numpy.lib.format.open_memmap(directory / "rows.npy", "w+", "f4", (RECORDS, FLOATS))
    table, records = numpy.asarray(table), segment.records(table)
    mutexes, rwlocks = segment.mutexes("batch", RECORDS), segment.rwlocks("shared batch", RECORDS)
    for size, target in ((64, {}), (BATCH, {"hold": 2}), (RECORDS, {})):
        step = numpy.ones((size, FLOATS), "f4")

        def update(batch, step=step):
            table[batch] += step

        some = [RANDOM.choice(RECORDS, size, replace=False) for _ in range(1 + 80_000 // size)]
        blocks = {
            "hold": mutexes.hold,
            "hold, write=False": functools.partial(rwlocks.hold, write=False),
            "hold, detached": functools.partial(mutexes.hold, detached=True),
            "read": records.read,
            "transaction": records.transaction,
        }
        works = {"numpy": update} | {
            name: functools.partial(enter, block) for name, block in blocks.items()
        }
        measurements = {
            name: functools.partial(each_batch_ns, work, some) for name, work in works.items()
        }
        yield from compare(f"{size:,} rows", interleave(measurements, 15), target, baseline="numpy")


# ---- After a death


@contextlib.contextmanager
def held_by_child(block):
    """It is killed when this block ends."""
    ready = FORK.Event()
    child = FORK.Process(target=lambda: (block.__enter__(), ready.set(), signal.pause()))
    child.start()
    ready.wait()
    try:
        yield
    finally:
        os.kill(child.pid, signal.SIGKILL)
        child.join()


def recovery_ms(block_for, count, take):
    batch = RANDOM.choice(RECORDS, count, replace=False)
    with held_by_child(block_for(batch)):
        pass
    start = time.perf_counter()
    take(block_for, batch)
    return (time.perf_counter() - start) * 1000


def enter_each(block_for, batch):
    for index in batch.tolist():
        enter(block_for, index)


def recoveries(segment, directory):
    in_file = segment.map_file(directory / "locks", 4 * RECORDS)
    data = segment.map_file(directory / "records", RECORD_SIZE * RECORDS).buf
    ways = {
        "mutexes in the segment": (segment.mutexes("mortal rows", RECORDS).hold, enter),
        "rwlocks in a file": (in_file.rwlocks().hold, enter),
        "the same, one by one": (in_file.rwlocks().hold, enter_each),
        "records": (segment.records(data, size=RECORD_SIZE).transaction, enter),
    }
    for name, (block_for, take) in ways.items():
        few, many = (
            statistics.median(recovery_ms(block_for, count, take) for _ in range(5))
            for count in (BATCH, RECORDS)
        )
        yield at_most(f"{BATCH:,} locks of the dead: {name}", few, "ms", 50)
        yield at_most(f"each of {RECORDS:,}, over that", many / RECORDS / few * BATCH, "x", 2)
    with held_by_child(segment.mutexes("a bystander's", RECORDS).hold(range(RECORDS))):
        beside = recovery_ms(in_file.rwlocks().hold, BATCH, enter)
    yield Row(f"{BATCH:,} of the dead, beside a holder of {RECORDS:,}", "lwshm", beside, "ms")


def run(_, directory):
    with lwshm.Segment() as segment, warnings.catch_warnings():  # whose slots have seen no others
        warnings.simplefilter("ignore", lwshm.OwnerDiedWarning)
        yield from transfers(segment, directory)
        yield from recoveries(segment, directory)
        yield from batches(segment, directory)
