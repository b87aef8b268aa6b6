"""The play of `sync.Lock`, under the same checks as a mutex."""

import types
import warnings

import lwshm
from lwshm import sync

from .actions import NAP
from .board import ACQUIRING
from .kinds import LOCKS
from .plays import SmallPlay


class ProcessLocks(SmallPlay):
    repertoire = ("block", "block", "try_once", "wait_briefly")
    saboteurs = types.MappingProxyType({"release-early": "release_early"})
    make_props = staticmethod(sync.Lock)

    def __init__(self, board, worker, random, props):
        super().__init__(board, worker, random, props)
        self.lock, cell = props, board.cells[LOCKS]
        self.door = types.SimpleNamespace(
            cell=cell, exclusive=True, writes=True, has_callback=True, permits=0
        )
        # Its notice is a warning, which is issued with the lock held.
        warnings.simplefilter("always", lwshm.OwnerDiedWarning)
        warnings.showwarning = lambda *_: worker.repair(cell)

    def witness_steps(self):
        return self.draw(self.block)

    def bury(self, seat):
        self.door.cell.marks[seat.number] = 0

    def block(self, worker, step):
        worker.seat.begin(ACQUIRING)
        with self.lock:
            worker.visit(self.door, step.dwell)

    def try_once(self, worker, step):
        self.wait_briefly(worker, step._replace(timeout=0))

    def wait_briefly(self, worker, step):
        worker.seat.begin(ACQUIRING)
        if self.lock.acquire(timeout=step.timeout):
            worker.visit(self.door, step.dwell)
            self.lock.release()
        else:
            worker.seat.add("refusals")

    def release_early(self, worker, step):
        self.lock.acquire()
        self.door.cell.marks[worker.seat.number] = worker.mark_for(self.door)
        self.lock.release()
        NAP()
        self.bury(worker.seat)

    def check_end(self):
        if self.lock.acquire(timeout=0):
            self.worker.visit(self.door)
            self.lock.release()
        else:
            self.worker.seat.report("no progress", "the sync.Lock cannot be had at the end")
