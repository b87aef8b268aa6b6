"""One round of kills among a pool's workers, and then the count of every task."""

import contextlib
import multiprocessing
import os
import signal

import lwshm
from lwshm import sync

from .ledger import check, counters, doom, hasten
from .stage import STALL

KILLS = 100  # in a round, at least
WORKERS = 3
BATCH, MOST_TASKS = 100, 100_000
SIZES = [[0], [0, 300, 5000], [10, 200_000], [0, 10, 1_500_000]]

current = None  # the Round, which workers have by fork


def perform(number, argument):
    current.runs[number] += 1 + (current.sabotage and number == 5)
    current.runners[number] = os.getpid()
    if current.is_first_task:
        current.is_first_task = False
        hasten()
    return number, argument[::-1]


def perform_pair(pair):
    return perform(*pair)


class Round:
    def __init__(self, random, sabotage=False):
        self.random, self.sabotage = random, sabotage
        self.sizes = random.choice(SIZES)
        self.runs, self.runners = counters(MOST_TASKS), counters(MOST_TASKS)
        self.is_first_task = True  # of a worker
        self.blamed = set()  # pids
        self.seen = set()  # workers
        self.totals = dict.fromkeys(("kills", "tasks done", "tasks failed"), 0)

    def argument(self, number):
        return number.to_bytes(4, "big") * (self.sizes[number % len(self.sizes)] // 4)

    def run(self):
        global current
        current = self
        context = sync.get_context("fork")
        most = self.random.choice([None, None, 7])
        with self.counting(context), context.Pool(WORKERS, doom, (), most) as pool:
            first = 0
            while self.kills() < KILLS and first < MOST_TASKS - BATCH:
                numbers = range(first, first := first + BATCH)
                self.random.choice([self.apply, self.imap])(pool, numbers)
            self.end(pool, range(first, first + BATCH))
        self.totals["kills"] = self.kills()
        check(not multiprocessing.active_children(), "a worker has outlived its pool")
        check(max(self.runs[: first + BATCH]) <= 1, "a task was run twice")
        return self.totals

    @contextlib.contextmanager
    def counting(self, context):
        def noted(**options):
            self.seen.add(worker := original(**options))
            return worker

        original, context.Process = context.Process, noted
        try:
            yield
        finally:
            context.Process = original

    def kills(self):
        ended = [worker._popen for worker in list(self.seen) if worker._popen]
        return sum(each.returncode == -signal.SIGKILL for each in ended)

    def submit(self, pool, numbers):
        return [pool.apply_async(perform, (number, self.argument(number))) for number in numbers]

    def apply(self, pool, numbers):
        for number, result in zip(numbers, self.submit(pool, numbers), strict=True):
            self.note(number, result.get)

    def imap(self, pool, numbers):
        results = pool.imap(perform_pair, ((n, self.argument(n)) for n in numbers))
        for number in numbers:
            self.note(number, results.next)

    def end(self, pool, numbers):
        """With tasks in flight."""
        results = self.submit(pool, numbers)
        if self.random.random() < 0.5:
            pool.terminate()
            pool.join()
            return
        pool.close()
        pool.join()
        for number, result in zip(numbers, results, strict=True):
            check(result.ready(), f"join() returned without task {number}")
            self.note(number, result.get)

    def note(self, number, get):
        try:
            check(get(STALL) == (number, self.argument(number)[::-1]), f"{number} came wrong")
            check(self.runs[number] == 1, f"task {number} was run {self.runs[number]} times")
            self.totals["tasks done"] += 1
        except lwshm.WorkerDiedError as error:
            check(error.exitcode == -signal.SIGKILL, str(error))
            check(self.runners[number] in (0, error.pid), f"{number} blames another: {error}")
            check(error.pid not in self.blamed, f"worker {error.pid} took two tasks with it")
            self.blamed.add(error.pid)
            self.totals["tasks failed"] += 1
        except multiprocessing.TimeoutError:
            check(False, f"task {number} has had no answer")
