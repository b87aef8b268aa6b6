"""Run on a compiled install, with a portable install's Python as its argument.

A worker of each kind raises one counter under one mutex. Then each kind is killed in mid-update,
while the other kind waits for the lock and must repair the counter.
"""

import contextlib
import os
import subprocess
import sys
import time

import lwshm

ROUNDS = 2000
TIME_LIMIT = 120
COUNT, COPY, REPAIRS, LAST_PID, TURNS = range(5)


def counters_of(segment):
    return segment.buffer("counters", 40).cast("q")


def work(name, role):
    segment = lwshm.Segment(name, create=False)
    counters = counters_of(segment)

    def repair(lock):
        counters[COUNT] = counters[COPY]
        counters[REPAIRS] += 1

    lock = segment.mutex("counter", on_owner_death=repair, patience=0)
    build = "compiled" if lwshm.compiled else "portable"
    print(f"{build} {sys.version_info.major}.{sys.version_info.minor}", flush=True)
    for _ in range(ROUNDS if role == "count" else 1):
        with lock.hold(TIME_LIMIT):
            count = counters[COUNT]
            time.sleep(0.0001)  # so that the other queues, and an intruder would lose an update
            counters[COUNT] = count + 1
            if role == "die":
                print("half done", flush=True)
                sys.stdin.read()
            counters[COPY] = count + 1
            counters[TURNS] += counters[LAST_PID] != os.getpid()
            counters[LAST_PID] = os.getpid()


def direct(cleanup, compiled, portable):
    segment = cleanup.enter_context(lwshm.Segment())
    lock, counters = segment.mutex("counter"), counters_of(segment)

    def start(python, role):
        command = [python, "-W", "error", __file__, segment.name, role]
        worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        cleanup.enter_context(worker)
        cleanup.callback(worker.kill)
        return worker, worker.stdout.readline().strip()

    def await_waiters(count):
        deadline = time.monotonic() + TIME_LIMIT
        while len(lock.waiters()) < count:
            assert time.monotonic() < deadline, "a worker never queued"
            time.sleep(0.01)

    with lock:
        workers, titles = zip(start(compiled, "count"), start(portable, "count"), strict=True)
        await_waiters(2)
    builds, versions = zip(*map(str.split, titles), strict=True)
    assert builds == ("compiled", "portable") and versions[0] != versions[1], titles
    assert [worker.wait(TIME_LIMIT) for worker in workers] == [0, 0]
    assert counters[COUNT] == 2 * ROUNDS, counters.tolist()
    assert counters[TURNS] > 2, "the workers never contended"

    for deaths, (dying, surviving) in enumerate([(compiled, portable), (portable, compiled)], 1):
        victim, _ = start(dying, "die")
        assert victim.stdout.readline() == "half done\n"
        heir, _ = start(surviving, "inherit")
        await_waiters(1)
        victim.kill()
        assert heir.wait(TIME_LIMIT) == 0
        count = 2 * ROUNDS + deaths
        assert counters[:LAST_PID].tolist() == [count, count, deaths], counters.tolist()
    print(f"{' and '.join(titles)}: an exact {count} in {counters[TURNS]} turns, 2 deaths repaired")


if len(sys.argv) == 3:
    work(*sys.argv[1:])
else:
    with contextlib.ExitStack() as stack:
        direct(stack, sys.executable, sys.argv[1])
