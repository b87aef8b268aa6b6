"""One round of kills among a pool's workers, and then the count of every task."""

import collections
import contextlib
import functools
import multiprocessing
import os
import signal
import sys
import time
from concurrent import futures

import lwshm
from lwshm import sync

from .ledger import check, counters, doom, doom_later, hasten, spare
from .stage import STALL

WORKERS = 3
MOST_TASKS = 100_000
SIZES = [[0], [0, 300, 5000], [10, 200_000], [0, 10, 1_500_000]]
GENEROUS, TIGHT = STALL / 2, 0.03  # timeouts, in seconds
# Under the tight one, a task in so many never ends, and another ends just as its time does.
ENDLESS, MARGINAL = 23, 29

current = None  # the Round, which workers have by fork


def perform(number, argument):
    current.runs[number] += 1 + (current.sabotage and number % 5 == 0)
    current.runners[number] = os.getpid()
    if current.is_first_task:
        current.is_first_task = False
        hasten()
    if current.timeout == TIGHT:
        dawdle(number)
    return number, argument[::-1]


def dawdle(number):
    if number % ENDLESS == 0:
        spare()
        current.has_hung[number] = 1
        signal.pause()
    elif number % MARGINAL == 0:
        spare()
        time.sleep(TIGHT * (1 + number % 10 / 25))
        hasten()


def perform_pair(pair):
    return perform(*pair)


class StartFilter:
    """As stderr. A few kills come before the initializer has returned, and the pool says so."""

    def __init__(self):
        self.stream = sys.stderr

    def write(self, text):
        if "(SIGKILL) while starting" not in text:
            self.stream.write(text)

    def __getattr__(self, name):
        return getattr(self.stream, name)


class Round:
    least_kills, batch = 100, 100
    timeouts = None, None, GENEROUS, TIGHT
    first_paces = (1,)  # of a worker's life until its first task

    def __init__(self, random, sabotage=False):
        self.random, self.sabotage = random, sabotage
        self.sizes = random.choice(SIZES)
        self.runs, self.runners = counters(MOST_TASKS), counters(MOST_TASKS)
        self.is_first_task = True  # of a worker
        self.blamed = set()  # pids
        self.seen = set()  # workers
        self.timeout = random.choice(self.timeouts)
        # After so short a time with no worker to be had, a death in starting fails waiting tasks.
        self.initializer = doom_later
        if self.timeout != TIGHT:
            self.initializer = functools.partial(doom, random.choice(self.first_paces))
        self.has_hung = counters(MOST_TASKS)
        self.context = sync.get_context("fork")
        self.totals = collections.Counter(kills=0)

    def argument(self, number):
        return number.to_bytes(4, "big") * (self.sizes[number % len(self.sizes)] // 4)

    def run(self):
        global current
        current = self
        quiet = contextlib.redirect_stderr(StartFilter())
        with quiet, self.counting(self.context), self.new_pool() as pool:
            first = 0
            while self.kills() < self.least_kills and first < MOST_TASKS - 2 * self.batch:
                self.use(pool, range(first, first := first + self.batch))
            self.end(pool, range(first, first + self.batch))
        self.totals["kills"] = self.kills()
        check(not multiprocessing.active_children(), "a worker has outlived its pool")
        check(max(self.runs[: first + self.batch]) <= 1, "a task was run twice")
        return self.totals

    def new_pool(self):
        most = self.random.choice([None, None, 7])
        return self.context.Pool(WORKERS, self.initializer, (), most, task_timeout=self.timeout)

    def use(self, pool, numbers):
        self.random.choice([self.apply, self.imap])(pool, numbers)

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
            self.note_failure(number, error)
        except (multiprocessing.TimeoutError, futures.TimeoutError):
            check(False, f"task {number} has had no answer")

    def note_failure(self, number, error):
        check(error.exitcode == -signal.SIGKILL, str(error))
        check(self.runners[number] in (0, error.pid), f"{number} blames another: {error}")
        check(error.pid not in self.blamed, f"worker {error.pid} took two tasks with it")
        self.blamed.add(error.pid)
        if isinstance(error, lwshm.TaskTimeoutError):
            check(self.timeout == TIGHT, f"quick task {number} has timed out: {error}")
            self.totals["tasks timed out"] += 1
        else:
            check(not self.has_hung[number], f"{number} timed out, but was told: {error}")
            self.totals["tasks failed"] += 1
