"""One round of kills among an executor's workers, while its futures are being cancelled."""

import time
from concurrent import futures

from lwshm import sync

from . import pools
from .ledger import check
from .stage import STALL

CANCELLED_SHARES = [0, 0.1, 0.5]


class Round(pools.Round):
    least_kills = 30
    first_paces = 1, 8

    def __init__(self, random, sabotage=False):
        super().__init__(random)
        self.runs_the_cancelled = sabotage
        self.cancelled = []  # numbers

    def run(self):
        totals = super().run()
        check(not any(self.runs[number] for number in self.cancelled), "a cancelled task was run")
        totals["tasks cancelled"] = len(self.cancelled)
        return totals

    def new_pool(self):
        orders = pools.WORKERS, self.context, self.initializer
        return sync.ProcessPoolExecutor(*orders, task_timeout=self.timeout)

    def submit(self, executor, numbers):
        tasks = {n: executor.submit(pools.perform, n, self.argument(n)) for n in numbers}
        share = self.random.choice(CANCELLED_SHARES)
        for number, future in tasks.items():
            if self.random.random() < share:
                if self.random.random() < 0.2:  # so that the workers catch up, and race for it
                    time.sleep(self.random.random() / 1000)
                check(future.cancel() == future.cancelled(), f"cancel() was wrong about {number}")
        if self.runs_the_cancelled:
            self.cancelled += numbers
        return tasks

    def use(self, executor, numbers):
        self.collect(self.submit(executor, numbers))

    def end(self, executor, numbers):
        """With tasks in flight."""
        tasks, waits = self.submit(executor, numbers), self.random.random() < 0.5
        executor.shutdown(waits, cancel_futures=self.random.random() < 0.5)
        check(not waits or all(map(futures.Future.done, tasks.values())), "shutdown() was early")
        self.collect(tasks)

    def collect(self, tasks):
        check(not futures.wait(tasks.values(), STALL).not_done, "a future has not ended")
        for number, future in tasks.items():
            if future.cancelled():
                self.cancelled.append(number)
            else:
                self.note(number, future.result)
