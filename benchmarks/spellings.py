"""Every ordinary way to take a free lock, each beside the same code on `multiprocessing`."""

import asyncio
import functools
import itertools
import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor
from zlib import crc32

from peers import BASELINE
from results import Row, compare, interleave

import lwshm.sync

OPERATIONS = 10_000
ROUNDS = 41
ARRAY = 1024

# Ours, the peer's if it is spelled otherwise, and the target. `i` and `j` run through an array,
# `key` never repeats within a round, and `name` is one of 1,024.
SPELLINGS = [
    ('with seg.mutex("orders"): pass', "with m: pass", 1),
    ("with seg.mutex(name): pass", "with rows[i]: pass", 1),
    ('with seg.mutex("orders", on_owner_death=repair): pass', "with m: pass", 1),
    ('with seg.mutex("orders", recursive=True): pass', "with rlock: pass", 1),
    ('with seg.rwlock("stock").reader: pass', "with m: pass", 1),
    ('with seg.semaphore("pool", 4): pass', "with semaphore: pass", 1),
    ('with seg.monitor("queue"): pass', "with cond: pass", 1),
    ('with seg.condition("ready"): pass', "with cond: pass", 1),
    ("with region.mutex(offset): pass", "with rows[i]: pass", 1),
    ("with region.mutex(offset, on_owner_death=repair): pass", "with rows[i]: pass", 1),
    ("with region.rwlock(offset).writer: pass", "with rows[i]: pass", 1),
    ("with rows.hold(i, j): pass", "with rows[i], rows[j]: pass", 1.5),
    ("with rwlocks.hold(i, j, write=False): pass", "with rows[i], rows[j]: pass", 1.5),
    ("with rows.for_key(key): pass", "with rows[crc32(key.encode()) & 1023]: pass", 1),
    ("with rwlocks.for_key(key).reader: pass", "with rows[crc32(key.encode()) & 1023]: pass", 1),
    (
        "with rows.hold_keys(key, name): pass",
        "with rlocks[crc32(key.encode()) & 1023], rlocks[crc32(name.encode()) & 1023]: pass",
        1,
    ),
    ("with m.hold(timeout=1): pass", "with m: pass", 1.2),
    ("with semaphore.hold(timeout=1): pass", "with semaphore: pass", 1.2),
    ("m.acquire(timeout=1.0); m.release()", None, 1.1),
    ("m.acquire(False); m.release()", None, 1.1),
    ("semaphore.acquire(); semaphore.release()", None, 1.1),
    ("with inner: pass", None, 2),
    ("with v.get_lock(): v.value += 1", None, 1.2),
    ("with cond: cond.notify()", None, 1.2),
    ("lock.acquire(timeout=1.0); lock.release()", None, 1.1),
    ("rlock.acquire(); rlock.release()", None, 1.1),
    ("counter.acquire(); counter.release()", None, 1.1),
]
NOTES = {"with inner: pass": "while another is held"}
LOOP = """
{prefix}def loop(items, {names}):
    {outer}
        for i, j, offset, name, key in items:
            {statement}
"""


def repair(lock):
    pass


def ours(segment, directory):
    return common(lwshm.sync.get_context("fork")) | {
        "seg": segment,
        "region": segment.map_file(directory / "records", size=64 * ARRAY),
        "m": segment.mutex("m"),
        "inner": segment.mutex("inner"),
        "rows": segment.mutexes("spelled", ARRAY),
        "rwlocks": segment.rwlocks("spelled rwlocks", ARRAY),
        "semaphore": segment.semaphore("permits", 4),
    }


def theirs():
    return common(multiprocessing) | {
        "m": multiprocessing.Lock(),
        "inner": multiprocessing.Lock(),
        "rows": [multiprocessing.Lock() for _ in range(ARRAY)],
        "rlocks": [multiprocessing.RLock() for _ in range(ARRAY)],
        "semaphore": multiprocessing.Semaphore(4),
    }


def common(context):
    return {
        "v": context.Value("i"),
        "cond": context.Condition(),
        "lock": context.Lock(),
        "rlock": context.RLock(),
        "counter": context.Semaphore(4),
    }


@functools.cache
def items():
    positions = itertools.islice(itertools.cycle(range(ARRAY)), OPERATIONS)
    names = [f"row-{i}" for i in range(ARRAY)]
    return [(i, (i + 7) % ARRAY, 64 * i, names[i], f"user-{n}") for n, i in enumerate(positions)]


def loop_of(statement, names):
    """Each gets code of its own, which the interpreter specialises for the types that it meets."""
    source = LOOP.format(
        prefix="async " * statement.startswith("async"),
        names=", ".join(names),
        outer="with m:" if "inner" in statement else "if True:",
        statement=statement,
    )
    scope = {"crc32": crc32, "repair": repair}
    exec(source, scope)
    return functools.partial(scope["loop"], items(), *names.values())


def timed(function):
    start = time.perf_counter_ns()
    function()
    return (time.perf_counter_ns() - start) / OPERATIONS


def race(work, peer, own, target, baseline=BASELINE):
    entrants = {baseline: functools.partial(timed, peer), "lwshm": functools.partial(timed, own)}
    return compare(work, interleave(entrants, ROUNDS), {"lwshm": target}, baseline)


def on_a_loop(statement, lock):
    loop = loop_of(statement, {"m": lock})
    return lambda: asyncio.run(loop())


def in_turns(lock, threads):
    """Four threads share the handle, and each takes it ten times in a row."""
    batch = functools.partial(loop_of("with m: pass", {"m": lock}).func, items()[:10], lock)

    def measure():
        turns = itertools.islice(itertools.cycle(threads), OPERATIONS // 10)
        return sum(thread.submit(timed, batch).result() for thread in turns)

    return measure


def failed_try(lock):
    holder = multiprocessing.get_context("fork").Process(
        target=lambda: (lock.acquire(), time.sleep(60))
    )
    holder.start()
    while not lock.holders():
        time.sleep(0.001)
    loop = loop_of("m.acquire(False)", {"m": lock})
    cost = min(timed(loop) for _ in range(ROUNDS))
    holder.kill()
    holder.join()
    return Row("a failed try-lock, at best", "lwshm", cost, "ns")


def run(segment, directory):
    own, peers = ours(segment, directory), theirs()
    for statement, other, target in SPELLINGS:
        work = f"{statement.removesuffix(' pass')} {NOTES.get(statement, '')}"
        yield from race(work, loop_of(other or statement, peers), loop_of(statement, own), target)
    threads = [ThreadPoolExecutor(1) for _ in range(4)]
    turns = {BASELINE: in_turns(peers["m"], threads), "lwshm": in_turns(own["m"], threads)}
    yield from compare("with m: by threads in turn", interleave(turns, 11), {"lwshm": 1})
    for thread in threads:
        thread.shutdown()
    for statement in ("async with m: pass", "async with m.hold(timeout=1): pass"):
        peer = on_a_loop("async with m: pass", asyncio.Lock())
        work = statement.removesuffix(" pass")
        yield from race(work, peer, on_a_loop(statement, own["m"]), 0.5, "asyncio.Lock")
    yield failed_try(segment.mutex("taken"))
