"""From a seed to a program that the original can be expected to run."""

import random

from .items import DTYPES, LAYOUTS
from .pools import echo
from .program import ARGUMENT, KB, LARGEST_FILE, MB, METHODS, POOLS, QUEUES, Program
from .sizes import PAGE, choose_size, filling

LAGS = [0, 1, 1, 2, 3, 4, 7, 20]
SMALLEST_PIPE = 4 * KB
MANY = 1100  # more than there are descriptors, or tokens in a pipe that could not be enlarged


def generate(seed, limit="none", largest=32 * MB):
    chance = random.Random(f"{seed} {limit}")
    kind = chance.choice([*QUEUES, "Queue", "Queue", *POOLS, ARGUMENT, ARGUMENT])
    program = Program(kind, [], chance.choice(["fork", *METHODS]), limit)
    (shape_queue if kind in QUEUES else shape_pool)(chance, program)
    # Mostly small, since those are quick and have as many boundaries.
    largest = min(largest, chance.choice([128 * KB, 128 * KB, MB, 8 * MB, 32 * MB]))
    if limit == "address-space":
        largest = min(largest, 6 * MB)
    add_runs(chance, program, largest)
    if chance.random() < 0.3:
        strain(chance, program, largest)
    elif kind in ("Queue", "JoinableQueue") and chance.random() < 0.15:
        overwrite_second_item(chance, program)
    if kind in QUEUES:
        fit_lag(program)
    return program


def shape_queue(chance, program):
    program.children = chance.choice([0, 0, 1, 2, 3])
    program.flow = chance.choice(["in", "in", "out"])
    program.lag = chance.choice([*LAGS, None, MANY])
    if program.kind == "SimpleQueue":
        program.children = max(1, program.children)  # alone, it would wait for itself
    elif chance.random() < 0.35:
        program.maxsize = chance.choice([1, 2, 5, 30])


def shape_pool(chance, program):
    program.children = chance.choice([1, 2, 2, 3])
    program.flow = chance.choice(["in", "out", "both"])
    program.lag = None if program.kind == "map" else chance.choice([*LAGS, None, None, None])
    program.terminates = program.kind != "executor" and chance.random() < 0.3
    if program.kind in ("map", ARGUMENT):
        program.chunk = chance.choice([1, 1, 2, 10])
    # The original executor can hang when it replaces workers, and a worker with a backlog stays.
    if program.kind not in ("executor", ARGUMENT) and chance.random() < 0.3:
        program.maxtasksperchild = chance.choice([1, 3, 10] if program.method == "fork" else [20])


def add_runs(chance, program, largest):
    budget = min(12 * largest + 4 * MB, (24 if program.limit == "address-space" else 100) * MB)
    wrap = wrap_message if program.kind not in POOLS else wrap_task
    if program.kind in POOLS and program.flow == "in":
        wrap = wrap_result
    if chance.random() < 0.25:  # a steady stream, whose ring wraps just where a page ends
        packet = chance.randrange(8, 22) * PAGE + chance.choice([0, 0, 0, PAGE // 2])
        program.runs.append(("bytes", filling(packet, wrap), 50))
        return
    parts = chance.choice([1, 1, 2, 4, 8])
    for _ in range(parts):
        size = choose_size(chance, largest, wrap)
        most = max(1, min(60, budget // max(size, 1)) // parts)
        kind = choose_kind(chance, program)
        program.runs.append((kind, size, chance.randint(most // 2 + 1, most)))


def wrap_message(item):
    return 1, 1, item


def wrap_task(item):
    return 1, 1, echo, ((1, item),), {}


def wrap_result(item):
    return 1, 1, (True, (1, item))


def choose_kind(chance, program):
    layout = chance.choice(LAYOUTS)
    if layout == "swapped" and program.kind == ARGUMENT:
        layout = "C"  # a Manager pickles it twice, and so delivers it as no queue would
    array = f"array {layout} {chance.choice(DTYPES)}"
    kinds = [*["bytes"] * 5, "bytearray", "str", "nested", *[array] * 4]
    # A connection is fetched from its sender, so that must still be there.
    if program.kind != ARGUMENT and not program.maxtasksperchild:
        kinds.append("connections")
    if program.kind in ("imap", "apply_async", "executor"):
        kinds.append("unpicklable")
    return chance.choice(kinds)


def strain(chance, program, largest):
    """Press on the program's limit, as items of ordinary sizes and numbers would not."""
    kind, limit = program.kind, program.limit
    if limit in ("descriptors", "pipes", "none"):
        is_lazy = kind in ("imap", "imap_unordered")  # otherwise the program itself runs out
        program.runs = [("connections" if is_lazy else "bytes", chance.randrange(200), MANY)]
        program.maxtasksperchild, program.chunk = None, 1
        program.lag, program.stalls = (MANY, False) if kind in QUEUES else (None, True)
        if kind in QUEUES:
            program.runs *= 3
    elif limit == "file-size" and kind in (*QUEUES, "imap", "apply_async", "executor"):
        program.runs = [*program.runs, ("bytes", LARGEST_FILE + MB, 1), ("bytes", 1, 9)]
        program.children, program.lag, program.maxtasksperchild = 1, None, None
    elif limit in ("address-space", "file-size") and kind in POOLS:
        program.runs = [("bytes", min(largest, 6 * MB), 16)]
        program.method, program.children, program.flow = "fork", 16, "in"
        program.lag, program.stalls, program.chunk = None, True, 1


def overwrite_second_item(chance, program):
    """The first leaves the original's feeder free to pickle it, and lwshm's ring too small."""
    kind = chance.choice(["bytearray", "array C f8", "array F f4", "array permuted u1"])
    program.runs = [("bytes", 10, 1), (kind, program.runs[0][1], 1)]
    program.children, program.lag, program.maxsize, program.overwrites = 0, 1, 0, True


def fit_lag(program):
    """The items that a consumer leaves must fit in the queue, or nobody could go on."""
    if program.lag is None and program.children:
        return
    lag = MANY if program.lag is None else program.lag
    producers = program.children if program.children and program.flow == "in" else 1
    if program.maxsize:
        lag = min(lag, (program.maxsize - 1) // producers)
    if program.kind == "SimpleQueue":
        longest = max(size for _, size, _ in program.runs) + 400
        lag = min(lag, SMALLEST_PIPE // (longest * producers))
    program.lag = lag
