"""What runs inside a peer. It must work in every release, so it uses only the public interface."""

import asyncio
import contextlib
import os
import signal
import sys
import traceback
import warnings
from multiprocessing.connection import Client

import lwshm

MAX_WAITERS = 32  # few enough for a 1-byte mutex
FILE_SIZE = 4096

segment = table = connection = None
repairs = []  # what `on_owner_death` was given
holds = contextlib.ExitStack()


def attach(name, path, create):
    global segment, table
    segment = lwshm.Segment(name, create=create, max_waiters=MAX_WAITERS)
    table = segment.map_file(path, size=FILE_SIZE if create else None)


def repair(lock):
    repairs.append(lock)


def take(lock):
    """Keeps it until `drop`. Gives how many repairs that took."""
    repairs.clear()
    holds.enter_context(lock)
    assert all(repaired.owner_died for repaired in repairs)
    return len(repairs)


def drop():
    holds.close()


def is_free(lock):
    with contextlib.suppress(lwshm.LockTimeoutError), lock.hold(0):
        return True
    return False


def pids(parties):
    return [party.pid for party in parties]


def outcome(call, *arguments):
    """Its value, or the name of its error."""
    try:
        return call(*arguments)
    except (RuntimeError, ValueError) as error:
        return type(error).__name__


def pause(value=None):
    """Answers from the middle of a call, and gives `value` when told to go on."""
    connection.send((None, "paused"))
    connection.recv()
    return value


def in_a_task(lock):
    """Pauses while a task holds it."""

    async def hold():
        async with lock:
            pause()

    asyncio.run(hold())


def count(lock, times):
    """Loses additions unless the lock excludes."""
    counter = segment.buffer("counter", 8).cast("q")
    for _ in range(times):
        with lock:
            before = counter[0]
            os.sched_yield()
            counter[0] = before + 1
    return counter[0]


def _serve(address):
    global connection
    connection = Client(address)
    while True:
        code = connection.recv()
        try:
            try:
                compiled = compile(code, "<request>", "eval")
            except SyntaxError:
                compiled = compile(code, "<request>", "exec")
            connection.send((None, eval(compiled, globals())))
        except Exception:
            connection.send((f"{code}\n{traceback.format_exc()}", None))


def _fork(address):
    if pid := os.fork():
        return pid
    try:
        _serve(address)
    finally:
        os._exit(0)


def _stop(pid):
    os.kill(int(pid), signal.SIGSTOP)
    os.waitpid(int(pid), os.WUNTRACED)


def _kill(pid):
    os.kill(int(pid), signal.SIGKILL)
    os.waitpid(int(pid), 0)


def main():
    warnings.simplefilter("error")
    with lwshm.Segment() as first:  # so that no peer has to import what a first use does
        first.snapshot()
    print(lwshm.__file__, lwshm.compiled, sep="\n")
    for line in sys.stdin:
        verb, argument = line.rstrip("\n").split(" ", 1)
        print({"fork": _fork, "stop": _stop, "kill": _kill}[verb](argument))
