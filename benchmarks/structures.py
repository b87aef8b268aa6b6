"""The hash table and the linked list in one process, beside a manager's. Times include the loop."""

import functools
import multiprocessing
import random
import statistics
import time

from results import at_most, compare, interleave

SMALL, LARGE = 10_000, 100_000  # keys, in tables that they fill
KEY_SIZE, VALUE = 16, bytes(32)
OPERATIONS = 20_000
MANAGER_OPERATIONS = 200
ROUNDS = 21
MANAGER = "multiprocessing.Manager"


def get(table, keys):
    for key in keys:
        table[key]


def set_(table, keys):
    for key in keys:
        table[key] = VALUE


def delete_and_insert(table, keys):
    for key in keys:
        del table[key]
        table[key] = VALUE


def append_and_pop(chain, items):
    for item in items:
        chain.append(item)
        chain.pop()


def key_for(number):
    return b"%0*d" % (KEY_SIZE, number)


def timed(loop, structure, size, count):
    """Each round has new random keys, so that no cache holds just the part that it uses."""
    keys = [key_for(random.randrange(size)) for _ in range(count)]
    start = time.perf_counter_ns()
    loop(structure, keys)
    return (time.perf_counter_ns() - start) / count


def measurement(loop, structure, size=SMALL, count=OPERATIONS):
    return functools.partial(timed, loop, structure, size, count)


def filled(table, size):
    table.update({key_for(number): VALUE for number in range(size)})
    return table


def tables(segment, manager):
    theirs = filled(manager.dict(), SMALL)
    ours = {
        size: filled(segment.hash_table(f"table of {size}", size, KEY_SIZE, len(VALUE)), size)
        for size in (SMALL, LARGE, 10 * LARGE)
    }
    for work, loop in {"get": get, "set": set_, "del, set": delete_and_insert}.items():
        entrants = {size: measurement(loop, table, size) for size, table in ours.items()}
        entrants[MANAGER] = measurement(loop, theirs, count=MANAGER_OPERATIONS)
        times = interleave(entrants, ROUNDS)
        rivals = {MANAGER: times[MANAGER], "hash_table": times[SMALL]}
        yield from compare(f"table {work}", rivals, {"hash_table": 20}, baseline=MANAGER)
        for size in (SMALL, LARGE):
            pairs = zip(times[10 * size], times[size], strict=True)
            growth = statistics.median(larger / smaller for larger, smaller in pairs)
            note = f"{statistics.median(times[10 * size]):,.0f} ns"
            yield at_most(f"table {work}, {10 * size:,} keys / {size:,}", growth, "x", 2, note)


def lists(segment, manager):
    ours, theirs = segment.linked_list("list", 2 * SMALL, KEY_SIZE), manager.list()
    items = [key_for(number) for number in range(SMALL)]
    theirs.extend(items)
    for item in items:
        ours.append(item)
    entrants = {
        MANAGER: measurement(append_and_pop, theirs, count=MANAGER_OPERATIONS),
        "linked_list": measurement(append_and_pop, ours),
    }
    return compare("list append, pop", interleave(entrants, ROUNDS), {}, baseline=MANAGER)


def run(segment, directory):
    with multiprocessing.Manager() as manager:
        yield from tables(segment, manager)
        yield from lists(segment, manager)
