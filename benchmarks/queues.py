"""Queues, pools, pipes and the Manager, beside `multiprocessing`'s and `faster-fifo`'s queue."""

import functools
import itertools
import multiprocessing
import os
import statistics
import time

import faster_fifo
import numpy
import psutil
from peers import BASELINE
from results import Row, at_most, compare, interleave

from lwshm import sync

OURS, FIFO = "lwshm.sync", "faster-fifo"
FORK = multiprocessing.get_context("fork")
CONTEXTS = {BASELINE: FORK, OURS: sync.get_context("fork")}
MAXSIZE = 1000
MAKERS = {name: context.Queue for name, context in CONTEXTS.items()}
MAKERS[FIFO] = lambda maxsize: faster_fifo.Queue(100_000_000, maxsize)
ROUNDS = 9
PATIENCE = 600  # seconds; faster-fifo has no wait without a timeout
KB, MB = 1 << 10, 1 << 20
TUPLE = (17, "abc", 1.5)


def produce(queue, item, count):
    for _ in itertools.repeat(None, count):
        queue.put(item, timeout=PATIENCE)


def consume(queue, count):
    for _ in itertools.repeat(None, count):
        queue.get(timeout=PATIENCE)


def time_of(jobs):
    """From when the first of these processes begins its job until the last has done its own."""
    gate, moments = FORK.Barrier(len(jobs)), FORK.RawArray("q", 2 * len(jobs))

    def timed(number):
        gate.wait()
        moments[2 * number] = time.perf_counter_ns()
        jobs[number]()
        moments[2 * number + 1] = time.perf_counter_ns()

    crew = [FORK.Process(target=timed, args=(number,)) for number in range(len(jobs))]
    for process in crew:
        process.start()
    for process in crew:
        process.join()
        assert process.exitcode == 0
    return max(moments) - min(moments)


