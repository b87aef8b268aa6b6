"""Keyed locks with a new key each time, beside one kept `multiprocessing.Lock` and `filelock`."""

import asyncio
import contextlib
import functools
import itertools
import multiprocessing
import statistics
import time

import filelock
from peers import BASELINE
from queues import time_of
from results import Row, at_most, compare, interleave

OPERATIONS = 10_000
ROUNDS = 21
LOOP = """
{prefix}def loop(keys, pages, shared, kept):
    for key in keys:
        {statement}: pass
"""
KEYS = {
    "a short str": "user:{}".format,
    "an int": int,
    "a URL of 100 bytes": "https://example.org/{:080}".format,
    "a str of 1,000 bytes": "{:01000}".format,
}
_numbers = itertools.count()


def timer(statement, make_key, *locks, count=OPERATIONS):
    scope = {}
    prefix = "async " * statement.startswith("async")
    exec(LOOP.format(prefix=prefix, statement=statement), scope)

    def measure():
        keys = [make_key(number) for number in itertools.islice(_numbers, count)]
        start = time.perf_counter_ns()
        outcome = scope["loop"](keys, *locks)
        if prefix:
            asyncio.run(outcome)
        return (time.perf_counter_ns() - start) / count

    return measure


class Files:
    def __init__(self, directory):
        self.directory = directory

    def __getitem__(self, key):
        return filelock.FileLock(f"{self.directory}/{key}.lock")


def while_holding(pages, count, measure):
    with contextlib.ExitStack() as stack:
        for number in range(count):
            stack.enter_context(pages[f"held:{number}"])
        return measure()


def contended(lock_for, count=50_000, processes=4):
    def work():
        for _ in itertools.repeat(None, count):
            with lock_for("hot"):
                pass

    return time_of([work] * processes) / count / processes


def run(segment, directory):
    locks = segment.keyed_mutexes("pages"), segment.keyed_rwlocks("shared"), multiprocessing.Lock()
    short = KEYS["a short str"]
    peer = timer("with kept", short, *locks)

    def race(work, own, target=None, **others):
        costs = interleave({BASELINE: peer, "lwshm": own, **others}, ROUNDS)
        return compare(work, costs, {"lwshm": target} if target else {})

    files = timer("with pages[key]", short, Files(directory), None, None, count=200)
    plain = timer("with pages[key]", short, *locks)
    yield from race("with pages[key]: a short str", plain, 0.5, filelock=files)
    for kind, make_key in list(KEYS.items())[1:]:
        yield from race(f"with pages[key]: {kind}", timer("with pages[key]", make_key, *locks))
    for statement in (
        "with shared[key].reader",
        "with pages[key].hold(1)",
        "with pages.hold(key, 'other')",
        "async with pages[key]",
    ):
        yield from race(f"{statement}:", timer(statement, short, *locks))
    counts = 10, 10_000
    tables = {count: segment.keyed_mutexes(f"{count} held") for count in counts}
    runs = {
        count: functools.partial(
            while_holding, table, count, timer("with pages[key]", short, table, None, None)
        )
        for count, table in tables.items()
    }
    costs = interleave(runs, ROUNDS)
    for count in counts:
        work = f"with pages[key]: while {count:,} are held"
        yield Row(work, "lwshm", statistics.median(costs[count]), "ns")
    growth = statistics.median(many / few for few, many in zip(*costs.values(), strict=True))
    yield at_most("the cost with 10,000 held, over that with 10", growth, "times", 1.5)
    hot = {BASELINE: lambda _: locks[2], "lwshm": locks[0].__getitem__}
    costs = interleave({name: functools.partial(contended, hot[name]) for name in hot}, 5)
    yield from compare("four processes on one key", costs, {})
