"""Forked processes that run each entrant in turn, and the check on what they did."""

import contextlib
import itertools
import mmap
import multiprocessing
import signal
import statistics
import time
import traceback
import types
from dataclasses import dataclass

import loops
from native import structures

FORK = multiprocessing.get_context("fork")
WARM_UP = 10_000  # operations: enough to have touched each of 1,024 locks
NOTICE = 10_000_000  # ns from the order to the start, for everyone to have read it
HANG = 60  # seconds
NEVER = (1 << 63) - 1


@dataclass(frozen=True)
class Run:
    nanoseconds: float  # of wall time for each operation, whoever did it
    share: float  # the slowest process's operations over the mean


class Crew:
    """Processes that last for all of an experiment, so that no run pays for a fork.

    A cast is a list of loops, one for each process that takes part. The rest sleep.
    """

    def __init__(self, structure, entrants, casts, warm_up=WARM_UP):
        self.structure = structure
        jobs = {job for cast in casts for job in cast}
        self.pipes = []
        with contextlib.ExitStack() as stack:
            for _ in range(max(map(len, casts))):
                ours, theirs = FORK.Pipe()
                self.pipes.append(stack.enter_context(ours))
                process = FORK.Process(target=self.serve, args=(theirs, entrants, jobs, warm_up))
                process.start()
                stack.callback(process.join)
                stack.callback(process.kill)
                theirs.close()
                receive(ours)  # one at a time, since some entrants are very slow when contended
            self.updates = structure.updates()
            self.ending = stack.pop_all()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.ending.close()

    def run(self, name, cast, seconds, seed):
        """Raises unless the structure has had exactly the updates that the processes made."""
        start = time.monotonic_ns() + NOTICE
        end = start + int(seconds * 1e9)
        pipes = self.pipes[: len(cast)]
        try:
            for number, (pipe, job) in enumerate(zip(pipes, cast, strict=True)):
                pipe.send((name, job, seed * len(pipes) + number, start, end))
            counts, ends = zip(*map(receive, pipes), strict=True)
            made = sum(n for n, job in zip(counts, cast, strict=True) if job is not loops.read)
            before, self.updates = self.updates, self.structure.updates()
            if self.updates - before != made:
                raise AssertionError(f"{self.updates - before:,} of {made:,} updates took effect")
        except (AssertionError, ConnectionError) as error:
            raise AssertionError(f"{name} failed with {len(cast)} processes: {error}") from None
        return Run((max(ends) - start) / sum(counts), min(counts) / statistics.mean(counts))

    def serve(self, pipe, entrants, jobs, warm_up):
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for inherited in self.pipes:  # so that the parent's death ends every child
            inherited.close()
        with contextlib.suppress(EOFError, ConnectionError):
            try:
                work(pipe, self.structure, entrants, jobs, warm_up)
            except Exception:
                pipe.send(traceback.format_exc())
                pipe.recv()


def work(pipe, structure, entrants, jobs, warm_up):
    structure.memory[:: mmap.PAGESIZE]  # a child inherits no page tables for shared memory
    ready = {}
    for entrant, job in itertools.product(entrants, jobs):
        # The interpreter specialises code for the types that it meets, so each gets its own copy.
        loop = types.FunctionType(job.__code__.replace(), job.__globals__)
        keys = itertools.islice(structures.Keys(0, structure.size, NEVER), warm_up)
        loop(keys, structure, entrant.locks, entrant.shift)
        ready[entrant.name, job] = loop, entrant
    pipe.send(None)
    while True:
        name, job, seed, start, end = pipe.recv()
        loop, entrant = ready[name, job]
        keys = structures.Keys(seed, structure.size, end)
        time.sleep(max(0, start - time.monotonic_ns()) / 1e9)
        loop(keys, structure, entrant.locks, entrant.shift)
        pipe.send((keys.drawn, time.monotonic_ns()))


def receive(pipe):
    if not pipe.poll(HANG):
        raise AssertionError(f"a process said nothing for {HANG} s")
    try:
        message = pipe.recv()
    except (EOFError, ConnectionError):
        raise AssertionError("a process died") from None
    if isinstance(message, str):
        raise AssertionError(f"a process raised an error\n{message}")
    return message