def traffic(make, item, count, producers=1, consumers=1, maxsize=MAXSIZE):
    queue = make(maxsize)
    jobs = [functools.partial(produce, queue, item, count // producers)] * producers
    jobs += [functools.partial(consume, queue, count // consumers)] * consumers
    return time_of(jobs) / count


def round_trip(make, count=2000):
    there, back = make(MAXSIZE), make(MAXSIZE)

    def play(first, second, serves):
        for _ in range(count):
            if serves:
                produce(first, TUPLE, 1)
            consume(second, 1)
            if not serves:
                produce(first, TUPLE, 1)

    sides = (there, back, True), (back, there, False)
    return time_of([functools.partial(play, *side) for side in sides]) / count


def race(work, measure, targets, baseline=BASELINE, makers=MAKERS, rounds=ROUNDS):
    runs = {name: functools.partial(measure, make) for name, make in makers.items()}
    return compare(work, interleave(runs, rounds), targets, baseline)


def of(item, count, *crew, **options):
    return lambda make: traffic(make, item, count, *crew, **options)


def pool_map(context, count=10_000):
    with context.Pool(2) as pool:
        pool.map(abs, range(10))
        start = time.perf_counter_ns()
        pool.map(abs, range(count), chunksize=1)
        return (time.perf_counter_ns() - start) / count


def pool_apply(context, count=1000):
    with context.Pool(4) as pool:
        pool.map(abs, range(10))
        start = time.perf_counter_ns()
        for number in range(count):
            pool.apply(abs, (number,))
        return (time.perf_counter_ns() - start) / count


def pool_life(context):
    start = time.perf_counter_ns()
    with context.Pool(4) as pool:
        pool.map(abs, range(4))
    return time.perf_counter_ns() - start


def through_pipe(context, item, count):
    reader, writer = context.Pipe(False)

    def repeat(call, *arguments):
        for _ in itertools.repeat(None, count):
            call(*arguments)

    sides = (writer.send, item), (reader.recv,)
    return time_of([functools.partial(repeat, *side) for side in sides]) / count


def pipe_round_trip(context, count=2000):
    near, far = context.Pipe()

    def ask():
        for _ in range(count):
            near.send(TUPLE)
            near.recv()

    def answer():
        for _ in range(count):
            far.send(far.recv())

    return time_of([ask, answer]) / count


def manager_lock(context, count=1000):
    with context.Manager() as manager:
        lock = manager.Lock()
        lock.acquire(), lock.release()  # which connects
        start = time.perf_counter_ns()
        for _ in range(count):
            with lock:
                pass
        return (time.perf_counter_ns() - start) / count


def manager_queue(context):
    with context.Manager() as manager:
        return traffic(manager.Queue, TUPLE, 2000)


def idle_share(seconds=2):
    queue = MAKERS[OURS](MAXSIZE)
    crew = [FORK.Process(target=queue.get) for _ in range(4)]
    for process in crew:
        process.start()

    def spent():
        # This clock counts nanoseconds, where the process's own times count whole ticks.
        return sum(time.clock_gettime(~process.pid << 3 | 2) for process in crew)

    time.sleep(0.2)
    before = spent()
    time.sleep(seconds)
    share = (spent() - before) / seconds / len(crew)
    produce(queue, None, len(crew))
    for process in crew:
        process.join()
    return at_most("CPU of a consumer that waits", 100 * share, "%", 0.1, "the mean of four")


def one_large(size):
    """Nanoseconds for each byte, and the most memory in use as a multiple of the message."""
    queue, item = MAKERS[OURS](MAXSIZE), bytes([1]) * size
    memory = queue._channel.board.file.descriptor
    consumer = FORK.Process(target=queue.get)
    consumer.start()
    own = psutil.Process(consumer.pid).memory_info
    first = own()
    peak, start = 0, time.perf_counter_ns()
    queue.put(item)
    while consumer.is_alive():
        now = own()
        private = now.rss - now.shared - (first.rss - first.shared)
        peak = max(peak, private + os.fstat(memory).st_blocks * 512)
        time.sleep(0.001)
    return (time.perf_counter_ns() - start) / size, peak / size


def two_copies(size):
    """The same for a plain copy of a copy: all that this machine charges for so much new memory."""
    item = bytes([1]) * size
    start = time.perf_counter_ns()
    copy = bytearray(item)
    bytearray(copy)
    return (time.perf_counter_ns() - start) / size, 2


def growth():
    sizes = 128 * MB, 1024 * MB
    runs = itertools.product((one_large, two_copies), sizes)
    found = interleave({run: functools.partial(*run) for run in runs}, 5)
    times = {run: statistics.median(cost for cost, _ in found[run]) for run in found}
    ours, plain = (
        times[each, sizes[1]] / times[each, sizes[0]] for each in (one_large, two_copies)
    )
    note = f"two plain copies have {plain:.2f}"
    yield at_most("time for each byte at 1 GB, over 128 MB", ours, "times", 1.5, note)
    memory = max(multiple for _, multiple in found[one_large, sizes[1]])
    yield Row("memory for a 1 GB message, beside the sender's own", OURS, memory, "times")


def run(segment, directory):
    for crew, target in {(1, 1): 1, (4, 4): 1, (4, 1): 0, (1, 4): 0, (1, 64): 0}.items():
        work = "Queue, small tuples, {} to {}".format(*crew)
        yield from race(work, of(TUPLE, 19_200, *crew), {OURS: target} if target else {}, FIFO)
    yield from race("Queue(1), small tuples", of(TUPLE, 4000, maxsize=1), {}, FIFO)
    yield from race("Queue, there and back", round_trip, {}, FIFO)
    yield from race("Queue, 20 KB of bytes", of(bytes(20 * KB), 4000), {})
    yield from race("Queue, 1 MB arrays", of(numpy.ones(MB // 8), 300), {OURS: 5})
    large = {name: MAKERS[name] for name in CONTEXTS}
    for size in 20, 100:
        measure = of(numpy.ones(size * MB // 8), 600 // size)
        yield from race(f"Queue, {size} MB arrays", measure, {}, makers=large, rounds=3)
    yield from race("Pool.map, chunksize=1", pool_map, {OURS: 1}, makers=CONTEXTS)
    yield from race("Pool.apply, one at a time", pool_apply, {}, makers=CONTEXTS)
    yield from race("Pool(4), from start to end", pool_life, {}, makers=CONTEXTS, rounds=21)
    for work, item, count in ("small tuples", TUPLE, 20_000), ("1 MB of bytes", bytes(MB), 100):
        measure = functools.partial(through_pipe, item=item, count=count)
        yield from race(f"Pipe, {work}", measure, {}, makers=CONTEXTS)
    yield from race("Pipe, there and back", pipe_round_trip, {}, makers=CONTEXTS)
    yield from race("a Manager's Lock", manager_lock, {}, makers=CONTEXTS)
    yield from race("a Manager's Queue", manager_queue, {}, makers=CONTEXTS)
    yield idle_share()
    yield from growth()
