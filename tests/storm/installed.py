"""One round of kills among the workers of each of three pools that know nothing of lwshm.

It calls `sync.install`, which lasts for good, so it needs a process to itself.
"""

import collections
import multiprocessing.pool

import joblib.pool

from lwshm import sync

from . import pools
from .ledger import check


class PlainPool(multiprocessing.pool.Pool):
    pass


KINDS = [PlainPool, joblib.pool.PicklingPool, joblib.pool.MemmappingPool]


class Round:
    def __init__(self, random, sabotage=False):
        self.random, self.sabotage = random, sabotage

    def run(self):
        sync.install()
        totals = collections.Counter()
        for kind in KINDS:
            totals.update(ForeignRound(kind, self.random, self.sabotage).run())
        return totals


class ForeignRound(pools.Round):
    least_kills, batch = 15, 30
    timeouts = (None,)
    first_paces = 1, 8, 8  # or most would die waiting for a tear to be noticed

    def __init__(self, kind, random, sabotage):
        super().__init__(random, sabotage)
        self.kind, self.context = kind, multiprocessing.get_context("fork")

    def new_pool(self):
        most = self.random.choice([None, None, 7])
        options = {"initializer": self.initializer, "maxtasksperchild": most}
        return self.kind(pools.WORKERS, context=self.context, **options)

    def note_failure(self, number, error):
        if error.pid is None:  # a kill in mid-read costs all that was in the pipe
            check(not self.runs[number], f"task {number} was run, but was told: {error}")
            self.totals["tasks lost in the pipe"] += 1
        else:
            super().note_failure(number, error)
